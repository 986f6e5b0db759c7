"""Newton's steps on a band, in one compiled call."""

import numpy as np

from onda_core.arrays import Vector
from onda_core.kernel import inline, summing_kernel
from onda_core.solvers.cholesky import cholesky, solve_lower, solve_upper
from onda_core.solvers.paper.point_search import gain_in_box, weighted_dot
from onda_core.solvers.quadratic.band import Band, reply, summarised
from onda_core.solvers.quadratic.dual_algebra import (
    Coefficients,
    Derivatives,
    Values,
    assemble,
    slope_at,
)
from onda_core.solvers.quadratic.lasso import SPENT

_CLOSE = 1e-12
"""Newton's decrement, relative to the costs, below which no further step is taken."""
_UNKNOWN = (np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)


@inline
def _evaluate(
    cost: Coefficients, band: Band, size: int, n: float, radius: float, has_walls: bool,
    out: Derivatives,
) -> Values:  # fmt: skip
    slope, price = slope_at(cost, out.at[:-1]), out.at[-1]
    totals, weights, hessian = np.empty(len(slope) + 3), np.full(size, 1 / n), band.hessian / n
    if not summarised(band, slope, price, 1 / n, totals):
        return _UNKNOWN
    # Outside the band no gradient is steeper than λ, and it is λ wherever an atom has moved.
    gap = -price * totals[SPENT]
    if not reply(band, 0, weights, slope, price, totals, hessian):
        return _UNKNOWN
    gap += gain_in_box(band.gradients, band.points, weights, radius, band.lower, band.upper, price)
    gap -= weighted_dot(weights, band.gradients, band.shifts)
    return assemble(cost, band.moments / n, radius, totals, hessian, gap, not has_walls, out)


@summing_kernel
def descend(
    cost: Coefficients, band: Band, size: int, n: float, radius: float, has_walls: bool,
    damping: Vector, steps: int, out: Derivatives,
) -> Values:  # fmt: skip
    """The dual after at most so many full ``steps`` from ``out.at``; NaN if that is out of reach.

    It stops before a step that would not descend, and leaves the line search to its caller.
    """
    last, before, root = np.inf, out.at.copy(), out.hessian
    taken = 0
    while True:
        values = _evaluate(cost, band, size, n, radius, has_walls, out)
        if taken and not values[0] <= last:
            for i in range(len(before)):
                out.at[i] = before[i]
            steps = taken = 0
            continue
        if taken == steps or np.isnan(values[0]):
            return values
        if taken:  # the last step's factor is good enough to tell
            left = solve_lower(root, out.gradient.copy())
            if (left * left).sum() <= _CLOSE * values[3]:
                return values
        root = out.hessian.copy()
        for i in range(len(root)):
            root[i, i] += damping[i]
        cholesky(root, 0.0)
        step = solve_upper(root, solve_lower(root, out.gradient.copy()))
        if not step[-1] <= out.at[-1]:
            return values
        for i in range(len(step)):
            before[i] = out.at[i]
            out.at[i] -= step[i]
        last, taken = values[0], taken + 1
