"""Which solver takes which problem."""

from onda_core.arrays import Vector
from onda_core.errors import SpecError
from onda_core.model.problem import Problem
from onda_core.solvers.general.bundle import Bundle
from onda_core.solvers.hinge.solver import HingeMethod
from onda_core.solvers.method import Method
from onda_core.solvers.paper.subgradient import Subgradient
from onda_core.solvers.piecewise.aggregation import Aggregation
from onda_core.solvers.quadratic.solver import QuadraticMethod
from onda_core.solvers.rebased import in_plain_norm

SOLVERS: tuple[type[Method], ...] = (HingeMethod, Aggregation, QuadraticMethod, Bundle, Subgradient)
"""The first one that takes a problem gets it, so the more special come first."""


def solver_for(problem: Problem, x: Vector | None = None) -> Method:
    """A solver that starts at x; or a ``SpecError`` that names what none of them covers."""
    method, gaps = problem.settings.method, []
    for solver in SOLVERS:
        if solver.takes.method == method:
            if (gap := solver.lacks(problem)) is None:
                return in_plain_norm(solver, problem, problem.start if x is None else x)
            gaps.append((problem.cost.family in solver.takes.families, gap))
    advice = "" if method == "auto" else '; use "auto"'
    nearest = max(reversed(gaps), key=lambda gap: gap[0])[
        1
    ]  # of the most general that knows the cost
    raise SpecError(f'solver.method = "{method}" does not cover {nearest}{advice}')
