"""Ordinary events that must not throw a forecast."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from onda_core import Assimilator

COST = {"kind": "newsvendor", "holding": 1, "shortage": 4}
KINDS = pytest.mark.parametrize("kind", ["seasonal", "pooled"])
BEST = stats.poisson(20).ppf(0.8)


def fed(kind, demand, cuts=(), **tables):
    spec = {"dimension": demand.shape[1], "cost": COST, "forecast": {"kind": kind, "period": 7}}
    onda = Assimilator.from_spec(spec | tables)
    for part in np.split(demand, sorted(set(cuts))):
        onda.add(part)
    return onda


def true_cost(orders):
    surplus = orders[:, None] - np.arange(200)
    return (np.maximum(surplus, -4 * surplus) @ stats.poisson(20).pmf(np.arange(200))).sum()


def steady(days=300):
    return np.random.default_rng(0).poisson(20, (days, 3)) * 1.0


@KINDS
@pytest.mark.parametrize("size", [400, 2000, 10**6])
@pytest.mark.parametrize("ago", [7, 30, 119])
def test_one_huge_sale_leaves_the_order_but_counts_in_the_certificate(kind, size, ago):
    demand = steady()
    demand[-ago, 0] = size
    result = fed(kind, demand).solve()
    assert true_cost(result.decision[:1]) < 1.25 * true_cost(np.array([BEST]))
    assert result.empirical_cost > 0.7 * 4 * (size - BEST) / result.n_used


@KINDS
@pytest.mark.parametrize("factor", [10, 1000])
def test_a_level_that_has_really_moved_is_followed(kind, factor):
    demand = steady()
    demand[-21:] *= factor
    assert fed(kind, demand).solve().forecast["mean"] == pytest.approx([20 * factor] * 3, rel=0.3)


@KINDS
@pytest.mark.parametrize("start", [1.0, np.arange(100)[:, None] % 25 == 0])
def test_a_slow_start_does_not_blow_up_the_certificate(kind, start):
    demand = steady()
    demand[:100] = start
    result = fed(kind, demand).solve()
    assert 1 < result.certificate / true_cost(result.decision) < 1.7


@KINDS
def test_every_solver_cuts_the_errors_off_alike(kind):
    demand = steady()
    demand[:100] = 1.0
    radius = {"kind": "fixed", "value": 0.5}
    tuned = fed(kind, demand, radius=radius).solve()
    general = fed(
        kind, demand, radius=radius, limit=[{"formula": "sum(x)", "at_most": 1e6}]
    ).solve()
    assert general.certificate == pytest.approx(tuned.certificate)


@KINDS
@given(st.lists(st.integers(1, 129), max_size=4))
def test_the_batching_does_not_matter(kind, cuts):
    demand = steady(130)
    demand[:40, 0], demand[90, 1], demand[100:, 2] = 1.0, 5000.0, 900.0
    whole, in_parts = fed(kind, demand).solve(), fed(kind, demand, cuts).solve()
    assert in_parts.certificate == pytest.approx(whole.certificate, rel=1e-9)
    assert in_parts.decision == pytest.approx(whole.decision, rel=1e-9)


@pytest.mark.parametrize("lead_time", [None, 2])
def test_no_confidence_is_claimed_without_a_feature_that_matters(lead_time):
    rng = np.random.default_rng(0)
    features = {"open": 1 * (rng.random(300) > 0.1), "rain": rng.integers(0, 2, 300)}
    tables = {"forecast": {"kind": "pooled", "period": 7, "features": list(features)}}
    tables |= {} if lead_time is None else {"inventory": {"lead_time": lead_time}}
    onda = Assimilator.from_spec({"dimension": 3, "cost": COST} | tables)
    onda.add(steady() * features["open"][:, None], features=features)
    unknown = onda.solve()
    assert (unknown.status, unknown.confidence) == ("optimal", None)
    assert "'open'" in unknown.message
    assert "rain" not in unknown.message
    if lead_time:
        onda.expect(features={"open": [1] * lead_time})
        assert onda.solve().confidence is None
    onda.expect(features={"open": [1] * 3})
    assert onda.solve().confidence == 0.95
