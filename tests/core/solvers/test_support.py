"""Formulas and limits inside a support, and a programme whose numbers change."""

import numpy as np
import pytest
from scipy.optimize import linprog

from onda_core import Assimilator
from onda_core.loop import Loop
from onda_core.solvers.method import best_so_far
from onda_core.solvers.piecewise.programme import Programme
from onda_core.solvers.table import solver_for
from tests import formulas
from tests.core.test_formula_solutions import solved, with_limits_that_bind

pytestmark = pytest.mark.slow
DEMAND = np.random.default_rng(0).poisson(20, (120, 2)) * 1.0
SHOP = {"columns": ["a", "b"], "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}


def random_problem(seed):
    """Each side of each column is open, tight on the samples, or a little beyond them."""
    spec, samples, terms = formulas.random_problem(5 * seed + seed % 2)
    rng, samples = np.random.default_rng(seed), samples[:12]
    room = rng.choice([np.inf, 0.0, 0.5], (2, samples.shape[1]))
    lower, upper = samples.min(axis=0) - room[0], samples.max(axis=0) + room[1]
    spec["support"] = {"lower": lower.tolist(), "upper": upper.tolist()}
    spec["radius"]["value"] = float(rng.choice([0.05, 0.4, 3.0]))
    spec["decision"].pop("step", None)
    return spec, samples, terms


@pytest.mark.parametrize("first", [0, 20, 40, 60, 500, 580])
def test_random_problems_agree_with_cvxpy(first):
    gains = []
    for seed in range(first, first + 20):
        spec, samples, terms = random_problem(seed)
        with_limits_that_bind(spec, samples, seed)
        (onda, result), expected = solved(spec, samples), formulas.solve(spec, samples, terms)
        if expected == np.inf:
            assert (result.status, result.decision) == ("failed", None), seed
            continue
        assert result.status == "optimal", (seed, result.message)
        assert result.certificate == pytest.approx(expected, rel=1e-6, abs=1e-6), seed
        check_worst_case(onda, result, spec, samples, terms[0])
        gains.append(formulas.solve(spec | {"support": None}, samples, terms) - expected)
    assert sum(gain > 1e-3 for gain in gains) >= 4  # so the support did matter


def check_worst_case(onda, result, spec, samples, terms):
    """The distribution lies in the support and in the ball, and costs what was certified."""
    atoms, weights = onda.worst_case()
    assert (spec["support"]["lower"] <= atoms).all()
    assert (atoms <= spec["support"]["upper"]).all()
    points, x = np.column_stack([atoms, np.ones(len(atoms))]), np.append(result.decision, 1)
    costs = sum(np.max([points @ piece.T @ x for piece in term], axis=0) for term in terms)
    assert weights @ costs == pytest.approx(result.certificate, rel=1e-4, abs=1e-4)

    scale, (k, n) = spec["transport"].get("scale", 1.0), (len(atoms), len(samples))
    distances = (np.abs(atoms[:, None] - samples) / scale).sum(axis=2)
    shares = np.kron(np.eye(k), np.ones(n)), np.kron(weights, np.eye(n))
    sides = np.append(np.ones(k), np.full(n, 1 / n))
    moved = linprog((weights[:, None] * distances).ravel(), A_eq=np.vstack(shares), b_eq=sides)
    assert moved.fun <= spec["radius"]["value"] * (1 + 1e-5)


def fed(spec, samples=DEMAND):
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    return onda.solve()


@pytest.mark.parametrize("radius", [{"kind": "fixed", "value": 100}, {"kind": "bounded"}, {}])
def test_a_limit_that_never_binds_changes_nothing(radius):
    spec = SHOP | {"support": {"lower": 0, "upper": 80}, "radius": radius}
    free, limited = fed(spec), fed(spec | {"limit": [{"formula": "sum(x)", "at_most": 1e6}]})
    assert limited.certificate == pytest.approx(free.certificate)
    assert limited.decision == pytest.approx(free.decision)
    assert (limited.confidence, limited.notes) == (free.confidence, free.notes)


@pytest.mark.parametrize("radius", [{"kind": "fixed", "value": 5}, {"kind": "bounded"}, {}])
@pytest.mark.parametrize("least", [0.0, 2.0])
def test_a_limit_that_the_support_makes_safe_is_met(radius, least):
    """Selling the least that the wind can give never falls short."""
    spec = {
        "columns": ["wind"],
        "cost": {"kind": "formula", "formula": "-firm"},
        "decision": {"names": ["firm"], "lower": 0},
        "support": {"lower": least, "upper": 10},
        "limit": [{"formula": "firm - wind", "tail": 0.05, "at_most": 0}],
        "radius": radius,
    }
    wind = np.random.default_rng(1).normal(4, 3, (200, 1)).clip(least, 10)
    result = fed(spec, wind)
    assert (result.status, result.decision[0]) == ("optimal", pytest.approx(least, abs=1e-9))


def test_a_calibrated_radius_buys_its_margin_though_the_support_is_in_the_way():
    """The steep side has next to no room, so the same margin takes a larger radius."""
    spec = SHOP | {"limit": [{"formula": "sum(pos(sample - x))", "at_most": 1e3}]}
    samples = DEMAND.clip(0, 22)
    free, held = fed(spec, samples), fed(spec | {"support": {"upper": 22}}, samples)
    margins = [result.certificate - result.empirical_cost for result in (free, held)]
    assert margins[1] == pytest.approx(margins[0], rel=0.1)
    assert held.radius > 2 * free.radius


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({}, None),
        ({"transport": {"kind": "l2"}}, 'under transport.kind = "l2"'),
        ({"transport": {"kind": "l2"}, "radius": {"kind": "fixed", "value": 0}}, None),
        ({"inventory": {}}, "left after the stock"),
        ({"inventory": {}, "support": {"lower": 0}}, None),  # the worst case goes up anyway
        (
            {"limit": [{"formula": "+".join(["abs(a - sum(x))"] * 7), "at_most": 1e4}]},
            "for 'limit 1', whose maxima share columns",
        ),
    ],
)
def test_a_note_says_where_the_support_is_ignored(tables, words):
    result = fed(SHOP | {"support": {"lower": 0, "upper": 80}} | tables)
    notes = [note for note in result.notes if "inside the support" in note]
    assert [words in note for note in notes] == ([True] if words else [])


