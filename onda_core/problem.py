"""Everything about a problem that does not change with the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from onda_core.ambiguity.ball import Ball, Box, Support
from onda_core.arrays import Matrix, Vector
from onda_core.costs.base import ConcaveCost, Cost, SmoothCost
from onda_core.costs.custom import CustomCost
from onda_core.costs.piecewise import PiecewiseCost
from onda_core.costs.quadratic import Quadratic
from onda_core.costs.spot_check import check_tangents, spot_check
from onda_core.decide.aggregation import Aggregation
from onda_core.decide.bundle import Bundle
from onda_core.decide.constraints import Decision
from onda_core.decide.feasible import FeasibleSet
from onda_core.decide.method import Method
from onda_core.decide.quadratic import QuadraticMethod
from onda_core.decide.settings import Solver
from onda_core.decide.subgradient import Subgradient
from onda_core.errors import DecisionError, SpecError, VoidedError

_LENIENCE = 1e-7
"""Other solvers' answers miss their constraints by about this much."""


@dataclass(frozen=True)
class Problem:
    cost: Cost
    feasible: FeasibleSet
    start: Vector
    support: Box
    settings: Solver

    @classmethod
    def build(
        cls, cost: Cost | ConcaveCost, decision: Decision, support: Support, settings: Solver
    ) -> "Problem":
        cost = cost if isinstance(cost, Cost) else CustomCost(cost)
        box = support.build(cost.dimension)
        if settings.method == "reference" and not (
            isinstance(cost, SmoothCost) and box.is_everything
        ):
            beyond = "a support" if isinstance(cost, SmoothCost) else "a piecewise cost"
            raise SpecError(f'solver.method = "reference" does not cover {beyond}; use "auto"')
        problem = cls(cost, *decision.build(cost), box, settings)
        problem._spot_check(problem.start, None)
        return problem

    def method(self, x: Vector, *, pinned: bool = False) -> Method:
        """A solver that starts at x. Pinned, it only certifies that decision."""
        cost, settings = self.cost, self.settings
        feasible = self.feasible.pinned(x[: cost.decision_size]) if pinned else self.feasible
        if isinstance(cost, PiecewiseCost):
            return Aggregation(cost, feasible, self.support, x, settings)
        assert isinstance(cost, SmoothCost)
        if settings.method == "reference":
            return Subgradient(cost, feasible, x, settings)
        if isinstance(cost, Quadratic):
            return QuadraticMethod(cost, feasible, x, settings)
        return Bundle(cost, feasible, x, settings)

    def check_assumptions(self, x: Vector, ball: Ball, *, thorough: bool = False) -> None:
        """Repeat the checks of a user's cost where the decision and the data really are."""
        if isinstance(self.cost, CustomCost):
            try:
                check_tangents(self.cost, x, ball)
                if thorough:
                    self._spot_check(x, ball.points)
            except SpecError as error:
                raise VoidedError(str(error)) from error

    def accept(self, decision: Any) -> Vector:
        """A caller's decision as a feasible x, with room for the auxiliary variables."""
        size = self.cost.decision_size
        given = np.atleast_1d(np.array(decision, dtype=object))
        numeric = all(
            isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in given.flat
        )
        if given.shape != (size,) or not numeric or not all(abs(v) <= 1e100 for v in given):
            raise DecisionError(f"the decision must be a list of {size} finite numbers")
        x = np.append(given.astype(float), self.start[size:])
        broken = self.feasible.violation(x, _LENIENCE)
        repaired = None if broken else self.feasible.project(x)
        if repaired is None:
            raise DecisionError(f"the decision is infeasible: {broken or 'it breaks a constraint'}")
        if self.cost.barrier and repaired.min() <= 0:
            raise DecisionError(
                "the decision is infeasible: the barrier needs every weight above 0"
            )
        return repaired

    def _spot_check(self, x: Vector, samples: Matrix | None) -> None:
        if isinstance(self.cost, CustomCost):
            decisions = self.feasible.lower, self.feasible.upper
            spot_check(self.cost, x, decisions, (self.support.lower, self.support.upper), samples)
