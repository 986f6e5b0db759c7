"""A formula that is a newsvendor or one maximum becomes that built-in cost."""

from dataclasses import replace
from typing import cast

from onda_core.model.ball import Ball
from onda_core.model.costs.terms import Terms
from onda_core.model.problem import Problem
from onda_core.solvers.method import Takes
from onda_core.solvers.reductions.base import Reduction


class LoweredFormula(Reduction):
    """The built-in form of a formula, for which a tuned solver may exist."""

    @staticmethod
    def applies(problem: Problem, takes: Takes) -> bool:
        lowered = problem.cost.lowered if isinstance(problem.cost, Terms) else None
        # No tuned solver takes limits, or several items under another norm than the 1-norm.
        if lowered is None or problem.limits:
            return False
        return lowered.blocks == 1 or problem.transport.order == 1

    def __init__(self, problem: Problem, ball: Ball) -> None:
        lowered = cast(Terms, problem.cost).lowered
        assert lowered is not None
        self.reduced = replace(problem, cost=lowered)
