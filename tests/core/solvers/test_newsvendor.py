"""The newsvendor's own path, against closed forms and the general path."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onda_core import Assimilator
from onda_core.solvers.newsvendor.solver import NewsvendorMethod
from onda_core.solvers.piecewise.solver import Aggregation


def shop(rng, items, radius=2.0, **tables):
    costs = {"holding": rng.uniform(0.5, 3, items), "shortage": rng.uniform(1, 6, items)}
    fixed = {"kind": "fixed", "value": radius}
    return {"cost": {"kind": "newsvendor"} | costs, "radius": fixed} | tables


def solved(spec, demand):
    onda = Assimilator.from_spec(spec)
    onda.add(demand)
    return onda.solve()


def by_the_general_path(spec, demand):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(NewsvendorMethod, "accepts", lambda _: False)
        return solved(spec, demand)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(0, 4), st.none() | st.integers(20, 60), st.booleans())
def test_a_stream_with_walls_rows_and_a_forecast_matches_the_general_path(
    seed, rows, window, moves
):
    rng = np.random.default_rng(seed)
    items = int(rng.integers(1, 9))
    demand = rng.lognormal(rng.uniform(0, 3, items), 0.6, (90, items)).round(rng.integers(0, 3))
    spec = shop(rng, items, float(rng.choice([0, 0.1, 3, 30])), window=window)
    spec["support"] = {
        "lower": rng.choice([0, -np.inf], p=[0.8, 0.2]),
        "upper": demand.max(axis=0) + rng.choice([0, 5, np.inf]),
    }
    spec["transport"] = {"scale": rng.choice([1, 1, 0.3], items)}
    spec["forecast"] = {"kind": "seasonal", "period": 3} if moves else {}
    inside = demand.mean(axis=0) * rng.uniform(0.3, 1.5, items)
    spec["decision"] = {
        "lower": inside * rng.choice([0, 0.9], items),
        "upper": inside * rng.choice([1.1, np.inf], items),
    }
    if rows:
        uses = rng.choice([0, 1, 1, 2, -1.0 * (seed % 2)], (rows, items))
        spec["decision"] |= {"A_ub": uses, "b_ub": uses @ inside}
    onda = Assimilator.from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Aggregation, "steps", lambda *_: pytest.fail("it handed over"))
        for batch in np.split(demand, np.unique(rng.integers(50, 90, 8))):
            onda.add(batch)
            result = onda.solve()
    expected = by_the_general_path(spec, demand)
    assert (result.status, result.certificate) == ("optimal", pytest.approx(expected.certificate))
    assert result.empirical_cost <= result.certificate * (1 + 1e-12)


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_ties_between_items_fall_as_on_the_general_path(rows):
    demand = np.random.default_rng(rows).poisson(20, (100, 6))
    spec = {"dimension": 6, "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
    if rows:
        uses = [[1, 1, 1, 1, 1, 1], [1, 1, 1, 0, 0, 0]][:rows]
        spec["decision"] = {"A_ub": uses, "b_ub": [111.5, 50.5][:rows]}
    ours, theirs = solved(spec, demand), by_the_general_path(spec, demand)
    assert ours.decision == pytest.approx(theirs.decision)
    assert ours.certificate == pytest.approx(theirs.certificate)


def test_a_wild_value_leaves_no_trace_once_it_has_left_the_window():
    rng = np.random.default_rng(0)
    demand, spec = rng.lognormal(3, 0.5, (60, 4)), shop(rng, 4, window=20)
    demand[25, 1] = 1e99
    onda = Assimilator.from_spec(spec)
    for row in demand:
        onda.add(row)
        result = onda.solve()
    assert result.certificate == pytest.approx(solved(spec, demand[-20:]).certificate, rel=1e-13)


def test_ten_thousand_items_get_their_quantiles_in_memory_like_that_of_the_data():
    rng = np.random.default_rng(0)
    demand, spec = rng.lognormal(3, 0.5, (201, 10_000)), shop(rng, 10_000, transport={"scale": 2})
    over, under = spec["cost"]["holding"], spec["cost"]["shortage"]
    tracemalloc.start()
    result = solved(spec, demand)
    assert tracemalloc.get_traced_memory()[1] < 8 * demand.nbytes
    tracemalloc.stop()
    ranks = np.ceil(201 * under / (over + under)).astype(int) - 1
    assert (result.decision == np.sort(demand, axis=0)[ranks, np.arange(10_000)]).all()
    short = demand - result.decision
    average = np.maximum(under * short, -over * short).sum(axis=1).mean()
    assert result.certificate == pytest.approx(average + 2.0 * 2 * under.max(), rel=1e-12)


@pytest.mark.parametrize("noise", [0, 1e-3, 1])
def test_demand_that_hardly_varies_stays_on_this_path(noise, monkeypatch):
    monkeypatch.setattr(Aggregation, "steps", lambda *_: pytest.fail("it handed over"))
    rng = np.random.default_rng(0)
    demand = 1e6 + noise * rng.normal(size=(50, 5))
    for limits in ({}, {"A_ub": [[1] * 5], "b_ub": [5e6]}):
        assert solved(shop(rng, 5, 0.0, decision=limits), demand).status == "optimal"


@pytest.mark.parametrize("rule", ["a + b == 100", "a + b >= 100", "a <= b"])
def test_updates_under_one_rule_that_is_no_budget(rule):
    rng = np.random.default_rng(0)
    spec = shop(rng, 2, columns=["a", "b"], decision={"constraints": [rule]})
    demand, onda = rng.poisson([30, 10], (20, 2)), Assimilator.from_spec(spec)
    for row in demand:
        onda.add(row)
        assert onda.solve().status == "optimal"
    assert onda.solve().certificate == pytest.approx(by_the_general_path(spec, demand).certificate)


def test_with_few_holdings_it_stocks_the_items_that_save_the_most():
    rng = np.random.default_rng(0)
    demand, spec = rng.poisson(rng.uniform(5, 40, 40), (101, 40)), shop(rng, 40, 0.0)
    over, under, x = (
        spec["cost"]["holding"],
        spec["cost"]["shortage"],
        solved(spec, demand).decision,
    )
    unstocked = under * demand.mean(axis=0)
    savings = unstocked - np.maximum(under * (demand - x), over * (x - demand)).mean(axis=0)
    result = solved(spec | {"decision": {"max_holdings": 20}}, demand)
    assert result.status == "optimal"
    assert result.certificate == pytest.approx(unstocked.sum() - np.sort(savings)[20:].sum())


@pytest.mark.parametrize("mean", [0.0, 1e-9, 2.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_errors_stay_inside_the_support_whatever_the_forecast(mean, sign):
    errors = np.random.default_rng(0).poisson(5, (200, 1)) - 5.0
    onda = Assimilator.from_spec(
        {
            "dimension": 1,
            "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
            "support": {"lower": 0} if sign > 0 else {"upper": 3},
            "forecast": {"kind": "given"},
            "radius": {"kind": "fixed", "value": 0.0},
        }
    )
    past = np.full((200, 1), 20.0 * sign)
    onda.add(past + errors, forecasts=past)
    onda.expect([mean])
    demand = np.maximum(mean + errors, 0) if sign > 0 else np.minimum(mean + errors, 3)
    costs = [np.maximum(x - demand, 4 * (demand - x)).mean() for x in np.unique(demand)]
    assert onda.solve().certificate == pytest.approx(min(costs))
