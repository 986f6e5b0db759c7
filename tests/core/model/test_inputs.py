"""Bad specs, samples and decisions explain themselves and change nothing."""

import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from app.examples import NAMES, example_spec
from app.examples.simulate import simulate
from onda_core import (
    Assimilator,
    Decision,
    DecisionError,
    FixedRadius,
    MeanCVaR,
    SampleError,
    SpecError,
)
from onda_core.spec.kinds import COSTS

CVAR = {"dimension": 20, "cost": {"kind": "mean_cvar"}}


def quadratic(**terms):
    return {"cost": {"kind": "quadratic", "B": [[1, 2]], **terms}}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "cost is required"),
        ({"cost": {}}, "cost.kind is required"),
        ({"cost": {"kind": "mean_var"}}, "did you mean 'mean_cvar'"),
        ({"cost": {"kind": "mean_cvar"}}, "columns or dimension"),
        ({"cost": {"kind": "mean_cvar", "tale": 0.1}}, "'cost.tale'; did you mean 'tail'"),
        (
            {"cost": {"kind": "mean_cvar", "tail": "a tenth"}},
            "cost.tail: input should be a valid number",
        ),
        (
            {"cost": {"kind": "max_affine", "pieces": [{"a": [1], "b": [[1]]}]}},
            r"pieces\[0\].b'; did you mean 'B'",
        ),
        (CVAR | {"transport": {"kind": "mahalonobis"}}, "did you mean 'mahalanobis'"),
        (CVAR | {"transport": {"scale": [1, 2]}}, "transport.scale has 2 entries"),
        (CVAR | {"transport": {"scale": 0}}, "transport.scale"),
        (CVAR | {"transport": {"covariance": [[1]]}}, 'needs transport.kind = "mahalanobis"'),
        (CVAR | {"transport": {"kind": "mahalanobis", "scale": 2}}, "takes a covariance"),
        (
            CVAR | {"transport": {"kind": "mahalanobis", "covariance": np.ones((20, 20))}},
            "positive definite",
        ),
        (quadratic() | {"transport": {"kind": "linf"}}, '"linf" is not for a curved cost'),
        (quadratic() | {"transport": {"kind": "l2"}, "solver": {"method": "reference"}}, '"l2"'),
        (CVAR | {"raduis": {}}, "did you mean 'radius'"),
        (CVAR | {"radius": {"kind": "fixed"}}, "radius.value is required"),
        (CVAR | {"radius": {"kind": "bounded"}}, "finite support"),
        (CVAR | {"confidence": {"level": 95}}, "confidence.level: input should be less than 1"),
        (CVAR | {"solver": {"method": "refrence"}}, "did you mean 'reference'"),
        (CVAR | {"solver": {"method": "reference"}}, 'piecewise cost: .* use "auto"'),
        (CVAR | {"compression": {"kind": "centroid"}}, "concave"),
        (CVAR | {"columns": ["a", "b"]}, "dimension is 20, but there are 2 columns"),
        (CVAR | {"columns": ["a", "A"], "dimension": 2}, "twice"),
        (CVAR | {"decision": {"upper": 0.04}}, r"sum\(x\) = 1 and decision.upper \(every entry\)$"),
        (CVAR | {"decision": {"upper": [1, 1]}}, "decision.upper has 2 entries, expected 20"),
        (CVAR | {"decision": {"A_ub": [[1] * 20]}}, "together"),
        (CVAR | {"support": {"lower": float("nan")}}, "support.lower"),
        (quadratic(A=[[-1]]), "cost.A must be positive semidefinite"),
        (quadratic(C=[[-1e6, 0], [0, 1e-9]]), "cost.C must be negative semidefinite"),
        (quadratic(C=[[0, 1], [0, 0]]), "cost.C must be negative semidefinite"),
        (quadratic(C=[[-1]]), "cost.B is 1x2, expected 1x1"),
        (quadratic(a=[float("inf")]), r"cost.a\[0\]"),
        (quadratic() | {"support": {"lower": 0}, "solver": {"method": "reference"}}, "a support"),
        (
            quadratic() | {"decision": {"A_ub": [[1], [1], [-1]], "b_ub": [9, 1, -2]}},
            "meets decision.A_ub row 2 and decision.A_ub row 3$",
        ),
        ({"dimension": 2, "cost": {"kind": "portfolio"}, "decision": {"upper": [0, 1]}}, "barrier"),
    ],
)
def test_a_bad_spec_gets_one_clear_line(spec, message):
    with pytest.raises(SpecError, match=message) as refusal:
        Assimilator.from_spec(spec)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([], "empty"),
        (np.zeros((0, 3)), "empty"),
        ([[1, 2, 3], [1, 2]], "row 2: expected 3 values, got 2"),
        (np.ones((2, 4)), "row 1: expected 3 values, got 4"),
        (np.ones((2, 3, 1)), "row 1, column 1"),
        ([[1, 2, 3], [1, np.nan, 3]], r"row 2, column 2 \(milk\): NaN"),
        (np.ma.masked_equal([1, 2, 3], 3), "column 3"),
        ([1, 2, np.inf], "Infinity"),
        ([1, "2", 3], "got text '2'"),
        ([1, True, 3], "got bool"),
        ([1, None, 3], "missing"),
        ([1, 2, 1e101], "magnitude"),
        ([1, 2, 10**400], "too large"),
        ([[1, 2, 3], [1, 2, -1]], r"row 2, column 3 \(eggs\): -1.0 is outside the support"),
        (pd.DataFrame({"bread": [1], "milk": [1], "ham": [1]}), "'eggs'"),
        (5, "must be a row"),
    ],
)
def test_bad_samples_are_refused_whole(samples, message):
    onda = Assimilator.from_spec(example_spec("newsvendor"))
    onda.add([1, 2, 3])
    before = onda.solve()
    with pytest.raises(SampleError, match=message):
        onda.add(samples)
    assert onda.solve() == before