def test_other_coefficients_and_right_hand_sides_keep_the_programme(monkeypatch):
    def problem_with(price, room, unmet):
        cost = f"sum(max(x - sample, {price}*(sample - x))) + {price / 9}*pos(a + b - sum(x))"
        spec = SHOP | {"cost": {"kind": "formula", "formula": cost}}
        spec["decision"] = {"lower": 0, "constraints": [f"sum(x) <= {room}"]}
        spec["limit"] = [{"formula": "sum(pos(sample - x))", "at_most": unmet}]
        return Loop.from_spec(spec | {"support": {"lower": 0, "upper": 50}}).model.problem

    def optimum(method):
        *_, bounds = best_so_far(method.steps(ball))
        assert bounds.upper - bounds.lower < 1e-7
        return bounds.upper

    problems = [problem_with(*own) for own in [(4, 46, 9), (4, 44, 9), (1, 60, 2), (6, 45, 9)]]
    ball = problems[0].ball_around(DEMAND).with_radius(0.3)
    expected = [optimum(solver_for(problem)) for problem in problems]
    made, make = [], Programme.__init__
    monkeypatch.setattr(Programme, "__init__", lambda *given: made.append(make(*given)))
    method, found = solver_for(problems[0]), []
    for problem in problems:
        assert method.revise(problem)
        found.append(optimum(method))
    assert found == pytest.approx(expected, rel=1e-9)
    assert len(set(np.round(found, 3))) == len(problems)
    assert len(made) == 1


@pytest.mark.parametrize("formula", ["x + sample", "x*sample", "x + abs(sample)"])
@pytest.mark.parametrize("limit", [[], [{"formula": "x", "at_most": 3}]])
def test_a_cost_with_no_least_value_is_called_unbounded(formula, limit):
    spec = {"dimension": 1, "cost": {"kind": "formula", "formula": formula}, "limit": limit}
    assert "unbounded" in fed(spec | {"radius": {"kind": "fixed", "value": 0.1}}, [10]).message
