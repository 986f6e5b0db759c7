"""Orders under a calendar, packs, fixed costs, late deliveries, a shelf life and fill rates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.reports.replay import walk_forward
from benchmarks import buyer_shop, exact_orders
from benchmarks.exact_orders import Case
from onda_core import Assimilator, DecisionError, Inventory, Newsvendor, SpecError, Supplier
from onda_core.intake.batch import Batch
from onda_core.intake.times import read_times
from onda_core.layout.sheet import Sheet
from onda_core.loop import Loop
from tests import shops

ITEMS, MEANS = ["rye", "bun", "tart"], np.array([5, 15, 11])
DAYS = pd.date_range(end="2025-06-01", periods=210)  # which ends on a Sunday
DEMAND = np.random.default_rng(0).poisson(MEANS, (len(DAYS), 3)) * 1.0
COST = {"kind": "newsvendor", "holding": 0.1, "shortage": 4}
FORECASTS = [{"kind": "none"}, {"kind": "seasonal", "period": 7}, {"kind": "pooled", "period": 7}]
NO_RADIUS = {"kind": "fixed", "value": 0}
EVERYTHING = {
    "cost": {"kind": "newsvendor", "holding": 0.1, "shortage": {"rye": 0, "*": 4}},
    "inventory": {
        "lead_time": 2,
        "supplier": {"bun": "dairy", "*": "mill"},
        "shelf_life": {"bun": 5},
        "waste": 1,
        "fill_rate": {"rye": 0.95},
        "order_cost": {"tart": 3},
        "price": {"rye": 2},
    },
    "supplier": {
        "dairy": {"delivery_days": ["Tue", "Fri"], "lead_time": 1},
        "mill": {"delivery_days": ["Wed"], "fee": 5, "minimum": 200, "late": [0.7, 0.2, 0.1]},
    },
    "decision": {"step": {"tart": 6, "*": 1}, "constraints": ["rye + bun + tart <= 300"]},
    "samples": {"sales": True},
}


def shop(rows=DEMAND, **tables):
    onda = Assimilator.from_spec({"columns": ITEMS, "cost": COST} | tables)
    onda.add(rows, DAYS[: len(rows)])
    return onda


@pytest.mark.parametrize(
    ("case", "most", "known"),
    [
        (Case(4, 1, 19, 2, pack=36), 72, 19.860),
        (Case(1, 0.2, 1, 2, pack=6), 24, 0.699),
        (Case(5, 1, 9, 1, order_cost=32), 50, 18.837),
        (Case(4, 0.2, 9, 1, pack=12, weekdays=(1, 4)), 60, 3.119),
        (Case(4, 1, 5, 1, shelf_life=2, waste=7), 14, 5.000),
        (Case(4, 0.1, 5, 1, shelf_life=3, waste=3), 12, 1.289),
    ],
)
def test_the_long_run_is_within_two_percent_of_the_exact_optimum(case, most, known):
    assert exact_orders.optimum(case, most) == pytest.approx(known, abs=2e-3)
    policy = exact_orders.learnt_policy(case, case.spec(), samples=3000)
    assert exact_orders.long_run_cost(case, policy) == pytest.approx(known, rel=0.02)


@pytest.mark.parametrize(
    ("case", "known"),
    [(Case(5, 1, 9, 1, order_cost=32), 18.837), (Case(4, 1, 19, 1, least=40), 21.054)],
)
def test_a_suppliers_fee_or_minimum_comes_as_near(case, known):
    policy = exact_orders.learnt_policy(case, case.spec(by_supplier=True), samples=2000)
    assert exact_orders.long_run_cost(case, policy) == pytest.approx(known, rel=0.02)


@settings(max_examples=25)
@given(
    st.integers(0, 2),
    st.integers(2, 5),
    st.sampled_from([None, 1, 2, 4]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_the_certificate_is_the_mean_cost_of_the_samples_served(
    lead, review, life, backorders, seed
):
    rng, rows = np.random.default_rng(seed), DEMAND[:25]
    inventory = {"lead_time": lead, "review": review, "shelf_life": life, "waste": 2}
    inventory |= {"order_cost": 3, "unmet": "backordered" if backorders else "lost"}
    onda = shop(rows, inventory=inventory, radius={"kind": "fixed", "value": 0.5})
    on_hand, arriving = rng.integers(0, 30, 3), rng.integers(0, 30, (lead, 3))
    onda.stock(on_hand, arriving)
    costs = {"holding": 0.1, "shortage": 4, "waste": 2, "life": life, "backorders": backorders}
    for result in (onda.solve(), onda.evaluate([7, 0, 50])):
        expected = 3 * np.count_nonzero(result.decision) / review
        for i, order in enumerate(result.decision):
            due = [*enumerate(arriving[:, i]), (lead, order)]
            expected += shops.mean_cost(rows[:, i], on_hand[i], due, lead, lead + review, **costs)
        assert result.empirical_cost == pytest.approx(expected)
        assert result.certificate == pytest.approx(expected + 0.5 * 4)


def test_the_ball_allows_for_waste_that_costs_more_than_a_missed_sale():
    inventory = {"shelf_life": 1, "waste": 9}
    onda = shop(inventory=inventory, radius={"kind": "fixed", "value": 0.5})
    result = onda.solve()
    is_over = DEMAND[:, 1] < result.decision[1]
    fewer = DEMAND - np.outer(is_over, [0, 0.5 / is_over.mean(), 0])  # which uses the whole radius
    surplus = result.decision - fewer
    assert np.maximum(9 * surplus, -4 * surplus).sum(axis=1).mean() <= result.certificate
    assert result.certificate == pytest.approx(result.empirical_cost + 0.5 * 9.1)


def test_late_deliveries_count_for_the_order_and_for_what_is_on_its_way():
    late, rows = [0.5, 0.3, 0.2], np.resize(DEMAND[:10], (4000, 3))
    spec = {"columns": ITEMS, "cost": COST, "radius": NO_RADIUS}
    onda = Assimilator.from_spec(spec | {"inventory": {"lead_time": 1, "review": 2, "late": late}})
    onda.add(rows)
    onda.stock([2, 20, 0], [[9, 9, 30]])
    result, expected = onda.solve(), 0.0
    for i, (on_hand, arriving) in enumerate([(2, 9), (20, 9), (0, 30)]):
        due = [(0, arriving), (1, result.decision[i])]
        expected += shops.mean_cost(rows[:10, i], on_hand, due, 1, 3, late, holding=0.1, shortage=4)
    assert result.certificate == pytest.approx(expected, rel=0.03)


def test_a_delivery_that_is_as_late_as_it_can_be_is_sure_to_come():
    onda = shop(inventory={"late": [0.5, 0, 0.5]}, radius=NO_RADIUS)
    (line,) = onda.place({"bun": 100}, due=0)
    assert onda.plan()["items"][1]["stockout_chance"] == pytest.approx(0.5, abs=0.01)
    onda.amend(line["id"], due=2)
    onda.add(DEMAND[:2], pd.date_range("2025-06-02", periods=2))
    assert onda.plan()["items"][1]["stockout_chance"] == 0


@pytest.mark.parametrize("forecast", FORECASTS)
def test_an_item_is_ordered_only_for_its_delivery_days(forecast):
    inventory = {"lead_time": 1, "delivery_days": {"rye": ["tuesday", "Fri"], "bun": ["Wed"]}}
    onda, ordered = shop(DEMAND[:203], inventory=inventory, forecast=forecast), []
    for day in range(203, 210):  # from a Monday
        ordered.append(onda.solve().decision)
        onda.add(DEMAND[day], DAYS[day])
    rye, bun, tart = np.transpose(ordered)
    assert (np.flatnonzero(rye).tolist(), np.flatnonzero(bun).tolist()) == ([0, 3], [1])
    assert tart.all()
    assert rye[0] < rye[3]
    assert 7 * 15 < bun[1] < 9 * 15
    with pytest.raises(DecisionError, match="entry 2 is 5, beyond its upper bound 0"):
        onda.evaluate([0, 5, 0])


def test_a_closed_day_is_no_part_of_a_week():
    is_open = DAYS.day_of_week != 6
    spec = {"dimension": 1, "cost": COST, "inventory": {"delivery_days": ["Mon"]}}
    onda = Assimilator.from_spec(spec)
    onda.add(np.full((is_open.sum(), 1), 10), DAYS[is_open])
    assert onda.solve().decision.tolist() == [60]
    assert onda.plan()["items"][0]["lasts_until"] == "2025-06-09"


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (None, "needs samples with times"),
        (pd.date_range("2025-01-06", periods=30, freq="7D"), "168 hours apart"),
        (pd.bdate_range("2025-01-06", periods=30), "no sample falls on a Saturday"),
    ],
)
def test_delivery_days_need_samples_on_them(times, cause):
    onda = Assimilator(
        Newsvendor(3, holding=1, shortage=4), inventory=Inventory(delivery_days=["Sat"])
    )
    onda.add(DEMAND[:30], times)
    assert onda.solve().status == "failed"
    assert cause in onda.solve().message


@pytest.mark.parametrize(
    "tables",
    [
        {"inventory": {"lead_time": 1}, "decision": {"constraints": ["sum(x) = 400"]}},
        {"inventory": {"lead_time": 1}, "decision": {"budget": 400, "step": 1}},
        {"inventory": {"lead_time": 1, "supplier": "mill"}, "supplier": {"mill": {"minimum": 400}}},
    ],
)
@pytest.mark.parametrize("forecast", FORECASTS)
def test_a_truck_or_a_minimum_is_filled_with_what_sells_soonest(tables, forecast):
    onda = shop(forecast=forecast, **tables)
    onda.stock([0, 0, 60])
    result = onda.solve()
    assert result.status == "optimal"
    assert 400 - 1e-6 <= result.decision.sum() < 450
    days = (result.decision + np.array([0, 0, 60 - 11])) / MEANS
    assert np.ptp(days) < 0.2 * days.mean()


def test_a_truck_is_asked_for_only_on_its_days():
    tables = {"inventory": {"delivery_days": ["Tue"]}, "decision": {"budget": 400}}
    onda = shop(**tables)
    assert onda.solve().decision.tolist() == [0, 0, 0]
    onda.add(DEMAND[0], "2025-06-02")
    assert onda.solve().decision.sum() == pytest.approx(400)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_every_order_obeys_every_rule(seed):
    rng = np.random.default_rng(seed)
    steps, least, prices = rng.choice([0, 1, 6], 3), rng.choice([0, 12], 3), rng.uniform(0.5, 3, 3)
    minimums, budget = rng.choice([0, 50, 300], 2), rng.choice([40, 150, 1000])
    onda = shop(
        DEMAND[:80],
        inventory={"review": int(rng.integers(1, 8)), "supplier": ["a", "a", "b"], "price": prices},
        supplier={
            name: {"minimum": int(m), "fee": 9} for name, m in zip("ab", minimums, strict=True)
        },
        decision={"step": steps, "min_holding": least, "constraints": [f"sum(x) <= {budget}"]},
    )
    onda.stock(rng.integers(0, 40, 3))
    result = onda.solve()
    order, values = result.decision, result.decision * prices
    assert result.status in ("optimal", "stopped")
    assert order.sum() <= budget + 1e-6
    assert not (order[steps > 0] % steps[steps > 0]).any()
    assert ((order == 0) | (order >= least - 1e-9)).all()
    for value, minimum in zip((values[:2].sum(), values[2]), minimums, strict=True):
        assert value == 0 or value >= minimum - 1e-6
    assert onda.evaluate(order).certificate == pytest.approx(result.certificate)


@pytest.mark.parametrize("terms", [{"fee": 300}, {"minimum": 150}])
def test_steady_demand_gets_an_order_on_an_empty_shelf(terms):
    tables = {"inventory": {"lead_time": 2, "supplier": "mill"}, "supplier": {"mill": terms}}
    assert shop(np.full((40, 3), 10), **tables).solve().decision.sum() >= 150


def test_an_order_below_a_minimum_cannot_be_evaluated():
    onda = shop(inventory={"supplier": "mill"}, supplier={"mill": {"minimum": 100}})
    with pytest.raises(DecisionError, match="'mill' is worth 30, and its minimum is 100"):
        onda.evaluate([10, 10, 10])


def test_a_note_says_when_an_item_is_not_worth_ordering():
    result = shop(inventory={"order_cost": {"rye": 1e5}}).solve()
    assert result.decision[0] == 0
    assert "nothing is ordered of 'rye'" in result.notes[-1]
    tables = {"supplier": {"mill": {"minimum": 100}}, "decision": {"upper": 20}}
    assert "cannot be reached" in shop(inventory={"supplier": "mill"}, **tables).solve().notes[-1]


@pytest.mark.parametrize(
    "terms",
    [
        buyer_shop.Terms(fill_rate=0.9),
        buyer_shop.Terms(fill_rate=0.95, is_weekly=True),
        buyer_shop.Terms(fill_rate=0.95, pack=10),
        buyer_shop.Terms(fill_rate=0.95, late=(0.5, 0, 0.5)),
    ],
)
@pytest.mark.slow
def test_a_fill_rate_is_met_in_a_closed_loop(terms):
    rows = np.random.default_rng(1).poisson([6, 9, 14, 20, 30, 8], (560, 6))
    demand = pd.DataFrame(rows, pd.date_range("2024-01-01", periods=560))
    run = buyer_shop.trade(demand, 200, terms, buyer_shop.Onda(demand, 200, terms, FORECASTS[0]))
    assert run.fill_rate == pytest.approx(terms.fill_rate, abs=0.012)


def steady_shop(inventory, on_hand, cost=None, **tables):
    """Two items that sell 10 and 20 a day, of one supplier."""
    spec = {
        "columns": ["a", "b"],
        "cost": {"kind": "newsvendor", "holding": 1} | (cost or {}),
        "inventory": {"lead_time": 2, "supplier": "s"} | inventory,
        "supplier": {"s": tables.pop("supplier", {})},
    }
    onda = Assimilator.from_spec(spec | tables)
    onda.add([[10, 20]] * 100)
    onda.stock(on_hand)
    return onda


@pytest.mark.parametrize(
    "supplier", [{"minimum": 300}, {"minimum": 1000}, {"minimum": 9000}, {"fee": 2000}]
)
@pytest.mark.parametrize(
    ("inventory", "decision"),
    [({}, {}), ({"shelf_life": 4}, {}), ({}, {"constraints": ["sum(x) <= 9000"]})],
)
def test_a_fill_rate_gets_its_order_on_empty_shelves(supplier, inventory, decision):
    onda = steady_shop(
        {"fill_rate": 0.95} | inventory, [0, 0], supplier=supplier, decision=decision
    )
    assert sum(onda.solve().decision) >= supplier.get("minimum", 100)


@pytest.mark.parametrize(
    ("terms", "life"), [({"shelf_life": 2}, 2), ({"shelf_life": 5}, 5), ({"leftover": "lost"}, 1)]
)
def test_a_fill_rate_buys_nothing_that_can_only_expire(terms, life):
    result = steady_shop({"fill_rate": 0.95, "review": 7} | terms, [20, 40]).solve()
    assert result.decision == pytest.approx(0.95 * life * np.array([10, 20]), abs=1)
    assert any("the fill rate of 'a'" in note for note in result.notes)


@pytest.mark.parametrize("terms", [{}, {"shelf_life": 3}])
def test_a_fill_rate_takes_a_forecast_whose_errors_outweigh_it(terms):
    spec = {"dimension": 1, "cost": {"kind": "newsvendor", "holding": 1}}
    spec |= {"inventory": {"fill_rate": 0.95} | terms, "forecast": {"kind": "given"}}
    onda = Assimilator.from_spec(spec)
    onda.add(np.resize([6.0, 3.0], (200, 1)), forecasts=np.full((200, 1), 5.0))
    onda.expect([0.0])
    assert 0 < onda.solve().decision[0] <= 1  # the demand is 1 or nothing


@pytest.mark.parametrize("seed", range(6))
def test_a_slow_item_that_is_cheap_to_hold_gets_a_pack_at_most(seed):
    rows = np.random.default_rng(seed).poisson(0.05, (len(DAYS), 3)) * 1.0
    rows[-40:] = 0
    cost = {"kind": "newsvendor", "holding": 0.01, "shortage": 30}
    tables = {"inventory": {"late": [0.6, 0, 0.2, 0.2]}, "decision": {"step": 24}}
    assert max(shop(rows, cost=cost, forecast=FORECASTS[1], **tables).solve().decision) <= 24


@pytest.mark.parametrize("upper", [np.inf, 24])
@pytest.mark.parametrize("terms", [{"shelf_life": 2, "review": 7}, {"late": [0.5, 0.5]}])
def test_a_supplier_that_has_its_order_gets_no_second_one(terms, upper):
    inventory = {"lead_time": 1, "fill_rate": 0.99, "supplier": "s"} | terms
    tables = {"supplier": {"s": {"minimum": 40}}, "decision": {"upper": upper}}
    onda = shop(DEMAND + 0.25, inventory=inventory, cost=COST | {"shortage": 0}, **tables)
    onda.stock([0, 0, 0])
    assert onda.place()
    assert not onda.solve().decision.any()


def test_a_large_order_of_one_item_does_not_keep_another_from_its_own():
    onda = steady_shop({"fill_rate": 0.95}, [0, 0], supplier={"minimum": 100})
    onda.place([5000, 0])
    assert onda.solve().decision[1] >= 60


@pytest.mark.parametrize(
    ("terms", "days"),
    [({"late": [0.6, 0, 0.2, 0.2]}, 4), ({"review": 7, "unmet": "backordered"}, 3)],
)
def test_a_fill_rate_orders_no_more_than_could_be_sold_in_time(terms, days):
    onda = steady_shop({"fill_rate": 0.99, "shelf_life": 1} | terms, [0, 0])
    assert 10 <= onda.solve().decision[0] <= 10 * days


def test_a_truck_that_only_one_mix_of_packs_fills_is_ordered():
    decision = {"step": [7, 11], "constraints": ["sum(x) <= 100"]}
    onda = steady_shop({}, [20, 40], {"shortage": 9}, supplier={"minimum": 100}, decision=decision)
    assert list(onda.solve().decision) == [56, 44]


@pytest.mark.parametrize(
    "decision",
    [{"constraints": ["sum(x) <= 50"]}, {"step": [6, 12], "constraints": ["sum(x) <= 100"]}],
)
def test_a_minimum_that_the_rules_forbid_is_named(decision):
    onda = steady_shop({}, [20, 40], {"shortage": 9}, supplier={"minimum": 100}, decision=decision)
    result = onda.solve()
    assert list(result.decision) == [0, 0]
    assert any("supplier 's'" in note and "the rules" in note for note in result.notes)


def test_a_fill_rate_without_a_shortage_cost_certifies_the_holding_alone():
    onda = Assimilator(Newsvendor(3, holding=1), inventory=Inventory(fill_rate=0.99))
    onda.add(DEMAND)
    result = onda.solve()
    assert result.empirical_cost == pytest.approx((result.decision - DEMAND).clip(0).sum() / 210)
    assert np.minimum(result.decision, DEMAND).sum() / DEMAND.sum() == pytest.approx(
        0.99, abs=0.004
    )


def test_given_forecasts_may_be_a_list():
    inventory, errors = {"lead_time": 1, "review": 2}, np.resize([-1.0, 1.0], (250, 1))
    onda = Assimilator.from_spec(
        {"dimension": 1, "cost": COST, "inventory": inventory, "forecast": {"kind": "given"}}
    )
    onda.add(20 + errors, forecasts=np.full((250, 1), 20))
    onda.expect([10])
    assert "the next 3 samples, but the forecast has only 1" in onda.solve().message
    onda.expect([10, 20, 30, 70])
    assert onda.solve().decision[0] == pytest.approx(50, abs=0.5)
    assert onda.solve().confidence == 0.95
    onda.add([9])  # which takes the first of them, and leaves the rest
    assert onda.solve().decision[0] == pytest.approx(100, abs=0.5)


def test_the_audit_scores_the_samples_that_each_order_serves():
    inventory = {"lead_time": 1, "review": [3, 2, 1], "shelf_life": 2, "waste": 1, "order_cost": 2}
    onda, costs = shop(DEMAND[:100], inventory=inventory), []
    for day in range(100, 110):
        onda.stock([0, 0, 0])
        order, total = onda.solve().decision, 0.0
        for i, review in enumerate(inventory["review"]):
            own = shops.path_cost(DEMAND[day:, i], [(1, order[i])], 1, 1 + review, 0.1, 4, 1, 2)
            total += (own + 2 * (order[i] > 0)) / review
        costs.append(total)
        onda.add(DEMAND[day], DAYS[day])
    onda.add(DEMAND[110:120], DAYS[110:120])
    audit = onda.solve().audit
    assert (audit.scored, audit.realised) == (10, pytest.approx(np.mean(costs)))


@pytest.mark.parametrize("forecast", FORECASTS)
def test_neither_batching_nor_a_snapshot_changes_anything(forecast):
    spec = EVERYTHING | {"columns": ITEMS, "forecast": forecast}
    rows = Batch(np.minimum(DEMAND, 12), read_times(DAYS, len(DAYS)))
    whole, pieces, restored = (Loop.from_spec(spec) for _ in range(3))
    line = [1, 90.0, *[int(rows.times[195])] * 2, 0]
    for loop in (whole, pieces):
        loop.take(rows.select(slice(190)))
        loop.restock(np.full((3, 3), 12.0), int(rows.times[189]))
        loop.tell("place", {"id": "a", "lines": [line]})
    whole.take(rows.select(slice(190, 200)))
    whole.samples.n += 10**5  # a snapshot is made only where it is the smaller
    assert restored.restore(whole.snapshot(b""), b"")
    for k in range(190, 200):
        pieces.take(rows.select([k]))
    results = []
    for loop in (whole, pieces, restored):
        loop.tell("amend", {"id": "a-1", "quantity": 50.0, "due": None})
        loop.take(rows.select(slice(200, None)))
        result = loop.solve()
        results.append((result.decision.tolist(), result.certificate, result.inventory))
    assert results[0] == results[1] == results[2]
    assert any(results[0][0])


def test_a_replay_pays_what_the_shop_would_have_paid():
    inventory = {"lead_time": 1, "review": 3, "shelf_life": 4, "waste": 1, "order_cost": 2}
    spec = {"columns": ITEMS, "cost": COST, "inventory": inventory}
    run = walk_forward(spec, Sheet(DEMAND[:150]), 1, lambda *_: None)
    orders = {o.result.n: o.result.decision for o in run.robust.values() if o.result.n % 3 == 0}
    last, realised = max(orders) + 1, 0.0
    for i in range(3):
        lots = [(day + 1, order[i]) for day, order in orders.items()]
        realised += shops.path_cost(DEMAND[:, i], lots, 78, last, 0.1, 4, 1, 4)
        realised += 2 * sum(order[i] > 0 for day, order in orders.items() if day >= 78)
    assert sum(run.robust[row].realised for row in range(78, last)) == pytest.approx(realised)


@pytest.mark.slow
@pytest.mark.parametrize("forecast", FORECASTS[::2])
def test_all_terms_work_together_in_a_replay(forecast):
    spec = EVERYTHING | {"columns": ITEMS, "forecast": forecast}
    run = walk_forward(spec, Sheet(DEMAND, fields=read_times(DAYS, 210)), 1, lambda *_: None)
    own, by_hand = run.summary(run.robust), run.summary(run.runs["best_cover"])
    assert own["fill_rate"] > 0.93
    assert own["realised"] < own["promised"] < 1.6 * own["realised"]
    assert own["realised"] < 1.1 * by_hand["realised"]


def test_the_plan_gives_the_figures_behind_an_order():
    inventory = Inventory(lead_time=2, review=3, supplier="mill", price=2, shelf_life=2, waste=0.5)
    cost = Newsvendor(3, holding=0.1, shortage=4)
    onda = Assimilator(cost, columns=ITEMS, inventory=inventory, supplier={"mill": Supplier()})
    onda.add(DEMAND, DAYS)
    onda.stock([0, 1, 0], [[0, 10, 0], [0, 0, 0]])
    plan, order = onda.plan("Bun"), onda.solve().decision[1]
    runs = np.array([np.roll(DEMAND[:, 1], -k)[:5] for k in range(210)])
    assert (
        plan["items"][1]
        == {
            "item": "bun",
            "supplier": "mill",
            "order": order,
            "price": 2,
            "value": 2 * order,
            "on_hand": 1,
            "arriving": 10,
            "arrives": "2025-06-04",
            "lasts_until": "2025-06-07",
            "demand": pytest.approx(runs.sum(axis=1).mean()),
            "safety_stock": pytest.approx(11 + order - runs.sum(axis=1).mean()),
            "stockout_chance": 1,  # as all of it expires a day too early
            "expected_waste": pytest.approx((order - runs[:, 2:4].sum(axis=1)).clip(0).mean()),
            "next_order": "2025-06-04",
            "is_order_day": True,
        }
    )
    assert plan["times"] == [f"2025-06-0{day}" for day in range(2, 7)]
    assert plan["stock"]["mean"][2] == pytest.approx((order - runs[:, 2]).clip(0).mean())
    assert plan["forecast"]["high"][0] == pytest.approx(np.quantile(DEMAND[:, 1], 0.95))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"inventory": {"supplier": "mil"}, "supplier": {"mill": {}}},
            "'mil'; did you mean 'mill'",
        ),
        ({"inventory": {"supplier": {"rye": "7"}}}, "there is no supplier '7'"),
        ({"inventory": {"delivery_days": ["Wensday"]}}, "there is no weekday 'Wensday'"),
        ({"supplier": {"a": {"delivery_days": ["Mo"]}}}, "supplier.a.delivery_days: .* 'Mo'"),
        ({"inventory": {"late": [0.5, 0.4]}}, "inventory.late: .* they sum to 0.9"),
        ({"supplier": {"a": {"late": [1, 1]}}}, "supplier.a.late: the chances must sum to 1"),
        ({"supplier": {"a": {"fees": 1}}}, "'supplier.a.fees'; did you mean 'fee'"),
        ({"inventory": {"review": 2, "delivery_days": ["Mon"]}}, "both review and delivery_days"),
        ({"inventory": {"shelf_life": 2, "leftover": "lost"}}, 'needs leftover = "kept"'),
        ({"inventory": {"fill_rate": 95}}, "inventory.fill_rate"),
        ({"cost": {"kind": "newsvendor", "holding": 1}}, "cost.shortage is required"),
        (
            {
                "cost": {"kind": "newsvendor", "holding": 1},
                "inventory": {"fill_rate": {"rye": 0.9}},
            },
            "fill_rate has none for 'bun', 'tart'",
        ),
    ],
)
def test_wrong_terms_are_refused_by_name(tables, cause):
    with pytest.raises(SpecError, match=cause):
        shop(**{"inventory": {}} | tables)


def test_an_items_own_terms_come_before_its_suppliers_and_those_before_the_general_ones():
    inventory = {"lead_time": {"rye": 5, "*": 1}, "review": 2, "supplier": {"rye": "a", "bun": "a"}}
    onda = shop(inventory=inventory, supplier={"a": {"lead_time": 3, "delivery_days": ["Thu"]}})
    lines = onda.plan()["items"]
    assert [line["arrives"] for line in lines] == ["2025-06-07", "2025-06-05", "2025-06-03"]
    assert [line["lasts_until"] for line in lines] == ["2025-06-12", "2025-06-12", "2025-06-05"]
