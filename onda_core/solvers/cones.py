"""Small cone programmes, through Clarabel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from onda_core.arrays import Vector


class ConeSolution(NamedTuple):
    x: Vector
    """Or, if ``lower`` is -inf, a direction of endless descent."""
    lower: float
    multipliers: Vector
    """One per row: positive at an upper limit, negative at a lower one."""


def minimise_in_cones(
    cost: Vector, rows: Any, lower: Vector, upper: Vector, cones: Sequence[Any]
) -> ConeSolution | None:
    """Minimise c'x where lower ≤ rows @ x ≤ upper, and ‖(Kx)[1:]‖₂ ≤ (Kx)[0] for each cone K.

    Everything should be of order 1. None means that Clarabel gave up.
    """
    rows, equal = sparse.csr_array(rows), lower == upper
    capped, floored = (upper < 1e12) & ~equal, (lower > -1e12) & ~equal
    parts = [rows[equal], rows[capped], -rows[floored], *(-sparse.csr_array(k) for k in cones)]
    sides = [upper[equal], upper[capped], -lower[floored], *(np.zeros(k.shape[0]) for k in cones)]
    kinds = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(capped.sum() + floored.sum())),
        *(clarabel.SecondOrderConeT(k.shape[0]) for k in cones),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-6
    matrix, side = sparse.csc_matrix(sparse.vstack(parts)), np.concatenate(sides)
    nothing = sparse.csc_matrix((len(cost), len(cost)))
    found = clarabel.DefaultSolver(nothing, cost, matrix, side, kinds, settings).solve()
    x, duals, status = np.array(found.x), np.array(found.z), str(found.status)
    if status.endswith("DualInfeasible"):
        return ConeSolution(x, -np.inf, np.zeros(len(lower)))
    if not status.endswith("Solved"):
        return None
    multipliers = np.zeros(len(lower))
    at_equal, at_cap, at_floor, *_ = np.split(duals, np.cumsum(list(map(len, sides))))
    multipliers[equal] = at_equal
    multipliers[capped] += at_cap
    multipliers[floored] -= at_floor
    # The dual value is a bound only up to what is left of the dual's own constraints.
    leftover = np.abs(cost + matrix.T @ duals) @ np.maximum(np.abs(x), 1.0)
    return ConeSolution(x, float(-side @ duals - leftover), multipliers)
