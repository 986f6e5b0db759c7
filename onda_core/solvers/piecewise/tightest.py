"""Which limit cannot be met, and the tightest value that could be."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np

from onda_core.errors import IllScaledError, InfeasibleError, SolverError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.limits import Risk
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds, best_so_far
from onda_core.solvers.piecewise.solver import Aggregation

_NO_DECISION = (
    "; no decision changes it, since in a formula a column's name stands for the sample. The "
    "decision is x, or decision.names"
)


def why_infeasible(problem: Problem, ball: Ball) -> Generator[None, None, SolverError]:
    """Return an error that names the limit. Each is tried alone, and then with those before it."""
    limits = problem.limits
    alone = [(k, range(0)) for k in range(len(limits))]
    tightest = []
    for k, others in alone + [(k, range(k)) for k in range(1, len(limits))]:
        found = yield from nearest(problem, ball, k, others)
        least = found.upper if found else -math.inf
        tightest.append(least)
        if least > limits[k].at_most:
            value = f"at this radius the tightest that could be met is {rounded_up(least)}"
            return unmet(limits[k], value, [limits[j] for j in others])
    if whole := problem.feasible.whole:
        values = ", ".join(
            f"{limit.name!r} could be as tight as {rounded_up(least)}"
            for limit, least in zip(limits, tightest, strict=False)
        )
        return InfeasibleError(
            "no decision was found that meets the limits together with "
            f"{' and '.join(whole.names)};"
            f" without that, {values}"
        )
    return IllScaledError()


def unmet(limit: Risk, tightest: str, others: Sequence[Risk] = ()) -> InfeasibleError:
    """Return the error for a limit that cannot be met, alone or beside the ``others``."""
    beside = " together with " * bool(others) + ", ".join(repr(other.name) for other in others)
    is_of_samples = (limit.terms.entries.variable == ONE).all()
    return InfeasibleError(
        f"the limit {limit.name!r} cannot be met{beside}: at_most is {limit.at_most:g}, and "
        + tightest
        + _NO_DECISION * bool(is_of_samples)
    )


def nearest(
    problem: Problem, ball: Ball, goal: int, others: Sequence[int] = ()
) -> Generator[None, None, Bounds | None]:
    """Minimise the limit ``goal`` under the ``others``. Returns None if it has no least value."""
    feasible = problem.relaxed().feasible
    radii = ball.limit_radii or (ball.radius,) * len(problem.limits)
    start = feasible.lifting.lift(problem.start) if feasible.distances else problem.start
    kept = tuple(problem.limits[j] for j in others)
    own = replace(problem, feasible=feasible.linear, limits=kept, fees=None)
    method = Aggregation(own, start, problem.limits[goal]._replace(at_most=np.inf))
    within = ball.with_radius(radii[goal], tuple(radii[j] for j in others))
    try:
        for bounds in best_so_far(method.steps(within)):  # noqa: B007
            yield None
    except (UnboundedError, InfeasibleError):
        return None
    return bounds


def rounded_up(value: float, digits: int = 6) -> str:
    """Write the value with so many digits, and never as less than it is."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(f'{value:.12g}')):g}"
