"""Loose limits, large constants and mixed units must not loosen what is published."""

import numpy as np
import pytest

from onda_core import Assimilator, DecisionError
from onda_core.model.programmes import Polyhedron, minimise_linear
from tests import oracle

RNG = np.random.default_rng


def solved(spec, samples, radius=None):
    onda = Assimilator.from_spec(
        spec | ({"radius": {"kind": "fixed", "value": radius}} if radius else {})
    )
    onda.add(samples)
    return onda, onda.solve()


@pytest.mark.parametrize("bound", [1e6, 1e12, 1e20])
@pytest.mark.parametrize(
    "cost",
    [
        {
            "kind": "max_affine",
            "pieces": [{"B": [[1, 0, 0]], "constant": -1}, {"B": [[-1, 0, 0]], "constant": 1}],
        },
        {
            "kind": "quadratic",
            "A": np.diag([1, 0]),
            "B": [[1, 0, 0], [0, 0, 1]],
            "a": [0, -1],
            "C": -np.diag([1, 1, 0]),
        },
    ],
)
def test_a_loose_bound_changes_nothing(cost, bound):
    samples = RNG(0).normal(1, 0.1, (20, 3))
    result = solved({"cost": cost, "decision": {"lower": -bound, "upper": bound}}, samples, 0.1)[1]
    assert (result.status, result.certificate) == (
        "optimal",
        pytest.approx(oracle.solve({"cost": cost}, samples, 0.1)),
    )


@pytest.mark.parametrize("wall", [1e4, 1e5, 1e6, 1e7])
def test_a_loose_support_changes_nothing(wall):
    spec = {"dimension": 3, "cost": {"kind": "mean_cvar"}}
    for seed in range(8):
        samples = RNG(seed).normal(0, 0.01, (200, 3))
        result = solved(spec | {"support": {"lower": -wall, "upper": wall}}, samples, 0.001)[1]
        assert (result.status, result.certificate) == (
            "optimal",
            pytest.approx(solved(spec, samples, 0.001)[1].certificate),
        )


@pytest.mark.parametrize(
    "limits",
    [{"A_ub": [[-1, 0, 0]], "b_ub": [0]}, {"A_eq": [[1, 1, 0], [1, -1, 0]], "b_eq": [0, 0]}],
)
@pytest.mark.parametrize("seed", range(4))
def test_rows_that_hold_entries_at_zero(limits, seed):
    spec = {
        "cost": {"kind": "quadratic", "A": np.eye(3), "B": np.eye(3), "C": -np.eye(3)},
        "decision": limits,
    }
    samples = RNG(seed).normal(1, 1, (20, 3))
    result = solved(spec, samples, 0.1)[1]
    assert (result.status, result.certificate) == (
        "optimal",
        pytest.approx(oracle.solve(spec, samples, 0.1)),
    )


def test_a_constant_does_not_change_the_calibrated_radius():
    samples, cost = (
        RNG(0).normal(size=(300, 3)) * [1, 0.01, 0.01],
        {"kind": "quadratic", "A": [[1]], "c": [1, 0, 0]},
    )
    plain, lifted = (
        solved({"cost": cost | {"constant": constant}}, samples)[1] for constant in (0, 1e7)
    )
    assert lifted.radius == pytest.approx(plain.radius, rel=1e-4)


@pytest.mark.parametrize("scale", [1e6, 1e9, 1e12])
def test_the_lower_bound_holds_for_items_in_very_different_units(scale):
    spec, samples = (
        {"dimension": 2, "cost": {"kind": "newsvendor", "holding": 1, "shortage": 3}},
        RNG(0).normal(10, 1, (41, 2)),
    )
    onda, result = solved(spec, samples * [scale, 1], 0.1)
    best = onda.evaluate(np.quantile(samples, 0.75, axis=0) * [scale, 1]).certificate
    assert result.certificate - result.optimality_gap <= best * (1 + 1e-14)


def test_a_large_entry_does_not_excuse_a_small_one():
    spec = {
        "dimension": 2,
        "cost": {"kind": "newsvendor", "holding": 1, "shortage": 3},
        "decision": {"upper": [2e9, 5]},
    }
    with pytest.raises(DecisionError, match="entry 2"):
        solved(spec, [[1e9, 3]], 0.1)[0].evaluate([1e9, 50])


def test_an_unfinished_decision_is_not_frozen():
    spec = {
        "dimension": 3,
        "cost": {"kind": "newsvendor", "holding": 1, "shortage": 3},
        "decision": {"A_ub": np.ones((40, 3)), "b_ub": np.full(40, 1e4)},  # for the general path
        "solver": {"target_margin": 1, "max_iterations": 1},
    }
    assert solved(spec, RNG(0).lognormal(4, 1, (500, 3)), 0.01)[1].status == "stopped"


TINY = 1e-310
EXTREMES = [
    ({"kind": "newsvendor", "holding": 1, "shortage": TINY}, {}, 0.0),
    (
        {"kind": "newsvendor", "holding": 2.5, "shortage": TINY},
        {"decision": {"budget": 1e30}},
        2.5e30,
    ),
    ({"kind": "quadratic", "C": -np.eye(2), "a": [TINY, -1]}, {}, -np.inf),
    (
        {"kind": "quadratic", "C": [[-1, 0], [0, -1e30]], "constant": 1e30, "a": [0, TINY]},
        {"decision": {"upper": TINY}},
        -np.inf,
    ),
]


@pytest.mark.parametrize(("cost", "tables", "least"), EXTREMES)
def test_numbers_at_the_edge_of_floats_give_a_true_bound_or_a_cause(cost, tables, least):
    spec = {"dimension": 2, "cost": cost} | tables
    result = solved(spec, [[0.02, 0.01], [-0.01, 0.015], [0, 0.03]])[1]
    if result.status == "failed":
        assert "unbounded" in result.message or "orders of magnitude" in result.message
    else:
        assert result.certificate >= max(least * (1 - 1e-9), result.empirical_cost)


def test_a_row_that_highs_refuses_is_not_left_out():
    within = Polyhedron(np.ones((1, 1)), np.array([0, 1e30]), np.array([np.inf, np.inf]))
    assert minimise_linear(np.ones(1), within, np.ones(1)) is None
