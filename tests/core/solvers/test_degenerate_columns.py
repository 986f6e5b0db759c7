"""Columns that are constant, nearly so, duplicated or wildly scaled."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from onda_core import Assimilator, SolverError
from onda_core.solvers.method import Bounds

pytestmark = pytest.mark.slow

COSTS = ["quadratic", "mean_cvar", "mean", "newsvendor", "max_affine"]
TRANSPORTS = ["l1", "l1 auto", "l2", "l2 auto", "linf", "linf auto", "mahalanobis"]
FORECASTS = ["none", "given", "seasonal", "volatility"]
N = 120
# Each gives a column's N + 1 values and their forecasts, from the column beside it.
COLUMNS = {
    "zero": lambda rng, other: (0 * other, 0 * other),
    "constant": lambda rng, other: (0 * other + 10.0 ** rng.integers(-4, 5),) * 2,
    "nearly constant": lambda rng, other: (
        3 + rng.normal(0, 10.0 ** rng.integers(-15, -5), N + 1),
        0 * other + 3,
    ),
    "exact but for rounding": lambda rng, other: (
        (k := rng.integers(1, 40, N + 1) * 10.0 ** rng.integers(-4, 1)) * 12 / 10,
        k * 1.2,
    ),
    "exact in single precision": lambda rng, other: (
        k := rng.uniform(1, 4, N + 1),
        k.astype(np.float32).astype(float),
    ),
    "duplicated": lambda rng, other: (other, 0 * other),
    "tiny": lambda rng, other: (rng.normal(0, 10.0 ** rng.integers(-12, -3), N + 1), 0 * other),
    "huge": lambda rng, other: (rng.normal(0, 10.0 ** rng.integers(2, 6), N + 1), 0 * other),
}
B, C = np.eye(3), np.diag([0.0, 0.1, 0.1])
PIECES = [{"B": -B}, {"B": [[1, 0, 0], [0, 2, 0], [1, 0, 1]], "constant": -1}, {"a": [1, -1, 0]}]
SPECS = {
    "quadratic": {"cost": {"kind": "quadratic", "A": B, "B": B, "C": -C}},
    "mean_cvar": {"cost": {"kind": "mean_cvar"}},
    "mean": {"cost": {"kind": "mean_cvar", "risk_aversion": 0}},
    "newsvendor": {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}},
    "max_affine": {
        "cost": {"kind": "max_affine", "pieces": PIECES},
        "decision": {"lower": -1, "upper": 1},
    },
}


def suits(cost, transport):
    kind = transport.split()[0]
    return kind == "l1" or (cost != "newsvendor" and (cost, kind) != ("quadratic", "linf"))


def costs(kind, result, atoms):
    x = result.decision
    if kind == "quadratic":
        return x @ x + atoms @ x - (atoms @ C * atoms).sum(axis=1)
    if kind == "newsvendor":
        return np.maximum(x - atoms, 4 * (atoms - x)).sum(axis=1)
    if kind == "max_affine":
        second = atoms @ (x @ PIECES[1]["B"]) - 1
        return np.maximum(np.maximum(-atoms @ x, second), x[0] - x[1])
    losses, threshold = -atoms @ x, result.auxiliary["threshold"]
    return losses + (kind == "mean_cvar") * (threshold + np.maximum(losses - threshold, 0) / 0.05)


def solved(spec, samples, means=None):
    onda = Assimilator.from_spec(spec | {"dimension": samples.shape[1]})
    onda.add(samples[:-1], forecasts=None if means is None else means[:-1])
    if means is not None:
        onda.expect(means[-1])
    return onda.solve()


def check(cost, transport, forecast, column, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(0.1, 1, (N + 1, 2)) @ [[1, 0.7], [0, 1]] * rng.choice([0.01, 1])
    (values, expected), place = COLUMNS[column](rng, noise[:, 0]), rng.integers(3)
    samples, means = np.insert(noise, place, values, 1), np.insert(0 * noise, place, expected, 1)
    spec = SPECS[cost] | {
        "transport": dict(zip(("kind", "scale"), transport.split(), strict=False)),
        "forecast": {"kind": forecast},
    }
    result = solved(spec, samples, means if forecast == "given" else None)
    assert result.status == "optimal", (result.message, result.certificate, result.optimality_gap)
    assert result.certificate >= result.empirical_cost
    assert result.confidence, result.message
    if forecast in ("none", "given"):
        atoms = (samples + (forecast == "given") * (means[-1] - means))[:-1]
        each = costs(cost, result, atoms)
        rounding = 1e-9 * np.abs(each).mean() + 1e-13 * np.abs(atoms).max()
        assert result.empirical_cost == pytest.approx(each.mean(), rel=0, abs=rounding)


@settings(max_examples=150)
@given(*map(st.sampled_from, (COSTS, TRANSPORTS, FORECASTS, list(COLUMNS))), st.integers(0, 99))
def test_the_answer_is_optimal_and_not_below_its_plain_average(
    cost, transport, forecast, column, seed
):
    assume(suits(cost, transport))
    check(cost, transport, forecast, column, seed)


def test_rounding_in_an_exact_forecast_does_not_move_the_certificate():
    rng, spec = np.random.default_rng(0), {"transport": {"kind": "mahalanobis"}}
    spec |= SPECS["quadratic"] | {"forecast": {"kind": "given"}}
    crates, noise = rng.integers(1, 40, N + 1) * 0.1, rng.normal(size=(N + 1, 2))
    means = np.insert(0 * noise, 0, crates * 1.2, 1)
    rounded, exact = (np.insert(noise, 0, k, 1) for k in (crates * 12 / 10, crates * 1.2))
    assert (rounded != exact).any()
    assert solved(spec, rounded, means) == solved(spec, exact, means)


def test_a_constant_column_keeps_its_term():
    noise = np.random.default_rng(0).normal(1, 1, (N + 1, 2)) @ [[1, 0.7], [0, 1]]
    cost = {"kind": "quadratic", "A": B, "B": np.diag([1.0, 1, 0]), "C": -np.diag([1, 1, 1e-7])}
    spec = {"transport": {"kind": "mahalanobis"}, "radius": {"kind": "fixed", "value": 0}}
    result = solved(spec | {"cost": cost}, np.insert(noise, 2, 1e4, 1))
    best = -(noise[:-1].mean(axis=0) ** 2).sum() / 4 - (noise[:-1] ** 2).sum() / N - 10
    assert result.certificate == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("transport", ["l1", "l2", "mahalanobis"])
def test_cash_without_risk_aversion_is_solved_and_gets_a_confidence(transport):
    spec = {"transport": {"kind": transport}, "decision": {"step": 0.1, "upper": 0.4}}
    for seed in range(3):
        returns = np.insert(np.random.default_rng(seed).normal(0.001, 0.01, (200, 4)), 4, 0, 1)
        result = solved(SPECS["mean"] | spec, returns)
        assert (result.status, result.confidence) == ("optimal", 0.95)


@pytest.mark.parametrize("transport", ["l1", "l2", "linf", "mahalanobis"])
def test_an_optimum_of_exactly_zero_is_optimal(transport):
    losers = np.insert(np.random.default_rng(1).normal(-0.01, 0.01, (200, 2)), 2, 0, 1)
    for kind in ("mean", "mean_cvar", "max_affine"):
        spec = {"transport": {"kind": transport}, "radius": {"kind": "fixed", "value": 0}}
        result = solved(SPECS[kind] | spec, losers * (0 if kind == "max_affine" else 1))
        assert (result.status, result.certificate) == ("optimal", pytest.approx(0, abs=1e-9))


def test_the_last_guard_lifts_rounding_and_refuses_more():
    bounds = Bounds(np.zeros(1), upper=1.0, attained=1.0, lower=1.0, empirical=1.0, size=1.0)
    assert bounds.not_below(1 + 1e-12).upper == 1 + 1e-12
    with pytest.raises(SolverError):
        bounds.not_below(1.001)


def test_a_solver_that_understates_is_never_published(monkeypatch):
    monkeypatch.setattr(
        "onda_core.solvers.newsvendor.solver.Bounds",
        lambda x, upper, *rest: Bounds(x, upper / 2, *rest),
    )
    spec = SPECS["newsvendor"] | {"radius": {"kind": "fixed", "value": 0.1}}
    result = solved(spec, np.arange(30.0)[:, None])
    assert (result.status, result.certificate) == ("failed", None)