def test_frames_are_matched_by_name_and_arrays_are_copied():
    onda, rows = Assimilator.from_spec(example_spec("newsvendor")), np.array([[1.0, 2, 3]])
    onda.add(rows)
    onda.add(pd.DataFrame({"eggs": [3], "day": ["Monday"], "bread": [1], "milk": [2]}))
    rows[:] = 0
    assert onda.solve().decision == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ([0.5, 0.5], "3 finite numbers"),
        ([0.5, "0.5", 0], "3 finite numbers"),
        ([0.5, np.nan, 0], "3 finite numbers"),
        ([0.7, 0.3, 0], "entry 1 is 0.7, beyond its upper bound 0.6"),
        ([0.5, 0.3, 0], r"sum\(x\) = 1 gives 0.8"),
    ],
)
def test_a_bad_decision_is_refused(decision, message):
    onda = Assimilator.from_spec(example_spec("mean-cvar"))
    onda.add([0.01, 0.02, 0.0])
    with pytest.raises(DecisionError, match=message):
        onda.evaluate(decision)


def test_an_unbounded_problem_fails_and_recovers():
    onda = Assimilator.from_spec(
        {"cost": {"kind": "quadratic", "B": [[1]]}, "radius": {"kind": "fixed", "value": 0.5}}
    )
    onda.add([2.0])
    failed = onda.solve()
    assert (failed.status, failed.n, "unbounded" in failed.message) == ("failed", 1, True)
    onda.add([-1.5])
    assert (onda.solve().status, onda.solve().certificate) == (
        "optimal",
        pytest.approx(0, abs=1e-12),
    )


def test_short_selling_is_unbounded_until_the_data_has_a_loss():
    onda = Assimilator(MeanCVaR(2), decision=Decision(lower=-np.inf), radius=FixedRadius(value=0))
    onda.add([[0.02, 0.01], [0.03, 0.01]])
    assert onda.solve().status == "failed"
    onda.add([-0.05, 0.01])
    assert onda.solve().status == "optimal"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("scale", [1, 1e-100, 1e95])
def test_examples_give_strict_json_at_any_magnitude(name, scale):
    samples = np.abs(simulate(name, np.random.default_rng(0), 70)) * scale
    onda = Assimilator.from_spec(example_spec(name) | {"dimension": samples.shape[1]})
    assert onda.solve().status == "waiting"
    onda.add(samples)
    for update in onda.steps():
        json.dumps(update.to_dict(), allow_nan=False)
    assert update.status == "optimal" if scale == 1 else update.settled


@pytest.mark.parametrize("kind", sorted(COSTS.keys() - {"python"}))
def test_a_cost_that_says_it_is_piecewise_takes_whole_numbers_and_no_other_does(kind):
    keys = {
        "newsvendor": {"holding": 1, "shortage": 4},
        "quadratic": {"A": np.eye(2)},
        "max_affine": {"pieces": [{"B": np.eye(2).tolist()}]},
        "formula": {"formula": "sum(abs(x - sample))"},
    }
    spec = {"dimension": 2, "cost": {"kind": kind, **keys.get(kind, {})}, "decision": {"step": 0.5}}
    with (
        nullcontext() if COSTS[kind].is_piecewise else pytest.raises(SpecError, match="step is for")
    ):
        Assimilator.from_spec(spec)
