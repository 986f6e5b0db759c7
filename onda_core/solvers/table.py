"""Which solver takes which problem."""

from dataclasses import replace

from onda_core.arrays import Vector
from onda_core.errors import SpecError
from onda_core.model.costs.terms import Terms
from onda_core.model.problem import Problem
from onda_core.solvers.general.bundle import Bundle
from onda_core.solvers.hinge.solver import HingeMethod
from onda_core.solvers.lifted import with_plain_limits
from onda_core.solvers.method import Method
from onda_core.solvers.newsvendor.solver import NewsvendorMethod
from onda_core.solvers.paper.subgradient import Subgradient
from onda_core.solvers.piecewise.aggregation import Aggregation
from onda_core.solvers.quadratic.solver import QuadraticMethod
from onda_core.solvers.rebased import in_plain_norm
from onda_core.solvers.terms.method import TermMethod
from onda_core.solvers.whole.search import Search

SOLVERS: tuple[type[Method], ...] = (
    TermMethod, NewsvendorMethod, HingeMethod, Aggregation, QuadraticMethod, Bundle, Subgradient,
)  # fmt: skip
"""The first one that takes a problem gets it, so the more special come first."""


def solver_for(problem: Problem, x: Vector | None = None) -> Method:
    """A solver that starts at x; or a ``SpecError`` that names what none of them covers."""
    problem = _lowered(problem)
    solver, x = _first_that_takes(problem), problem.start if x is None else x
    if problem.feasible.whole:
        return Search(solver_for, problem, x)
    if problem.feasible.distances or (problem.fees and not solver.takes.fees):
        return with_plain_limits(solver_for, problem, x)
    return in_plain_norm(solver, problem, x)


def _lowered(problem: Problem) -> Problem:
    """A formula in equal blocks goes to the solvers for those, which also keep to the walls."""
    blocks = problem.cost.lowered if isinstance(problem.cost, Terms) else None
    if blocks is None or problem.limits or (blocks.blocks > 1 and problem.transport.order != 1):
        return problem
    return replace(problem, cost=blocks)


def _first_that_takes(problem: Problem) -> type[Method]:
    method, gaps = problem.settings.method, []
    for solver in SOLVERS:
        if solver.takes.method == method:
            if (gap := solver.lacks(problem)) is None:
                return solver
            gaps.append((problem.cost.family in solver.takes.families, gap))
    # Of the most general solver that knows the cost.
    _, nearest = max(reversed(gaps), key=lambda gap: gap[0])
    advice = "" if method == "auto" else '; use "auto"'
    raise SpecError(f'solver.method = "{method}" does not cover {nearest}{advice}')
