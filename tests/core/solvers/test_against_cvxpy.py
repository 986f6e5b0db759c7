"""One set of checks that every cost passes, under every method that supports it."""

from itertools import islice, pairwise

import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from onda_core import Assimilator
from onda_core.model.costs.custom import CustomCost
from onda_core.spec.parse import parse_spec
from tests import oracle
from tests.instances import KINDS, PAIRS, random_instance

pytestmark = pytest.mark.slow

CASES = [(*pair, seed) for pair in PAIRS for seed in range(8 if pair[1] else 14)]


def solved(spec, samples):
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    return onda, onda.solve()


def radius_of(spec):
    return spec["radius"]["value"]


def close(value):
    return pytest.approx(value, rel=1e-6, abs=3e-8)


def expected_cost(spec, result, atoms, weights):
    x = np.append(result.decision, list(result.auxiliary.values()))
    return weights @ parse_spec(spec).build()["cost"].value(x, atoms)


@pytest.mark.parametrize(("kind", "transport", "seed"), CASES)
def test_optimum_bounds_and_worst_case(kind, transport, seed):
    spec, samples = random_instance(kind, seed, transport)
    best = oracle.solve(spec, samples, radius_of(spec))
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    updates = list(onda.steps())
    result = updates[-1]
    if best == -np.inf:
        assert (result.status, "unbounded" in result.message) == ("failed", True)
        return
    assert result.status == "optimal"
    assert result.certificate == close(best)
    some = updates[0], updates[len(updates) // 2], result
    worsts = oracle.worst_cases(spec, samples, radius_of(spec), [u.decision for u in some])
    for update, worst in zip(some, worsts, strict=True):
        assert update.certificate >= worst - 1e-8 * (1 + abs(worst))
    for update in updates:
        if update.optimality_gap is not None:
            assert update.certificate - update.optimality_gap <= best + 1e-7 * (1 + abs(best))
        assert_feasible(spec.get("decision", {}), update.decision)

    atoms, weights = onda.worst_case()
    whiten = np.linalg.inv(oracle.basis(spec.get("transport", {}), samples.shape[1])).T
    norm = {"l2": "euclidean", "mahalanobis": "euclidean", "linf": "chebyshev"}.get(transport)
    distances = cdist(samples @ whiten, atoms @ whiten, norm or "cityblock")
    moved = ot.emd2(np.full(len(samples), 1 / len(samples)), weights, distances)
    assert moved <= radius_of(spec) * (1 + 1e-6) + 1e-12
    walls = {} if norm else spec.get("support", {})
    assert (atoms >= walls.get("lower", -np.inf)).all()
    assert (atoms <= walls.get("upper", np.inf)).all()
    assert expected_cost(spec, result, atoms, weights) == pytest.approx(best, rel=1e-5, abs=1e-6)


def assert_feasible(limits, x):
    assert (x >= limits.get("lower", -np.inf)).all()
    assert (x <= limits.get("upper", np.inf)).all()
    if "A_ub" in limits:
        assert (limits["A_ub"] @ x <= limits["b_ub"] + 1e-9).all()
    if "A_eq" in limits:
        assert limits["A_eq"] @ x == pytest.approx(limits["b_eq"], abs=1e-9)


@settings(max_examples=120)
@given(st.sampled_from(PAIRS), st.integers(0, 10_000), st.integers(1, 6))
def test_streaming_equals_batch_even_if_interrupted(pair, seed, patience):
    spec, samples = random_instance(pair[0], seed, pair[1], constrained=True, largest=15)
    onda = Assimilator.from_spec(spec)
    for row in samples:
        onda.add(row)
        list(islice(onda.steps(), patience))
    assert onda.solve().certificate == close(solved(spec, samples)[1].certificate)


@given(st.sampled_from(PAIRS), st.integers(0, 10_000))
def test_certificate_rises_with_the_radius(pair, seed):
    spec, samples = random_instance(pair[0], seed, pair[1], constrained=True)
    radii = ({"kind": "fixed", "value": value} for value in (0, 0.01, 0.3, 5))
    values = [solved(spec | {"radius": radius}, samples)[1].certificate for radius in radii]
    assert all(low <= high + 1e-7 * (1 + abs(high)) for low, high in pairwise(values))


@pytest.mark.parametrize(("kind", "transport"), PAIRS)
def test_a_window_equals_its_last_samples(kind, transport):
    spec, _ = random_instance(kind, 3, transport, support=False, constrained=True)
    samples = (
        np.random.default_rng(0).normal(size=(90, spec["dimension"]))
        + np.linspace(0, 3, 90)[:, None]
    )
    onda = Assimilator.from_spec(spec | {"window": 20})
    for row in samples:
        onda.add(row)
        result = onda.solve()
    assert (result.n, result.n_used, result.atoms) == (90, 20, 20)
    assert result.certificate == close(oracle.solve(spec, samples[-20:], radius_of(spec)))


@pytest.mark.parametrize(("kind", "transport", "seed"), [case for case in CASES if case[2] < 4])
def test_evaluate_certifies_any_decision_and_changes_nothing(kind, transport, seed):
    spec, samples = random_instance(kind, seed, transport, constrained=True)
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    start = next(onda.steps()).decision
    result = onda.solve()
    mine = (start + result.decision) / 2
    evaluated = onda.evaluate(mine)
    assert evaluated.certificate == close(oracle.solve(spec, samples, radius_of(spec), mine))
    assert evaluated.optimality_gap == pytest.approx(
        evaluated.certificate - result.certificate, abs=1e-5
    )
    assert onda.solve() == result


@pytest.mark.parametrize(
    ("kind", "seed"), [(k, s) for k in ("quadratic", "linear", "portfolio") for s in range(8)]
)
@pytest.mark.parametrize("transport", [None, "mahalanobis"])
def test_the_general_path_on_costs_with_a_known_answer(kind, seed, transport):
    spec, samples = random_instance(kind, seed, transport)
    if kind == "portfolio":  # a user's cost cannot say that its weights sum to one
        d = spec["dimension"]
        spec["cost"] = {"kind": "quadratic", "B": -np.eye(d), "C": -np.eye(d)}
        spec["decision"] = {"lower": 0, "A_eq": np.ones((1, d)), "b_eq": np.ones(1)}
    arguments = parse_spec(spec).build()
    onda = Assimilator(**arguments | {"cost": CustomCost(arguments["cost"])})
    onda.add(samples)
    result, best = onda.solve(), oracle.solve(spec, samples, radius_of(spec))
    assert result.status == ("failed" if best == -np.inf else "optimal")
    assert best == -np.inf or result.certificate == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("kind", "seed"), [(k, s) for k in KINDS[:4] for s in range(4)])
