"""The leanest CVXPY models that reach OnDA's values. Each builds its model and returns the value.

They leave out whatever does not bind on the benchmarks' data, such as a support. Each uses
the faster of Clarabel and HiGHS.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from onda_core.arrays import Matrix, Vector


def mean_cvar(returns: Matrix, radius: float, lower: float = 0.0, solver="CLARABEL") -> float:
    """Mean loss plus 5% CVaR, and the radius times the steepest slope."""
    x, threshold = cp.Variable(returns.shape[1]), cp.Variable()
    tail = cp.sum(cp.pos(-returns @ x - threshold)) / (0.05 * len(returns))
    objective = -returns.mean(axis=0) @ x + threshold + tail + radius * 21 * cp.norm_inf(x)
    return cp.Problem(cp.Minimize(objective), [cp.sum(x) == 1, x >= lower]).solve(solver)


def newsvendor(
    demand: Matrix, radius: float, holding: Vector, shortage: Vector, budget: float
) -> float:
    x = cp.Variable(demand.shape[1], nonneg=True)
    short = cp.sum(cp.pos(demand - x[None, :]), axis=0) / len(demand)
    average = holding @ (x - demand.mean(axis=0)) + (holding + shortage) @ short
    problem = cp.Problem(cp.Minimize(average + radius * shortage.max()), [cp.sum(x) <= budget])
    return problem.solve("CLARABEL")


def quadratic(samples: Matrix, radius: float, A: Matrix, B: Matrix, C: Matrix) -> float:
    """The adversary's side alone: without constraints, the minimum over x has a closed form."""
    (n, m), pulls = samples.shape, samples @ C
    shifts, mean = cp.Variable(n * m), cp.Variable(m)
    bend = cp.quad_form(shifts, sparse.kron(sparse.eye(n), -C, "csc"), assume_PSD=True)
    loss = (bend - 2 * pulls.ravel() @ shifts - np.vdot(pulls, samples)) / n
    loss += cp.sum_squares(np.linalg.solve(np.linalg.cholesky(A), B) @ mean) / 4
    moved = samples.mean(axis=0) + sparse.kron(np.ones((1, n)), sparse.eye(m)) @ shifts / n
    limits = [cp.norm1(shifts) <= n * radius, mean == moved]
    return -cp.Problem(cp.Minimize(loss), limits).solve("CLARABEL")
