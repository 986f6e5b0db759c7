"""The rules of a day on which only some items can be ordered, or some have been already."""

from dataclasses import replace

import numpy as np

from onda_core.arrays import Mask, Vector
from onda_core.errors import SolverError
from onda_core.model.feasible import FeasibleSet
from onda_core.model.problem import Problem
from onda_core.model.programmes import Polyhedron
from onda_core.model.rounding import allowed_near


def with_open_items(problem: Problem, is_open: Mask) -> Problem:
    """Return the problem in which the other items' orders are 0.

    A rule that is about those alone does not apply, so a full truck is asked for only on its days.
    """
    if is_open.all():
        return problem
    own, size = problem.feasible, len(is_open)
    rows, lower, upper = own.limits
    applies = rows[:, is_open].any(axis=1)
    sides = (
        np.append(np.where(is_open, side[:size], 0.0), side[size:][applies])
        for side in (lower, upper)
    )
    names = [name for name, is_kept in zip(own.names, np.ravel(applies), strict=True) if is_kept]
    limits = Polyhedron(rows[applies], *sides)
    return _under(problem, FeasibleSet(limits, names, own.distances, own.whole, budget=own.budget))


def after_placing(problem: Problem, placed: Vector) -> Problem:
    """Return the problem of what may be added to an order that has been ``placed`` today.

    That order uses up its part of each cap, and a rule that it has a part in forces nothing more.
    """
    own, size = problem.feasible, len(placed)
    rows, lower, upper = own.limits
    used = own.limits.image(placed)
    has_part = np.append(placed, np.abs(rows) @ placed) > 0
    left_lower = np.where(has_part, np.minimum(lower - used, 0), lower)
    left_upper = np.where(has_part, np.maximum(upper - used, 0), upper)
    left_lower[:size] = left_lower[:size].clip(0)
    if own.whole:
        left_lower[:size], left_upper[:size] = own.whole.tightened(
            left_lower[:size], left_upper[:size]
        )
    distances = tuple(
        rule._replace(limit=max(rule.limit - rule.of(placed), 0)) for rule in own.distances
    )
    if np.array_equal([lower, upper], [left_lower, left_upper]) and not distances:
        return problem
    limits = Polyhedron(rows, left_lower, left_upper)
    return _under(problem, FeasibleSet(limits, own.names, distances, own.whole))


def _under(problem: Problem, feasible: FeasibleSet) -> Problem:
    start = allowed_start(feasible, problem.start)
    if start is None:
        conflict = ", ".join(feasible.least_violation()[1])
        raise SolverError(
            f"the items that can be ordered today cannot meet the rules: {conflict:.300}"
        )
    return replace(problem, feasible=feasible, start=start)


def allowed_start(feasible: FeasibleSet, x: Vector) -> Vector | None:
    """Return a decision near x that obeys all rules, or None if none is found."""
    near = feasible.point_near(x)
    return None if near is None else allowed_near(feasible, near)


def forces_orders(problem: Problem) -> bool:
    """Tell whether a shared rule can make an order larger than the item itself would want."""
    (rows, lower, upper), size = problem.feasible.limits, len(problem.feasible.lower)
    raises = (rows > 0).any(axis=1) & ((lower[size:] > 0) | (rows < 0).any(axis=1))
    raises &= np.isfinite(lower[size:])
    lowers = (rows < 0).any(axis=1) & ((upper[size:] < 0) | (rows > 0).any(axis=1))
    return bool((raises | (lowers & np.isfinite(upper[size:]))).any())