def test_reference_certifies_a_decision_to_its_tolerance(kind, seed):
    spec, samples = random_instance(kind, seed, support=False, constrained=True, largest=10)
    spec["radius"]["value"] = radius = (0.0, 0.05, 0.5, 2.0)[seed]
    decision = solved(spec, samples)[1].decision
    onda = Assimilator.from_spec(
        spec | {"solver": {"method": "reference", "certificate_tolerance": 1e-5}}
    )
    onda.add(samples)
    worst = oracle.solve(spec, samples, radius, decision)
    assert -1e-8 <= onda.evaluate(decision).certificate - worst <= 1e-5 + 1e-8


@pytest.mark.parametrize("rule", ["harmonic", "constant"])
@pytest.mark.parametrize("kind", ["quadratic", "portfolio"])
def test_reference_streams_toward_the_optimum(kind, rule):
    spec, samples = random_instance(kind, 5, support=False, constrained=True, largest=6)
    spec["radius"]["value"] = 0.3
    solver = {
        "method": "reference",
        "step_rule": rule,
        "decision_tolerance": 1e-4,
        "max_iterations": 300,
    }
    onda = Assimilator.from_spec(spec | {"solver": solver})
    for half in np.array_split(np.vstack([samples, samples + 0.5]), 2):
        onda.add(half)
        updates = list(onda.steps())
    best = oracle.solve(spec, np.vstack([samples, samples + 0.5]), 0.3)
    assert all(a.certificate >= b.certificate - 1e-12 for a, b in pairwise(updates))
    assert best - 1e-8 <= updates[-1].certificate <= best + 0.02
    assert (updates[-1].status == "optimal") == (updates[-1].optimality_gap <= 1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("kind", ["quadratic", "linear", "mean_cvar", "newsvendor", "max_affine"])
@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_matter(kind, scale, seed):
    spec, samples = random_instance(kind, seed, support=True, constrained=True)
    expected = solved(spec, samples)[1].certificate
    cost, limits = spec["cost"], spec["decision"]
    spec["radius"]["value"] *= scale
    spec["support"] = {side: value * scale for side, value in spec["support"].items()}
    if kind != "mean_cvar":  # x is in the data's units too
        spec["decision"] = {k: v if k.startswith("A") else v * scale for k, v in limits.items()}
    for term in cost.get("pieces", [cost]):
        term |= {
            k: term[k] * scale ** (1 + (k == "constant"))
            for k in ("a", "c", "constant")
            if k in term
        }
    result = solved(spec, samples * scale)[1]
    assert result.status == "optimal"
    assert result.certificate / scale ** (1 if kind in ("mean_cvar", "newsvendor") else 2) == close(
        expected
    )


@pytest.mark.parametrize("kind", ["portfolio", "mean_cvar", "newsvendor"])
@pytest.mark.parametrize("rows", [3, 30])
def test_constant_and_identical_columns_and_few_rows(kind, rows):
    samples = np.random.default_rng(1).lognormal(size=(rows, 5))
    samples[:, 0], samples[:, 1], samples[:, 4] = 2.0, samples[:, 2], 0.0
    cost = {"kind": kind} | ({"holding": 1, "shortage": 3} if kind == "newsvendor" else {})
    spec = {"dimension": 5, "cost": cost, "radius": {"kind": "fixed", "value": 0.1}}
    result = solved(spec, samples)[1]
    assert (result.status, result.certificate) == (
        "optimal",
        close(oracle.solve(spec, samples, 0.1)),
    )
