"""The order in which reductions are tried."""

from collections.abc import Callable
from functools import partial

from onda_core.arrays import Vector
from onda_core.model.problem import Problem
from onda_core.solvers.method import Method
from onda_core.solvers.reductions.base import Reduced, Reduction
from onda_core.solvers.reductions.basis import ChangeOfBasis
from onda_core.solvers.reductions.lifting import LiftedDistances
from onda_core.solvers.reductions.lowering import LoweredFormula

REDUCTIONS: tuple[type[Reduction], ...] = (LoweredFormula, LiftedDistances, ChangeOfBasis)


def reduced_for(pick: Callable[[Problem], type[Method]], problem: Problem, x: Vector) -> Method:
    """Return a method that starts at x: the solver that ``pick`` gives, behind its reductions.

    The solver is picked anew after each reduction, since a more special one may then take over.
    """
    solver = pick(problem)
    for reduction in REDUCTIONS:
        if reduction.applies(problem, solver.takes):
            return Reduced(reduction, partial(reduced_for, pick), problem, x)
    return solver(problem, x)
