"""Orders against stock and a lead time."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks import inventory as benchmark
from onda_core import Assimilator, Inventory, Newsvendor, SampleError, SpecError
from onda_core.estimators import RobustNewsvendor
from onda_core.intake.batch import Batch
from onda_core.inventory.look_ahead import _select
from onda_core.loop import Loop
from tests import oracle

ITEMS, COST = ["rye", "bun", "tart"], {"kind": "newsvendor", "holding": 1, "shortage": 4}
DAYS = pd.date_range("2025-01-06", periods=140)
WEEK = np.tile([1, 1, 1, 1, 1.5, 2.5, 0.5], 20)
DEMAND = np.random.default_rng(0).poisson(np.outer(WEEK, [4, 30, 9])) * 1.0
FORECASTS = [{"kind": "none"}, {"kind": "seasonal", "period": 7}, {"kind": "pooled", "period": 7}]


def shop(lead_time=2, rows=DEMAND, **tables):
    inventory = {"lead_time": lead_time} | tables.pop("inventory", {})
    onda = Assimilator.from_spec({"columns": ITEMS, "cost": COST, "inventory": inventory} | tables)
    if len(rows):
        onda.add(rows, DAYS[: len(rows)])
    return onda


def net_demand(run, on_hand, arriving, lead_times, leftover="kept", unmet="lost"):
    """One path, item by item."""
    net = []
    for i, lead_time in enumerate(lead_times):
        left, due = on_hand[i], [*(row[i] for row in arriving), 0]
        for period in range(lead_time):
            left += due[period] - run[period][i]
            left = max(left, 0) if unmet == "lost" else left
            left = min(left, 0) if leftover == "lost" else left
        net.append(run[lead_time][i] - left - due[lead_time])
    return net


@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 3), min_size=3, max_size=3),
    st.sampled_from(["kept", "lost"]),
    st.sampled_from(["lost", "backordered"]),
    st.integers(0, 1000),
)
def test_the_certificate_is_the_worst_case_of_the_published_order(
    lead_times, leftover, unmet, seed
):
    rng, rows, kinds = (
        np.random.default_rng(seed),
        DEMAND[:20],
        {"leftover": leftover, "unmet": unmet},
    )
    on_hand = rng.integers(-9 if unmet == "backordered" else 0, 30, 3)
    arriving = rng.integers(0, 30, (max(lead_times), 3))
    onda = shop(lead_times, rows, inventory=kinds, radius={"kind": "fixed", "value": 0.7})
    onda.stock(on_hand, arriving)
    result = onda.solve()
    runs = [np.roll(rows, -start, axis=0) for start in range(len(rows))]
    net = [net_demand(run, on_hand, arriving, lead_times, **kinds) for run in runs]
    assert result.status == "optimal"
    assert result.certificate == pytest.approx(
        oracle.solve({"cost": COST}, net, 0.7, result.decision)
    )
    if leftover == "lost" or unmet == "backordered":  # where looking ahead gains nothing
        assert result.certificate == pytest.approx(oracle.solve({"cost": COST}, net, 0.7))
    assert onda.evaluate(result.decision).certificate == pytest.approx(result.certificate)
    atoms, weights = onda.worst_case()
    costs = np.maximum(result.decision - atoms, 4 * (atoms - result.decision)).sum(axis=1)
    assert weights @ costs == pytest.approx(result.certificate, rel=1e-6)


def test_with_no_stock_and_no_lead_time_the_order_is_the_newsvendors():
    plain = Assimilator(Newsvendor(3, holding=1, shortage=4))
    stocked = Assimilator(Newsvendor(3, holding=1, shortage=4), inventory=Inventory())
    plain.add(DEMAND), stocked.add(DEMAND)
    assert stocked.solve().decision.tolist() == plain.solve().decision.tolist()
    assert "no stock has been stated" in stocked.solve().notes[-1]
    assert plain.solve().inventory is None
    stocked.stock([1, 100, 0])
    assert (
        stocked.solve().decision.tolist() == (plain.solve().decision - [1, 100, 0]).clip(0).tolist()
    )


@pytest.mark.parametrize(("law", "shortage", "lead_time"), [("Poisson", 4, 2), ("Geometric", 4, 2)])
def test_lost_sales_come_within_a_percent_of_the_known_optimum(law, shortage, lead_time):
    onda = benchmark.learnt(benchmark.LAWS[law], shortage, lead_time=lead_time)
    cost = benchmark.long_run_cost(onda, benchmark.LAWS[law], shortage, lead_time)
    assert cost == pytest.approx(benchmark.OPTIMA[law, shortage][lead_time - 1], rel=0.01)


def test_backorders_give_the_base_stock():
    onda = benchmark.learnt(stats.poisson(5), 4, lead_time=2, unmet="backordered")
    onda.stock(-3, [4, 6])
    assert onda.solve().decision[0] + 7 == stats.poisson(15).ppf(0.8)


@given(st.lists(st.sampled_from([0.0, 1.0, 2.5, -3.0, 7.0, 1e9]), min_size=1), st.data())
@settings(max_examples=20)
def test_selection_agrees_with_sorting(values, data):
    rank = data.draw(st.integers(0, len(values) - 1))
    assert _select.py_func(np.array(values), rank) == sorted(values)[rank]


@pytest.mark.parametrize("forecast", FORECASTS)
def test_rules_apply_to_the_order(forecast):
    rules = {"step": {"bun": 6, "*": 1}, "min_holding": {"rye": 12}, "upper": 500}
    onda = shop(forecast=forecast, decision=rules | {"constraints": ["bun + 2*tart <= 30"]})
    onda.stock([0, 10, 3], [[4, 30, 9]] * 2)
    result, free = onda.solve(), shop(forecast=forecast).solve().decision
    rye, bun, tart = result.decision
    assert result.status == "optimal"
    assert free[1] + 2 * free[2] > 30 >= bun + 2 * tart > 24
    assert bun % 6 == tart % 1 == 0
    assert rye == 0 or rye >= 12
    assert onda.evaluate([0, 6, 0]).optimality_gap > 1


@pytest.mark.parametrize("forecast", FORECASTS)
def test_it_says_which_sample_the_order_serves(forecast):
    assert shop(forecast=forecast).solve().inventory["serves"] == "2025-05-28"
    mixed = shop({"bun": 5, "*": 0}, forecast=forecast).solve()
    assert mixed.inventory["serves"] == ["2025-05-26", "2025-05-31", "2025-05-26"]
    if forecast["kind"] != "none":  # a Saturday's demand, not a Monday's
        assert 60 < mixed.decision[1] < 90


def test_stock_rolls_forward_until_it_is_stated_again():
    onda = shop()
    onda.stock({"bun": 10, "rye": 9}, [[1, 5, 0], {"tart": 7}])
    onda.add([3, 20, 2])
    result = onda.solve()
    assert result.inventory["on_hand"] == [7, 0, 0]
    assert result.inventory["arriving"] == [[0, 0, 7], [0, 0, 0]]
    assert "one sample ago" in result.notes[-1]
    onda.add([3, 20, 2], stock={"on_hand": [1, 2, 3], "arriving": {"bun": [8, 9]}})
    assert onda.solve().inventory["arriving"] == [[0, 8, 0], [0, 9, 0]]
    assert not any("stock" in note for note in onda.solve().notes)


def test_sales_that_empty_the_stated_stock_are_sold_out():
    by_stock, by_flags = shop(samples={"sales": True}), shop()
    assert by_stock.solve().sold_out == 0
    for onda, flags in ((by_stock, None), (by_flags, [[1, 0, 0], [1, 1, 0]])):
        onda.stock([2, 20, 5], [[1, 5, 0], [0, 9, 0]])
        onda.add([[3, 20, 6], [0, 14, 0]], sold_out=flags)
    assert by_stock.solve().sold_out == pytest.approx(3 / 142 / 3)
    assert by_stock.solve().certificate == by_flags.solve().certificate
    assert "1 of the items sold more than" in by_stock.solve().notes[-1]


def test_sales_that_are_taken_for_demand_get_a_note():
    onda = shop(0)
    for _ in range(12):
        onda.stock([4, 20, 5])
        onda.add([4, 20, 5])
    assert any("samples.sales = true" in note for note in onda.solve().notes)


@pytest.mark.parametrize("lead_times", [[0, 0, 0], [2, 2, 2], [0, 3, 1]])
def test_the_audit_scores_each_order_when_its_period_comes(lead_times):
    onda, longest = shop(lead_times, DEMAND[:100], reserve={"horizon": 5}), max(lead_times)
    costs, promises, rng = [], [], np.random.default_rng(1)
    for day in range(100, 120):
        on_hand, arriving = rng.integers(0, 20, 3), rng.integers(0, 20, (longest, 3))
        onda.stock(on_hand, arriving)
        result = onda.solve()
        assert result.audit.scored == max(0, day - 100 - longest)
        onda.stock(on_hand + 50, arriving)  # which changes no promise, as nothing is solved
        surplus = result.decision - net_demand(DEMAND[day:], on_hand, arriving, lead_times)
        costs.append(np.maximum(surplus, -4 * surplus).sum())
        promises.append(result.certificate)
        onda.add(DEMAND[day])
    onda.add(DEMAND[120:])
    assert onda.solve().audit.scored == 20
    assert onda.solve().audit.realised == pytest.approx(np.mean(costs))
    assert onda.solve().audit.promised == pytest.approx(np.mean(promises))


@pytest.mark.parametrize("forecast", FORECASTS)
def test_neither_batching_nor_a_snapshot_changes_the_order(forecast):
    spec = {"dimension": 18, "cost": COST, "forecast": forecast, "window": 30}
    spec |= {"inventory": {"lead_time": 2}, "samples": {"sales": True}}
    rng = np.random.default_rng(2)
    rows = Batch(
        rng.poisson(np.arange(1, 19), (1500 if forecast["kind"] == "none" else 90, 18)) * 1.0
    )
    half, stock = rows.size - 5, rng.integers(0, 12, (3, 18)) * 1.0
    whole, pieces, restored = (Loop.from_spec(spec) for _ in range(3))
    whole.take(rows.select(slice(half)))
    for start in range(0, half, 17):
        pieces.take(rows.select(slice(start, min(start + 17, half))))
    whole.restock(stock), pieces.restock(stock)
    whole.samples.n += 10**5  # a snapshot is made only where it is the smaller
    assert restored.restore(whole.snapshot(b""), b"")
    whole.take(rows.select(slice(half, None)))
    for loop in (pieces, restored):
        for k in range(half, rows.size):
            loop.take(rows.select([k]))
        assert loop.solve().decision.tolist() == whole.solve().decision.tolist()
        assert loop.solve().certificate == whole.solve().certificate


def test_known_events_reach_the_period_that_the_order_serves():
    offers = 1.0 * (np.random.default_rng(3).random(140) < 0.3)
    onda = shop(rows=[], forecast={"kind": "pooled", "period": 7, "features": ["offer"]})
    onda.add(DEMAND * (1 + offers[:, None]), DAYS, features={"offer": offers})
    assert "of the next 3 samples is not known" in onda.solve().notes[0]
    orders = []
    for third in (0, 1):
        onda.expect(features={"offer": [0, 0, third]})
        orders.append(onda.solve().decision[1])
    assert orders[1] / orders[0] == pytest.approx(2, abs=0.35)

    model = RobustNewsvendor(1, 4, period=7, features=["offer"], lead_time=2)
    model.fit(pd.DataFrame({"offer": offers}), pd.DataFrame(DEMAND * (1 + offers[:, None]), DAYS))
    assert model.expect(features={"offer": [0, 0, 1]}).order_[1] == pytest.approx(orders[1])


def test_given_forecasts_work_without_a_lead_time():
    onda = shop(0, [], forecast={"kind": "given"})
    onda.add(DEMAND, forecasts=DEMAND - np.arange(140)[:, None] % 10)
    onda.expect([10, 20, 30])
    onda.stock([5, 0, 50])
    assert onda.solve().decision.tolist() == [12, 27, 0]


@pytest.mark.parametrize("kind", ["none", "pooled"])
def test_many_items_get_a_true_confidence_from_few_rows(kind):
    rng, means = np.random.default_rng(4), np.geomspace(0.3, 30, 400)
    rows = rng.poisson(means * rng.gamma(16, 1 / 16, (2150, 1)))
    spec = {"dimension": 400, "cost": COST, "forecast": {"kind": kind}}
    onda = Assimilator.from_spec(spec | {"inventory": {"lead_time": 1}})
    onda.add(rows[:150])
    result = onda.solve()
    surplus = result.decision - rows[150:]
    assert result.confidence == 0.95
    assert 1 < result.certificate / np.maximum(surplus, -4 * surplus).sum(axis=1).mean() < 1.5


@pytest.mark.parametrize("count", [1, 2, 11, 20])
@pytest.mark.parametrize("forecast", FORECASTS)
def test_the_first_rows_give_an_order_but_no_confidence(forecast, count):
    result = shop(3, DEMAND[:count] * [0, 1, 1], forecast=forecast).solve()
    assert (result.status, result.confidence) == ("optimal", None)
    assert result.decision[1] > 0
    has_trial = any("trial order" in note for note in result.notes)
    assert (result.decision[0] > 0) == has_trial == (forecast.get("kind", "none") != "none")


@pytest.mark.parametrize(
    ("stock", "cause"),
    [
        ({"on_hand": [1, -2, 3]}, "on_hand: 'bun' is negative .* \"backordered\""),
        ({"on_hand": [1, 2, 3], "arriving": [[0, 0, 0], [0, 0, -1]]}, "row 2: 'tart' is negative"),
        (
            {"on_hand": [1, 2, 3], "arriving": [[1, 2, 3]]},
            "has 1 rows, but a lead_time of 2 needs 2",
        ),
        ({"on_hand": [1, 2, 3], "arriving": [[1, 2, 3]] * 4}, "has 4 rows"),
        ({"on_hand": [1, 2, 3], "arriving": [1, 2, 3]}, "a row for each coming sample"),
        (
            {"on_hand": [1, 2, 3], "arriving": {"rye": [1, 2], "bun": [1]}},
            "'bun' has another number",
        ),
        ({"on_hand": {"buns": 1}}, "no column 'buns'; did you mean 'bun'"),
        ({"on_hand": [1, 2]}, "on_hand has 2 entries, expected 3"),
        ({"on_hand": [1, float("nan"), 2]}, "finite numbers"),
        ({"onhand": [1, 2, 3]}, 'must have "on_hand"'),
    ],
)
def test_a_wrong_stock_is_refused_with_its_samples(stock, cause):
    onda = shop(rows=DEMAND[:5])
    with pytest.raises(SampleError, match=cause):
        onda.add(DEMAND[5], stock=stock)
    assert onda.n == 5


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"cost": {"kind": "mean_cvar"}}, 'needs cost.kind = "newsvendor"'),
        ({"trading": {"cost": 1}}, "without \\[trading\\]"),
        ({"inventory": {"lead_time": {"rye": 1}}}, "no value for 'bun'"),
        ({"inventory": {"lead_time": 1.5}}, "inventory.lead_time"),
        ({"inventory": {"unmet": "backordered"}, "samples": {"sales": True}}, 'unmet = "lost"'),
    ],
)
def test_a_spec_that_cannot_work_is_refused(tables, cause):
    with pytest.raises(SpecError, match=cause):
        shop(**tables)


def test_the_estimator_orders_against_stock():
    frame, on_hand = pd.DataFrame(DEMAND, DAYS, ITEMS), pd.Series({"tart": 3, "bun": 12})
    arriving = pd.DataFrame({"bun": [20, 25], "rye": [4, 0]})
    own = shop(forecast=FORECASTS[1])
    own.stock([0, 12, 3], [[4, 20, 0], [0, 25, 0]])
    model = RobustNewsvendor(1, 4, period=7, lead_time=2, sales=True).fit(frame)
    assert model.stock(on_hand, arriving).predict().tolist() == own.solve().decision.tolist()
    with pytest.raises(ValueError, match="only the next"):
        model.predict(frame)
