"""Small cone programmes, through Clarabel."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from onda_core.arrays import Indices, Vector

_ATTEMPTS: tuple[tuple[float, dict[str, float]], ...] = (
    (1e-12, {}),
    (1e-10, {"equilibrate_enable": False, "max_step_fraction": 0.9}),
    (1e-8, {"static_regularization_constant": 1e-7, "max_step_fraction": 0.8}),
)
"""Clarabel's precision and settings. Each is tried if it gives up under the one before."""


class ConeSolution(NamedTuple):
    x: Vector
    """Or, if ``lower`` is -inf, a direction of endless descent."""
    lower: float
    multipliers: Vector
    """One per row: positive at an upper limit, negative at a lower one."""


def minimise_in_cones(
    cost: Vector, rows: Any, lower: Vector, upper: Vector, cones: Iterable[Indices]
) -> ConeSolution | None:
    """Minimise c'x where lower ≤ rows @ x ≤ upper, and ‖(Kx)[1:]‖₂ ≤ (Kx)[0] for each cone.

    A cone lists the rows of its K. All should be of order 1. None means that Clarabel gave up.
    """
    equal = lower == upper
    capped, floored = (upper < 1e12) & ~equal, (lower > -1e12) & ~equal
    cones, places = list(cones), list(map(np.flatnonzero, (equal, capped, floored)))
    sides = [upper[equal], upper[capped], -lower[floored], *(np.zeros(len(k)) for k in cones)]
    kinds = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(capped.sum() + floored.sum())),
        *(clarabel.SecondOrderConeT(len(k)) for k in cones),
    ]
    matrix = sparse.csr_array(rows)[np.concatenate([*places, *cones])]
    matrix.data[matrix.indptr[len(places[0]) + len(places[1])] :] *= -1  # floors and cones
    matrix, side = sparse.csc_matrix(matrix), np.concatenate(sides)
    found = _solve(cost, matrix, side, kinds)
    if found is None:
        return None
    x, duals = np.array(found.x), np.array(found.z)
    if str(found.status).endswith("DualInfeasible"):
        return ConeSolution(x, -np.inf, np.zeros(len(lower)))
    multipliers = np.zeros(len(lower))
    at_equal, at_cap, at_floor, *_ = np.split(duals, np.cumsum(list(map(len, sides))))
    multipliers[equal] = at_equal
    multipliers[capped] += at_cap
    multipliers[floored] -= at_floor
    # The dual value is a bound only up to what is left of the dual's own constraints.
    leftover = np.abs(cost + matrix.T @ duals) @ np.maximum(np.abs(x), 1.0)
    return ConeSolution(x, float(-side @ duals - leftover), multipliers)


def _solve(cost: Vector, matrix: Any, side: Vector, kinds: list[Any]) -> Any:
    """A rough solution, or a ray that is only nearly proved, counts if nothing better is found."""
    nothing, rough, ray = sparse.csc_matrix((len(cost), len(cost))), [], None
    for precision, changes in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = precision
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-6
        settings.reduced_tol_feas = 1e-6
        for name, value in changes.items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(nothing, cost, matrix, side, kinds, settings).solve()
        status = str(found.status)
        if status in ("Solved", "DualInfeasible"):
            return found
        if status == "AlmostSolved" and _error(found) < 1e-8:
            return found
        rough += [found] * (status == "AlmostSolved")
        ray = found if status == "AlmostDualInfeasible" else ray
    return min(rough, key=_error, default=ray)


def _error(found: Any) -> float:
    return max(abs(found.obj_val - found.obj_val_dual), found.r_prim, found.r_dual)
