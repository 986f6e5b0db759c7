"""Which limit cannot be met, and the tightest value that could be."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np

from onda_core.errors import IllScaledError, InfeasibleError, SolverError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.problem import Problem
from onda_core.solvers.method import best_so_far
from onda_core.solvers.terms.method import TermMethod


def why_infeasible(problem: Problem, ball: Ball) -> Generator[None, None, SolverError]:
    """Each limit is tried alone, and then with those before it."""
    limits = problem.limits
    alone = [(k, range(0)) for k in range(len(limits))]
    tightest = []
    for k, others in alone + [(k, range(k)) for k in range(1, len(limits))]:
        tightest.append(least := (yield from _least(problem, ball, k, others)))
        if least > limits[k].at_most:
            beside = " together with " * bool(others) + ", ".join(
                repr(limits[j].name) for j in others
            )
            return InfeasibleError(
                f"the limit {limits[k].name!r} cannot be met{beside}: at_most is "
                f"{limits[k].at_most:g}, and at this radius the tightest that could be met is "
                f"{_rounded_up(least)}"
            )
    if whole := problem.feasible.whole:
        values = ", ".join(
            f"{limit.name!r} could be as tight as {_rounded_up(least)}"
            for limit, least in zip(limits, tightest, strict=False)
        )
        return InfeasibleError(
            "no decision was found that meets the limits together with "
            f"{' and '.join(whole.names)};"
            f" without that, {values}"
        )
    return IllScaledError()


def _least(
    problem: Problem, ball: Ball, goal: int, others: Sequence[int]
) -> Generator[None, None, float]:
    feasible, radii = (
        problem.relaxed().feasible,
        ball.limit_radii or (ball.radius,) * len(problem.limits),
    )
    start = feasible.lifting.lift(problem.start) if feasible.distances else problem.start
    kept = tuple(problem.limits[j] for j in others)
    own = replace(problem, feasible=feasible.linear, limits=kept, fees=None)
    method = TermMethod(own, start, problem.limits[goal]._replace(at_most=np.inf))
    within = ball.with_radius(radii[goal], tuple(radii[j] for j in others))
    try:
        for bounds in best_so_far(method.steps(within)):  # noqa: B007
            yield None
    except (UnboundedError, InfeasibleError):
        return -math.inf
    return bounds.upper


def _rounded_up(value: float) -> str:
    return f"{float(Context(6, ROUND_CEILING).create_decimal(f'{value:.12g}')):g}"
