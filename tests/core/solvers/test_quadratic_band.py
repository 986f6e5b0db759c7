"""Warm updates of a quadratic, which visit only the atoms near a change of pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_core import Assimilator
from onda_core.solvers.quadratic.dual import QuadraticDual
from tests import oracle
from tests.instances import random_instance

pytestmark = pytest.mark.slow


def stream(kind, seed, count):
    spec, first = random_instance(kind, seed)
    samples = np.random.default_rng(seed).normal(size=(count, spec["dimension"])) + first[0]
    if "support" in spec:  # which leaves samples on the walls
        samples = samples.clip(spec["support"]["lower"], spec["support"]["upper"])
    return spec, samples


def solved(spec, samples):
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    return onda


@given(
    st.sampled_from(["quadratic", "portfolio"]),
    st.integers(0, 10_000),
    st.sampled_from([None, 150, 400]),
    st.sampled_from([1, 1, 7]),
)
def test_each_update_equals_a_solve_afresh(kind, seed, window, batch):
    spec, samples = stream(kind, seed, 400 + 15 * batch)
    onda = solved(spec := spec | {"window": window}, samples[:400])
    while onda.n < len(samples):
        onda.solve()
        onda.add(samples[onda.n : onda.n + batch])
        warm, cold = onda.solve(), solved(spec, samples[: onda.n]).solve()
        assert warm.status == cold.status
        assert warm.certificate == pytest.approx(cold.certificate, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_after_many_updates_is_cvxpys_and_is_attained(seed):
    spec, samples = stream("quadratic", seed, 700)
    onda = solved(spec | {"window": 200}, samples[:200])
    for row in samples[200:]:
        onda.add(row)
        result = onda.solve()
    expected = oracle.solve(spec, samples[-200:], result.radius)
    assert result.certificate == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("wild", [1e6, 1e12, -1e18, 1e30, 1e60])
@pytest.mark.parametrize("column", [2, 7])
def test_a_wild_value_leaves_no_trace(wild, column):
    spec = example_spec("study2") | {"window": 100}
    samples = simulate("study2", np.random.default_rng(0), 215)
    samples[110, column] = wild
    onda = solved(spec, samples[:100])
    for row in samples[100:]:
        onda.add(row)
        steps = list(onda.steps())
        if onda.n > 210:
            best = solved(spec, samples[: onda.n]).solve().certificate
            assert steps[-1].certificate == pytest.approx(best, rel=1e-9)
            assert len(steps) < 100
            for step in steps:
                assert step.certificate >= best - 1e-5
                gap = np.inf if step.optimality_gap is None else step.optimality_gap
                assert step.certificate - gap <= best + 1e-5 + 1e-15 * gap


@pytest.mark.parametrize("tables", [{}, {"compression": {}}, {"window": 5000}])
def test_few_updates_visit_every_atom(tables, monkeypatch):
    samples = simulate("study2", np.random.default_rng(0), 5200)
    onda = solved(example_spec("study2") | tables, samples[:5000])
    onda.solve()
    visits, read = [], QuadraticDual._read_atoms
    monkeypatch.setattr(QuadraticDual, "_read_atoms", lambda dual: visits.append(read(dual)))
    for row in samples[5000:]:
        onda.add(row)
        assert onda.solve().status == "optimal"
    assert len(visits) <= 20


def test_a_singular_problem_that_newton_has_solved_is_not_solved_again():
    spec, samples = stream("singular", 75, 520)
    onda = solved(spec, samples[:500])
    for row in samples[500:]:
        onda.add(row)
        *earlier, result = onda.steps()
        assert result.status == "optimal"
        assert len(earlier) < 200
