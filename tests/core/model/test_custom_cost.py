import cvxpy as cp
import numpy as np
import pytest

from onda_core import Assimilator, Decision, FixedRadius, Solver, SpecError, Support
from tests.servers import ROOT

FACTORY = f"{ROOT}/docs/examples/exponential.py:Exponential"


class Bowl:
    decision_size = dimension = 2

    def value(self, x, samples):
        return x @ x + samples @ x - (samples**2).sum(axis=1)

    def decision_gradient(self, x, samples):
        return 2 * x + samples

    def sample_gradient(self, x, samples):
        return x - 2 * samples


def changed(**methods):
    return type("Changed", (Bowl,), methods)()


def test_the_documented_cost_matches_cvxpy():
    samples = np.random.default_rng(0).normal(2, 1, (15, 10))
    onda = Assimilator.from_spec(
        {"cost": {"kind": "python", "factory": FACTORY}, "radius": {"kind": "fixed", "value": 0.2}}
    )
    onda.add(samples)
    result = onda.solve()
    # Minimising over x first leaves μ - μ·log μ at the mean μ of the moved samples.
    moved = cp.Variable(samples.shape)
    mean = cp.mean(moved, axis=0)
    log_cosh = cp.logistic(2 * moved) - moved - np.log(2)
    objective = cp.sum(mean + cp.entr(mean)) - cp.sum(log_cosh) / 15
    best = cp.Problem(cp.Maximize(objective), [cp.sum(cp.abs(moved - samples)) <= 15 * 0.2]).solve(
        "CLARABEL"
    )
    assert (result.status, result.certificate) == ("optimal", pytest.approx(best, rel=1e-6))


def test_a_kink_in_x_and_a_domain_with_an_edge():
    cost = changed(
        value=lambda _, x, s: np.abs(x - 1).sum() + np.log(s).sum(axis=1),
        decision_gradient=lambda _, x, s: np.sign(x - 1) + 0 * s,
        sample_gradient=lambda _, x, s: 1 / s,
    )
    onda = Assimilator(
        cost,
        radius=FixedRadius(value=1),
        support=Support(lower=0.1),
        decision=Decision(upper=[3, 0.5]),
    )
    onda.add([1.0, 1.0])
    assert (onda.solve().status, onda.solve().certificate) == (
        "optimal",
        pytest.approx(0.5 + 2 * np.log(1.5)),
    )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_units_do_not_matter(scale):
    onda = Assimilator(Bowl(), radius=FixedRadius(value=0.5 * scale))
    onda.add([4 * scale, 0])
    assert (onda.solve().status, onda.solve().certificate / scale**2) == (
        "optimal",
        pytest.approx(-1.25 * 3.5**2),
    )


def test_reference_runs_it_too_but_proves_nothing():
    onda = Assimilator(Bowl(), radius=FixedRadius(value=0.5), solver=Solver(method="reference"))
    onda.add([4, 0])
    result = onda.solve()
    assert (result.status, result.optimality_gap) == ("stopped", None)
    assert result.certificate == pytest.approx(-1.25 * 3.5**2, rel=1e-4)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (object(), "lacks decision_size"),
        (changed(decision_gradient=lambda _, x, s: x + s), "decision_gradient disagrees"),
        (changed(sample_gradient=lambda _, x, s: x - 2.1 * s), "sample_gradient disagrees"),
        (changed(value=lambda _, x, s: 0.0), "shape"),
        (changed(value=lambda _, x, s: 1 / 0), "ZeroDivisionError"),
        (changed(value=lambda _, x, s: np.full(len(s), np.nan)), "not finite"),
        (
            changed(
                value=lambda _, x, s: x @ x + s @ x + (s**2).sum(axis=1),
                sample_gradient=lambda _, x, s: x + 2 * s,
            ),
            "not concave in ξ",
        ),
        (
            changed(
                value=lambda _, x, s: -x @ x + s @ x - (s**2).sum(axis=1),
                decision_gradient=lambda _, x, s: s - 2 * x,
            ),
            "not convex in x",
        ),
    ],
)
def test_a_cost_that_would_void_the_certificate_is_refused(cost, message):
    with pytest.raises(SpecError, match=message):
        Assimilator(cost)


def test_curvature_is_checked_again_where_the_data_is():
    cost = changed(
        value=lambda _, x, s: x @ x + (np.maximum(s - 50, 0) ** 2).sum(axis=1),
        decision_gradient=lambda _, x, s: 2 * x + 0 * s,
        sample_gradient=lambda _, x, s: 2 * np.maximum(s - 50, 0),
    )
    onda = Assimilator(cost, radius=FixedRadius(value=1))
    onda.add([[100, 90], [80, 120]])
    result = onda.solve()
    assert (result.status, result.certificate, "not concave" in result.message) == (
        "failed",
        None,
        True,
    )


@pytest.mark.parametrize(
    ("factory", "message"),
    [("cost.py", "file.py:name"), ("absent.py:f", "no file"), (FACTORY + "s", "defines no")],
)
def test_a_factory_that_cannot_be_loaded(factory, message):
    with pytest.raises(SpecError, match=message):
        Assimilator.from_spec({"cost": {"kind": "python", "factory": factory}})


def test_a_hand_written_newsvendor_is_caught():
    cost = changed(
        value=lambda _, x, s: np.maximum(3 * (x - s), s - x).sum(axis=1),
        decision_gradient=lambda _, x, s: np.where(x > s, 3.0, -1.0),
        sample_gradient=lambda _, x, s: np.where(x > s, -3.0, 1.0),
    )
    onda = Assimilator(cost, radius=FixedRadius(value=20), support=Support(lower=20))
    onda.add(np.random.default_rng(0).normal(100, 10, (60, 2)))
    result = onda.solve()
    assert (result.status, result.certificate, "not concave" in result.message) == (
        "failed",
        None,
        True,
    )
