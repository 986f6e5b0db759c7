"""Formulas and limits against CVXPY."""

import numpy as np
import pytest

from onda_core import Assimilator
from tests import formulas

pytestmark = pytest.mark.slow


def solved(spec, samples):
    """One sample at a time at the end, so that the warm path is what is checked."""
    onda = Assimilator.from_spec(spec)
    for rows in (samples[:-2], samples[-2:-1], samples[-1:]):
        onda.add(rows)
        documents = list(onda.steps())
        for limit in (limit for document in documents for limit in document.limits):
            assert limit["empirical"] <= limit["bound"] <= limit["at_most"]
    return onda, documents[-1]


def with_limits_that_bind(spec, samples, seed):
    """Between what the best decision without them has, and what some other decision has."""
    loose = spec | {"limit": [limit | {"at_most": 1e6} for limit in spec["limit"]]}
    onda, size = Assimilator.from_spec(loose), len(spec["decision"]["names"])
    onda.add(samples)
    free, other = onda.solve(), onda.evaluate(np.eye(size)[0])
    share = np.random.default_rng(seed).choice([0.5, 0.9, 1.5])
    for limit, one, two in zip(spec["limit"], free.limits, other.limits, strict=True):
        limit["at_most"] = one["bound"] - share * abs(one["bound"] - two["bound"]) + 1e-3


def check(seed):
    spec, samples, terms = formulas.random_problem(seed)
    with_limits_that_bind(spec, samples, seed)
    (_, result), expected = solved(spec, samples), formulas.solve(spec, samples, terms)
    if expected == np.inf:
        assert (result.status, result.decision) == ("failed", None), seed
        assert "limit" in result.message, seed
    else:
        assert result.status == "optimal", (seed, result.message)
        assert result.certificate == pytest.approx(expected, rel=1e-6, abs=1e-6), seed
    return expected, result


@pytest.mark.parametrize("first", range(0, 300, 30))
def test_random_problems(first):
    results = [check(seed)[1] for seed in range(first, first + 30)]
    assert any(limit["price"] for result in results for limit in result.limits)
