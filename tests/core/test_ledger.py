"""Stock that is worked out from dated counts, orders and sales."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onda_core import Assimilator, SampleError

COST = {"kind": "newsvendor", "holding": 1, "shortage": 4}
DAYS = pd.date_range("2025-03-03", periods=80)


def shop(rows=30, times=DAYS, **tables):
    spec = {"columns": ["rye"], "cost": COST, "inventory": {"lead_time": 2}}
    onda = Assimilator.from_spec(spec | {"samples": {"repeats": "replace"}} | tables)
    onda.add(np.full((rows, 1), 22), None if times is None else times[:rows])
    return onda


def stock_of(onda):
    inventory = onda.solve().inventory
    return [row[0] for row in (inventory["on_hand"], *inventory["arriving"])]


def test_a_corrected_sale_corrects_the_stock_after_an_order():
    onda = shop()
    onda.stock([60], [[20], [0]])
    onda.add([220], DAYS[30])
    onda.place([30])
    assert stock_of(onda) == [0, 0, 0, 30]
    onda.add([22], DAYS[30])
    assert stock_of(onda) == [58, 0, 0, 30]


def test_a_missing_day_delays_no_delivery():
    onda = shop()
    onda.stock([50], [[0], [7]])
    onda.place([30])
    onda.add([22], DAYS[32])
    assert stock_of(onda) == [65, 0, 0]
    assert onda.orders() == []


def test_a_count_leaves_orders_alone_and_replaces_what_it_said_was_arriving():
    onda = shop()
    onda.stock([5], [[1], [2]])
    (line,) = onda.place([30], due=1)
    onda.stock([9])
    assert stock_of(onda) == [9, 0, 30]
    assert (
        onda.orders()
        == [line]
        == [{"id": "1-1", "item": "rye", "quantity": 30, "due": "2025-04-03"}]
    )


def test_a_sale_that_the_count_has_seen_is_not_taken_off_again():
    onda = shop(28)
    onda.add([22], DAYS[29])
    onda.stock([50])
    onda.add([22], DAYS[28])  # which came late
    assert stock_of(onda)[0] == 50


@pytest.mark.parametrize("times", [DAYS, None])
def test_a_delivery_can_be_amended_after_it_was_taken_to_arrive(times):
    onda = shop(times=times)
    onda.stock([10])
    (line,) = onda.place([100], due=0)
    onda.add([[22], [22]], None if times is None else DAYS[30:32])
    assert stock_of(onda) == [66, 0, 0]
    onda.amend(line["id"], quantity=80)
    assert stock_of(onda) == [46, 0, 0]
    onda.amend(line["id"], due=1)
    assert stock_of(onda) == [0, 0, 80]
    onda.amend(line["id"], quantity=0)
    assert (stock_of(onda), onda.orders()) == ([0, 0, 0], [])


def test_an_amendment_does_not_go_back_behind_a_count():
    onda = shop()
    (line,) = onda.place([100], due=0)
    onda.add([22], DAYS[30], stock={"on_hand": [3]})
    onda.amend(line["id"], due=0)
    assert stock_of(onda) == [3, 100, 0]


def test_a_far_order_waits_and_does_not_count_yet():
    onda = shop()
    before = onda.solve().decision.tolist()
    onda.place([500], due="2031-01-01")
    assert onda.solve().decision.tolist() == before
    assert onda.orders()[0]["due"] == "2031-01-01"


@pytest.mark.parametrize(
    "due",
    ["2025-04-04", datetime.date(2025, 4, 4), pd.Timestamp("2025-04-04 15:00"), 2, {"rye": 2}],
)
def test_a_due_date_may_be_a_time_or_a_count(due):
    onda = shop()
    assert onda.place({"rye": 5}, due)[0]["due"] == "2025-04-04"
    assert stock_of(onda) == [0, 0, 0, 5]


def test_hours_that_are_a_little_off_miss_no_delivery():
    hours = pd.date_range("2025-03-03", periods=80, freq="h")
    hours += pd.to_timedelta(np.random.default_rng(0).integers(-200, 200, 80), "s")
    onda = shop(times=hours, layout={"zone": "Asia/Tokyo"})
    for k in range(30, 50):
        onda.stock([0], [[30], [0]])
        onda.add([22], hours[k])
        assert stock_of(onda) == [8, 0, 0]
    assert onda.place([1])[0]["due"].endswith("+09:00")


def test_an_order_is_due_on_its_next_delivery_day_by_default():
    onda = shop(inventory={"lead_time": 2, "delivery_days": ["Mon"]})
    assert onda.place([5])[0]["due"] == "2025-04-07"


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([None, 1, 3]))
def test_the_stock_is_the_count_plus_deliveries_less_sales_and_waste(seed, life):
    rng = np.random.default_rng(seed)
    onda, lots, due = shop(inventory={"lead_time": 1, "shelf_life": life}), [], {}
    onda.stock([0])
    for day in range(30, 75):
        if rng.random() < 0.5:
            wait, size = int(rng.integers(0, 5)), int(rng.integers(1, 60))
            onda.place([size], due=wait)
            due[day + wait] = due.get(day + wait, 0) + size
        lots.append(due.pop(day, 0))
        wanted = int(rng.integers(0, 30))
        onda.add([wanted], DAYS[day])
        for k, size in enumerate(lots):
            lots[k], wanted = max(size - wanted, 0), max(wanted - size, 0)
        lots = lots[1:] if len(lots) == life else lots
        if rng.random() < 0.2:  # a count that agrees keeps the ages
            onda.stock([sum(lots)])
    assert stock_of(onda)[0] == sum(lots)
    assert sum(line["quantity"] for line in onda.orders()) == sum(due.values())


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.permutations(range(8)), st.sampled_from([{}, {"shelf_life": 3}]), st.booleans())
def test_the_order_in_which_days_are_sent_does_not_change_the_stock(days, terms, at_once):
    sales = np.array([[20.0], [20], [3], [9], [40], [0], [7], [11]])

    def after(days, at_once):
        onda = shop(inventory={"lead_time": 2} | terms, samples={"repeats": "keep"})
        onda.stock([25], [[0], [6]])
        onda.place([50], due=DAYS[32])
        (line,) = onda.place([40], due=DAYS[36])
        for some in [days] if at_once else [[day] for day in days]:
            onda.add(sales[some], DAYS[30:][some])
        before = stock_of(onda)
        onda.amend(line["id"], 30)
        return before, stock_of(onda)

    assert after(list(days), at_once) == after(list(range(8)), True)


def test_a_day_that_is_sent_late_is_sold_from_the_stock_of_that_day():
    onda = shop(samples={"sales": True})
    onda.stock([25])
    onda.place([100], due=DAYS[32])
    onda.add([[20], [10]], DAYS[[30, 32]])
    onda.add([5], DAYS[31])
    assert stock_of(onda) == [90, 0, 0]
    assert onda._named.loop.dynamics.emptied(3).ravel().tolist() == [False, False, True]


def test_a_day_that_is_sent_too_late_gets_a_note_until_the_next_count():
    onda = shop()
    onda.stock([900])
    onda.add(np.ones((31, 1)), DAYS[31:62])
    onda.add([5], DAYS[30])
    assert stock_of(onda)[0] == 864
    assert any("too late to tell" in note for note in onda.solve().notes)
    onda.stock([860])
    assert not any("too late to tell" in note for note in onda.solve().notes)


@pytest.mark.parametrize(
    ("decision", "inventory", "placed", "more"),
    [
        ({"constraints": ["sum(x) = 100"]}, {}, None, 0),
        ({"constraints": ["sum(x) <= 15"]}, {}, None, 0),
        ({"constraints": ["sum(x) <= 15"]}, {}, [9], 6),
        ({"constraints": ["sum(x) <= 15"]}, {}, [40], 0),
        ({"upper": 15, "step": 5}, {}, [7], 5),
        ({"upper": 15}, {"review": 3}, [9], 6),
        ({"lower": 300}, {"review": 3}, None, 0),
        ({"gross": 15}, {}, [9], 6),
    ],
)
def test_an_order_that_was_placed_today_counts_under_the_rules(decision, inventory, placed, more):
    onda = shop(decision=decision, inventory={"lead_time": 2} | inventory)
    onda.stock([44])
    onda.place(placed)
    assert onda.solve().decision == pytest.approx([more], abs=1e-6)


def test_yesterdays_order_leaves_todays_budget_whole():
    onda = shop(decision={"constraints": ["sum(x) <= 15"]})
    onda.stock([44])
    onda.place()
    onda.add([22], DAYS[30])
    assert onda.solve().decision == pytest.approx([15])


def test_sales_that_empty_an_order_are_sold_out():
    onda = shop(samples={"sales": True})
    onda.stock([0])
    onda.place([10], due=0)
    onda.add([10], DAYS[30])
    assert onda.solve().sold_out == pytest.approx(1 / 31)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([5], "2025-04-01"), "'rye' would be due on 2025-04-01, which is in the past"),
        (([5], -1), "-1 samples is in the past"),
        (([5], "soon"), "'soon' is neither a time"),
        (([5], 20250404), "a count of samples is a whole number up to"),
        (([5], True), "a count of samples"),
        (([-5], None), "'rye' is negative"),
        (({"ryes": 5}, None), "no column 'ryes'; did you mean 'rye'"),
        (([5], {"bun": 1}), "due: there is no column 'bun'"),
        (([float("nan")], None), "finite numbers"),
    ],
)
def test_a_wrong_order_is_refused_and_nothing_is_recorded(arguments, cause):
    onda = shop()
    with pytest.raises(SampleError, match=cause):
        onda.place(*arguments)
    assert onda.orders() == []


def test_what_cannot_be_placed_or_amended_says_why():
    with pytest.raises(SampleError, match="have no times"):
        shop(times=None).place([5], "2025-04-04")
    with pytest.raises(SampleError, match="need an \\[inventory\\]"):
        shop(inventory=None).place()
    with pytest.raises(SampleError, match="no samples yet"):
        Assimilator.from_spec({"dimension": 1, "cost": COST, "inventory": {}}).place()
    onda = shop()
    (line,) = onda.place([5])
    for change, cause in (
        ({"id": "1-2", "quantity": 1}, "there is no line '1-2'"),
        ({"id": line["id"]}, "new quantity, or its new due date"),
        ({"id": line["id"], "quantity": -1}, "a number from 0 up"),
        ({"id": line["id"], "due": "2025-01-01"}, "in the past"),
    ):
        with pytest.raises(SampleError, match=cause):
            onda.amend(**change)
    assert onda.orders() == [line]
