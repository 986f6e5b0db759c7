"""Against other packages and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from rsome import E, dro, maxof, norm
from skfolio.optimization import DistributionallyRobustCVaR

from app.examples import example_spec
from onda_core import Assimilator
from tests.truths import mean_cvar

pytestmark = pytest.mark.slow

MEAN_CVAR = {
    "dimension": 20,
    "cost": {"kind": "mean_cvar"},
    "support": {"lower": -1.0},
    "radius": {"kind": "fixed", "value": 0.002},
}


def solve(spec, samples):
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    return onda.solve()


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_study_1_by_hand(method):
    onda = Assimilator.from_spec(example_spec("study1") | {"solver": {"method": method}})
    for row in ([2, -4, 3], [-3, 5, 0]):
        onda.add(row)
        result = onda.solve()
    assert (result.status, result.n, result.guarantee) == ("optimal", 2, "assumed")
    assert result.decision.tolist() == [0.0]
    figures = (
        result.certificate,
        result.confidence,
        result.beta,
        result.radius,
        result.empirical_cost,
    )
    assert figures == pytest.approx((-24.4423, 0.372183, 0.627817, 0.833632, -31.5), rel=2e-6)
    assert vars(result.audit) == pytest.approx(
        {"scored": 1, "realised": -34, "promised": -22.5709, "alarm": False}, rel=3e-6
    )


def test_mean_cvar_matches_a_skfolio_fit(returns):
    peer = DistributionallyRobustCVaR(wasserstein_ball_radius=0.002, cvar_beta=0.95).fit(
        returns[:80]
    )
    result = solve(MEAN_CVAR, returns[:80])
    assert result.certificate == pytest.approx(peer.problem_values_["objective"], rel=1e-5)
    assert result.decision == pytest.approx(peer.weights_, abs=1e-4)


@pytest.mark.parametrize(("days", "value"), [(500, 0.02397424), (2000, 0.02194877)])
def test_mean_cvar_matches_skfolio_on_fits_too_slow_to_repeat(returns, days, value):
    assert solve(MEAN_CVAR, returns[:days]).certificate == pytest.approx(value, abs=1e-8)


def test_newsvendor_matches_rsome():
    demand = np.random.default_rng(0).uniform(20, 100, (12, 2))
    model = dro.Model(len(demand))
    xi, distance = model.rvar(2), model.rvar()
    ambiguity = model.ambiguity()
    for k, row in enumerate(demand):
        ambiguity[k].suppset(xi >= 0, xi <= 110, norm(xi - row, 1) <= distance)
    ambiguity.exptset(E(distance) <= 30)
    ambiguity.probset(model.p == 1 / len(demand))
    x = model.dvar(2)
    corners = np.array([[-1, -1], [-1, 4], [4, -1], [4, 4]])
    model.minsup(E(maxof(*[(slope * (xi - x)).sum() for slope in corners])), ambiguity)
    model.st(x >= 0, x.sum() <= 170)
    model.solve(display=False)
    spec = {
        "dimension": 2,
        "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
        "decision": {"A_ub": [[1, 1]], "b_ub": [170]},
        "support": {"lower": 0, "upper": 110},
        "radius": {"kind": "fixed", "value": 30},
    }
    assert solve(spec, demand).certificate == pytest.approx(model.get(), rel=1e-6)


def test_mean_cvar_under_the_2_norm_matches_rsome(returns):
    days, radius = 100 * returns.to_numpy()[:15, :4], 0.2
    model = dro.Model(len(days))
    xi, distance = model.rvar(4), model.rvar()
    ambiguity = model.ambiguity()
    for k, row in enumerate(days):
        ambiguity[k].suppset(norm(xi - row, 2) <= distance)
    ambiguity.exptset(E(distance) <= radius)
    ambiguity.probset(model.p == 1 / len(days))
    x, threshold = model.dvar(4), model.dvar()
    model.minsup(E(maxof(threshold - xi @ x, -4 * threshold - 6 * (xi @ x))), ambiguity)
    model.st(x >= 0, x.sum() == 1)
    spec = {
        "dimension": 4,
        "cost": {"kind": "mean_cvar", "tail": 0.2},
        "transport": {"kind": "l2"},
        "radius": {"kind": "fixed", "value": radius},
    }
    assert solve(spec, days).certificate == pytest.approx(solve_cones(model.do_math()), rel=1e-6)


def solve_cones(formula):
    """RSOME's own reformulation. It ships no open solver for cones, so CVXPY runs it."""
    v = cp.Variable(formula.linear.shape[1], bounds=[formula.lb, formula.ub])
    slack, equal = formula.const - formula.linear @ v, formula.sense == 1
    cones = [cp.SOC(v[cone[0]], v[list(cone[1:])]) for cone in formula.qmat]
    limits = [slack[equal] == 0, slack[~equal] >= 0, *cones]
    return cp.Problem(cp.Minimize(formula.obj.ravel() @ v), limits).solve("CLARABEL")


def test_mean_cvar_approaches_the_gaussian_closed_form():
    market = mean_cvar()
    spec = market.with_settings(radius={"kind": "fixed", "value": 0})
    result = solve(spec, market.draw(np.random.default_rng(0), 100_000))
    assert -1.35195 <= market.expected_cost(result) <= -1.3510
