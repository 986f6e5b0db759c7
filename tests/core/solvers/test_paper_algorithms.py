"""The paper's algorithms, one at a time."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from app.examples import example_spec
from onda_core import Assimilator, Quadratic, Solver, Support
from onda_core.loop import Loop
from onda_core.model.ball import Ball
from onda_core.solvers.paper.cgen import CertificateGenerator
from onda_core.solvers.paper.frank_wolfe import away_step_frank_wolfe, frank_wolfe
from onda_core.solvers.paper.point_search import Vertex, search_gap, search_vertices
from onda_core.solvers.paper.subgradient import step_length
from tests import oracle

COST = {"kind": "quadratic", "A": [[1.0]], "B": [[1.0, -2.0]], "C": [[-1.0, 0.3], [0.3, -0.5]]}


def ball(points, radius, counts=None, **support):
    counts = np.ones(len(points)) if counts is None else counts
    return Ball(points, counts, radius, Support(**support).build(points.shape[1]))


def test_point_search_returns_every_steepest_corner_or_none():
    assert search_vertices(np.array([[1.0, -3], [3, 0]])) == [Vertex(0, 1, -1), Vertex(1, 0, 1)]
    assert search_vertices(np.zeros((2, 2))) == []


@given(st.integers(0, 10_000), st.sampled_from([None, 3.0]))
def test_point_search_gap_is_the_linear_programme(seed, wall):
    rng = np.random.default_rng(seed)
    points, gradients = rng.uniform(-2, 2, (2, 4, 2))
    region = ball(
        points, rng.uniform(0.1, 4), rng.uniform(1, 3, 4), lower=wall and -wall, upper=wall
    )
    weights = np.tile(region.weights.repeat(2), 2)
    rooms = np.r_[(wall - points).ravel(), (points + wall).ravel()] if wall else [None] * 16
    gains = weights * np.r_[gradients.ravel(), -gradients.ravel()]
    best = linprog(-gains, [weights], [region.radius], bounds=[(0, room) for room in rooms])
    price = -best.ineqlin.marginals[0]
    assert search_gap(region, 0 * points, gradients, price) == pytest.approx(-best.fun)
    assert search_gap(region, 0 * points, gradients, rng.uniform(0, 3)) >= -best.fun - 1e-12


def iterations(method, target, tolerance):
    point = np.array([0.0, 0, 0, 1])
    gaps = islice(method(lambda p: target - p, point), 3000)
    return next((k for k, gap in enumerate(gaps) if gap <= tolerance), None), point


@pytest.mark.parametrize("method", [frank_wolfe, away_step_frank_wolfe])
def test_both_find_an_interior_optimum(method):
    target = np.array([0.1, 0.2, 0.3, 0.4])
    assert iterations(method, target, 1e-10)[1] == pytest.approx(target, abs=1e-8)


def test_away_steps_end_the_zig_zag_on_a_face():
    target = np.array([0.5, 0.3, 0.2, -0.1])
    count, point = iterations(away_step_frank_wolfe, target, 1e-10)
    assert count < 100
    assert point == pytest.approx([0.5, 0.3, 0.2, 0], abs=1e-8)
    assert iterations(frank_wolfe, target, 1e-10)[0] is None


def generator():
    cost = Quadratic(**{key: value for key, value in COST.items() if key != "kind"})
    return CertificateGenerator(cost, Solver(certificate_tolerance=1e-7))


@pytest.mark.parametrize("radius", [0.5, 50])
def test_every_iterate_of_weighted_c_gen_brackets_the_worst_case(radius):
    rng = np.random.default_rng(0)
    region, x = ball(rng.normal(size=(6, 2)), radius, rng.uniform(0.5, 4, 6)), np.array([0.7])
    worst = oracle.solve({"cost": COST}, region.points, radius, x, region.weights)
    found = [estimate for estimate in generator().run(region, x) if estimate]
    assert len(found) > 3
    assert all(estimate.value - 1e-9 <= worst <= estimate.upper + 1e-9 for estimate in found)
    assert found[-1].gap <= 1e-7


def test_candidates_carry_over_and_save_subproblems():
    points, x = np.random.default_rng(0).normal(size=(41, 2)), np.array([0.7])
    warm, cold = generator(), generator()
    list(warm.run(ball(points[:40], 0.5), x))
    before, warm.subproblems = list(warm.candidates), 0
    for one in (warm, cold):
        list(one.run(ball(points, 0.5), x))
    assert warm.candidates[: len(before)] == before
    assert warm.subproblems < cold.subproblems


def test_step_rules():
    assert [step_length(Solver(), 6, i) for i in (1, 2, 3)] == [6, 3, 2]
    assert step_length(Solver(step_rule="constant", max_iterations=8), 6, 5) == 2


def test_reuse_saves_subproblems_and_the_bound_stays_true():
    samples, counts = np.random.default_rng(0).normal(size=(8, 2)) + 1, []
    for reuse in (1e-6, 1e-2):
        solver = {"method": "reference", "certificate_tolerance": 1e-6, "reuse_tolerance": reuse}
        spec = {"cost": COST, "radius": {"kind": "fixed", "value": 0.5}, "solver": solver}
        onda = Loop.from_spec(spec)
        onda.add(samples)
        result = onda.solve()
        assert (
            0
            <= result.certificate - oracle.solve(spec, samples, 0.5, result.decision) + 1e-9
            <= 2e-6
        )
        counts.append(onda.solver.method.subproblems)
    assert counts[1] < counts[0]


def test_a_short_step_is_not_called_optimal():
    solver = {"method": "reference", "diameter": 1e-5, "decision_tolerance": 1e-4}
    onda = Assimilator.from_spec(
        example_spec("study1") | {"decision": {"initial": [5]}, "solver": solver}
    )
    onda.add([1, 2, 3])
    result = onda.solve()
    assert (result.status, result.optimality_gap) == ("stopped", pytest.approx(25, rel=1e-3))


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_termination_freezes_the_decision_but_keeps_certifying(method):
    samples = np.random.default_rng(0).uniform(0, 1, (40, 2))
    spec = {
        "cost": COST,
        "radius": {"kind": "concentration"},
        "confidence": {"kind": "constant"},
        "solver": {"target_margin": 1.8, "method": method, "decision_tolerance": 1e-3},
    }
    onda, results = Assimilator.from_spec(spec), []
    for rows in np.split(samples, 8):
        onda.add(rows)
        results.append(onda.solve())
    first = next(k for k, result in enumerate(results) if result.status == "final")
    assert 0 < first < 7
    slopes = 2 * samples[: results[first].n] @ COST["C"] + results[first].decision @ COST["B"]
    assert 2 * np.abs(slopes).max() * results[first].radius <= 1.8
    last = results[-1]
    assert (last.status, last.n, last.decision) == ("final", 40, results[first].decision)
    assert last.certificate == pytest.approx(
        oracle.solve(spec, samples, last.radius, last.decision), abs=1e-4
    )
