"""Which solver takes which problem."""

from onda_core.arrays import Vector
from onda_core.errors import SpecError
from onda_core.model.problem import Problem
from onda_core.solvers.general.bundle import Bundle
from onda_core.solvers.method import Method
from onda_core.solvers.paper.subgradient import Subgradient
from onda_core.solvers.piecewise.aggregation import Aggregation
from onda_core.solvers.quadratic.solver import QuadraticMethod

SOLVERS: tuple[type[Method], ...] = (Aggregation, QuadraticMethod, Bundle, Subgradient)
"""The first one that takes a problem gets it, so the more special come first."""


def solver_for(problem: Problem, x: Vector | None = None) -> Method:
    """A solver that starts at x; or a ``SpecError`` that names what none of them covers."""
    method, gaps = problem.settings.method, []
    for solver in SOLVERS:
        if solver.takes.method == method:
            if (gap := solver.takes.lacks(problem)) is None:
                return solver(problem, problem.start if x is None else x)
            gaps.append(gap)
    advice = "" if method == "auto" else '; use "auto"'
    raise SpecError(f'solver.method = "{method}" does not cover {gaps[-1]}{advice}')
