"""Estimated shapes, and radii under other norms."""

import numpy as np
import pytest

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_core import Assimilator, MeanCVaR, Transport
from onda_core.loop import Loop
from tests import oracle

CVAR, MAHALANOBIS = {"cost": {"kind": "mean_cvar"}}, {"transport": {"kind": "mahalanobis"}}
FIXED = {"radius": {"kind": "fixed", "value": 0.05}}


def solved(spec, samples):
    onda = Assimilator.from_spec(spec | {"dimension": samples.shape[1]})
    onda.add(samples)
    return onda.solve()


def test_the_estimated_covariance_is_the_documented_one(returns):
    days = returns.to_numpy()[:60, :5]
    fading = 0.5 ** (np.arange(59, -1, -1) / 20)
    weights = 0.25 / 60 + 0.75 * fading / fading.sum()
    covariance = np.cov(days.T, aweights=weights, ddof=0)
    spread = np.sqrt(covariance.diagonal())
    standard, correlation = (days - weights @ days) / spread, covariance / np.outer(spread, spread)
    misses = [((np.outer(row, row) - correlation) ** 2).sum() for row in standard]
    shrinkage = (weights @ misses) * (weights @ weights) / ((correlation - np.eye(5)) ** 2).sum()
    covariance += shrinkage * (np.diag(spread**2) - covariance)
    covariance -= 0.8 / np.linalg.inv(covariance).sum()
    given = CVAR | {"transport": {"kind": "mahalanobis", "covariance": covariance}}
    result = solved(CVAR | MAHALANOBIS | FIXED, days)
    assert result.certificate == pytest.approx(oracle.solve(given, days, 0.05))


def test_with_an_automatic_scale_a_columns_unit_does_not_matter():
    demand, units = simulate("newsvendor", np.random.default_rng(0), 200), np.array([1, 1e4, 1e-3])
    plain, mixed = (
        solved(
            {"cost": {"kind": "newsvendor", "holding": 1 / u, "shortage": 4.3 / u}}
            | {"transport": {"scale": "auto"}},
            demand * u,
        )
        for u in (np.ones(3), units)
    )
    assert (mixed.radius, mixed.certificate) == pytest.approx((plain.radius, plain.certificate))
    assert mixed.decision == pytest.approx(plain.decision * units)


@pytest.mark.parametrize("name", ["mean-cvar", "portfolio", "study2"])
@pytest.mark.parametrize("window", [None, 150])
def test_an_estimated_shape_depends_only_on_the_log(name, window):
    spec = example_spec(name) | MAHALANOBIS | {"radius": {}, "confidence": {}, "window": window}
    samples, onda = simulate(name, np.random.default_rng(1), 330), Assimilator.from_spec(spec)
    for batch in np.array_split(samples, 100):
        onda.add(batch)
        result = onda.solve()
    whole = solved(spec, samples)
    assert (result.status, result.guarantee) == ("optimal", "asymptotic")
    assert (result.radius, result.certificate) == pytest.approx((whole.radius, whole.certificate))


def test_a_snapshot_keeps_the_shape():
    spec = CVAR | MAHALANOBIS | {"dimension": 3, "window": 200}
    samples = simulate("mean-cvar", np.random.default_rng(0), 20_007)
    first, second = Loop.from_spec(spec), Loop.from_spec(spec)
    first.add(samples[:20_003])
    assert second.restore(first.snapshot(b""), b"")
    second.add(samples[20_003:])
    assert second.solve().certificate == pytest.approx(solved(spec, samples).certificate)


@pytest.mark.parametrize("cost", ["mean_cvar", "portfolio"])
@pytest.mark.parametrize("transport", [{"kind": "mahalanobis"}, {"kind": "l2", "scale": "auto"}])
@pytest.mark.parametrize("rows", [1, 2, 4, 150])
def test_a_constant_column_twins_and_fewer_samples_than_columns(cost, transport, rows):
    samples = np.random.default_rng(1).normal(0, 0.01, (rows, 6))
    samples[:, 0], samples[:, 1] = -0.001, samples[:, 2]
    result = solved({"cost": {"kind": cost}, "transport": transport}, samples)
    assert (result.status, result.certificate >= result.empirical_cost) == ("optimal", True)
    if rows > 1:
        assert result.decision[1] == pytest.approx(result.decision[2], abs=1e-4)


@pytest.mark.parametrize("radius", ["bounded", "concentration"])
@pytest.mark.parametrize(
    "transport", [{"kind": "l2", "scale": 7}, {"kind": "mahalanobis"}, {"scale": "auto"}]
)
def test_a_radius_that_is_proved_for_the_1_norm_still_holds_that_ball(radius, transport):
    samples = np.random.default_rng(0).uniform(-1, 1, (400, 3)) * [1, 0.5, 0.1]
    spec = CVAR | {"radius": {"kind": radius}, "support": {"lower": -1, "upper": 1}}
    other = solved(spec | {"transport": transport}, samples)
    worst = oracle.solve(spec, samples, solved(spec, samples).radius, other.decision)
    assert other.certificate >= worst - 1e-8


def test_forced_equal_weights_get_a_note_that_names_the_key(returns):
    days = returns.to_numpy()[:1000]
    assert 'transport.kind = "mahalanobis"' in solved(CVAR, days).notes[-1]
    for tables in (
        MAHALANOBIS,
        {"radius": {"kind": "fixed", "value": 0}},
        {"decision": {"upper": 0.05}},
    ):
        assert not any("equal" in note for note in solved(CVAR | tables, days).notes)


def test_the_object_builds_what_the_table_does(returns):
    onda = Assimilator(MeanCVaR(20), transport=Transport(kind="mahalanobis"))
    onda.add(returns[:200])
    assert (
        onda.solve().certificate == solved(CVAR | MAHALANOBIS, returns.to_numpy()[:200]).certificate
    )


def test_the_rounding_in_a_cash_columns_returns_is_no_variation():
    days = np.random.default_rng(0).normal(0.001, 0.02, (300, 3))
    days[:, 0] = 1e-4
    spec = CVAR | MAHALANOBIS | {"compression": {"kind": "cover", "omega": 0.01}}
    from_prices = solved(spec | {"samples": {"prices": True}}, np.cumprod(1 + days, axis=0))
    assert from_prices.radius == pytest.approx(solved(spec, days[1:]).radius, rel=1e-3)
