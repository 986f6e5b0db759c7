"""The band, the active-set method and the interior-point method, at sizes that need them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onda_core import Assimilator
from onda_core.solvers.hinge import band, model
from onda_core.solvers.piecewise.solver import Aggregation
from tests import oracle
from tests.instances import gram

pytestmark = pytest.mark.slow

NORMS = ("l1", "l2", "linf", "mahalanobis")


def market(rng, count, assets):
    own = rng.standard_t(4, (count, assets)) * rng.uniform(0.01, 0.03, assets)
    return own + rng.normal(0.0005, 0.01, (count, 1))


def spec_for(kind, assets, rng, radius=5e-4, **tables):
    transport = {"kind": kind}
    if kind == "mahalanobis":
        transport["covariance"] = gram(rng, assets, assets, 0.1)
    fixed = {"kind": "fixed", "value": radius}
    return {
        "dimension": assets,
        "cost": {"kind": "mean_cvar"},
        "transport": transport,
        "radius": fixed,
    } | tables


@pytest.fixture
def unaided(monkeypatch):
    """The general path would hide a fault in this one."""
    monkeypatch.setattr(Aggregation, "steps", lambda *_: pytest.fail("it handed over"))


@pytest.mark.parametrize("kind", NORMS)
@pytest.mark.parametrize("window", [None, 1200])
def test_a_stream_of_real_returns_stays_exact(kind, window, returns, unaided):
    days = returns.to_numpy()[3500:5000, :8]
    spec = spec_for(kind, 8, np.random.default_rng(0), window=window, decision={"upper": 0.3})
    onda = Assimilator.from_spec(spec)
    onda.add(days[:1100])
    for n, row in enumerate(days[1100:], 1101):
        onda.add(row)
        result, used = onda.solve(), days[:n][-(window or n) :]
        losses, threshold = -used @ result.decision, result.auxiliary["threshold"]
        average = (losses + threshold + np.maximum(losses - threshold, 0) / 0.05).mean()
        assert (result.status, result.empirical_cost) == ("optimal", pytest.approx(average, 1e-11))
    assert result.certificate == pytest.approx(oracle.solve(spec, used, 5e-4), rel=1e-7)


@pytest.mark.parametrize("kind", NORMS)
def test_a_dense_problem_takes_the_interior_point_path(kind, monkeypatch, unaided):
    rng, leaps, leap = np.random.default_rng(1), [], model.KinkModel.leap
    monkeypatch.setattr(model.KinkModel, "leap", lambda self: leaps.append(1) or leap(self))
    days, spec = market(rng, 301, 60), spec_for(kind, 60, rng, decision={"lower": -1})
    onda = Assimilator.from_spec(spec)
    for rows in (days[:-1], days[-1]):
        onda.add(rows)
        updates = list(onda.steps())
        best = oracle.solve(spec, days[: onda.n], 5e-4)
        assert (updates[-1].status, updates[-1].certificate) == ("optimal", pytest.approx(best))
        assert min(update.certificate for update in updates) >= best * (1 - 1e-8)
    assert leaps


def test_an_update_of_a_long_stream_reads_few_atoms(monkeypatch, unaided):
    rng, read, measure = np.random.default_rng(2), [], band._measure
    days, onda = market(rng, 50_200, 5), Assimilator.from_spec(spec_for("l2", 5, rng, radius=1e-3))
    onda.add(days[:-201])
    onda.solve()
    onda.add(days[-201])
    onda.solve()
    monkeypatch.setattr(
        band, "_measure", lambda rows, frame: read.append(len(rows)) or measure(rows, frame)
    )
    for row in days[-200:]:
        onda.add(row)
        onda.solve()
    assert sum(read) < 2 * len(days)


@settings(max_examples=60)
@given(
    st.integers(0, 10_000),
    st.sampled_from(NORMS),
    st.none() | st.integers(500, 700),
    st.sampled_from([1, 1e4, -1e9]),
)
def test_any_batching_with_ties_and_a_wild_value_equals_a_fresh_solve(seed, kind, window, wild):
    rng = np.random.default_rng(seed)
    days = market(rng, 1400, 3).round(rng.integers(2, 6))
    days[rng.integers(600, 700), 0] *= wild
    spec = spec_for(kind, 3, rng, radius=rng.choice([0, 1e-4, 1e-2]), window=window)
    onda, fresh = Assimilator.from_spec(spec), Assimilator.from_spec(spec)
    for batch in np.split(days, np.unique(rng.integers(550, 1400, 60))):
        onda.add(batch)
        result = onda.solve()
    fresh.add(days)
    expected = fresh.solve()
    slack = 1e-7 * abs(expected.certificate) + result.optimality_gap + expected.optimality_gap
    assert abs(result.certificate - expected.certificate) <= slack
    assert result.status == "optimal" or (wild != 1 and not window)


@given(st.integers(0, 10_000), st.floats(1e-4, 0.3))
def test_the_bands_bound_on_the_deviation_holds_inside_its_reach(seed, drift):
    rng = np.random.default_rng(seed)
    points, pieces = rng.normal(3, 1, (500, 3)), rng.normal(size=(2, 4))
    near = band.Band(points, np.ones(500), pieces, 200)
    moved = pieces + drift * near.reach * rng.normal(size=(2, 4))
    inside, deviation = near.review(moved)
    first, gaps = moved[:, :-1] @ points.T + moved[:, -1:]
    if inside:
        assert (gaps[near.places == band.ABOVE] >= 0).all()
        assert (gaps[near.places == band.BELOW] <= 0).all()
        assert (first + np.maximum(gaps, 0)).std() <= deviation
