"""Which solver takes which problem. ``spec.capabilities`` has refused those that none takes."""

from onda_core.arrays import Vector
from onda_core.model.problem import Problem
from onda_core.solvers.general.bundle import Bundle
from onda_core.solvers.hinge.solver import HingeMethod
from onda_core.solvers.method import Method
from onda_core.solvers.newsvendor.solver import NewsvendorMethod
from onda_core.solvers.paper.subgradient import Subgradient
from onda_core.solvers.piecewise.solver import Aggregation
from onda_core.solvers.quadratic.solver import QuadraticMethod
from onda_core.solvers.reductions.chain import reduced_for
from onda_core.solvers.whole.search import Search

SOLVERS: tuple[type[Method], ...] = (
    NewsvendorMethod,
    HingeMethod,
    Aggregation,
    QuadraticMethod,
    Bundle,
    Subgradient,
)
"""The first one that takes a problem gets it, so the more special come first."""


def solver_for(problem: Problem, x: Vector | None = None) -> Method:
    """Return the method for a problem, starting at x or else at the problem's own start."""
    x = problem.start if x is None else x
    if problem.feasible.whole:
        return Search(solver_for, problem, x)
    return reduced_for(_first_that_takes, problem, x)


def _first_that_takes(problem: Problem) -> type[Method]:
    return next(solver for solver in SOLVERS if solver.accepts(problem))
