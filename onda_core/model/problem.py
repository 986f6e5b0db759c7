"""Everything about a problem that does not change with the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import DecisionError, SpecError, VoidedError
from onda_core.model.ball import Ball, Box, Support
from onda_core.model.costs.base import ConcaveCost, Cost
from onda_core.model.costs.custom import CustomCost
from onda_core.model.decision import Decision
from onda_core.model.feasible import FeasibleSet
from onda_core.model.metric import Metric
from onda_core.model.settings import Solver
from onda_core.model.transport import Transport

_LENIENCE = 1e-7
"""Other solvers' answers miss their constraints by about this much."""


@dataclass(frozen=True)
class Problem:
    cost: Cost
    feasible: FeasibleSet
    start: Vector
    support: Box
    transport: Transport
    metric: Metric | None
    """None if it is estimated from the samples."""
    settings: Solver

    @classmethod
    def build(
        cls, cost: Cost | ConcaveCost, decision: Decision, support: Support,
        transport: Transport, settings: Solver,
    ) -> "Problem":  # fmt: skip
        cost = cost if isinstance(cost, Cost) else CustomCost(cost)
        box, metric = support.build(cost.dimension), transport.given(cost.dimension)
        problem = cls(cost, *decision.build(cost), box, transport, metric, settings)
        problem._check_shape(problem.start, None)
        return problem

    @cached_property
    def walls(self) -> Box:
        """Only under the 1-norm is the adversary held in the support. Freeing it is safe."""
        return self.support if self.transport.order == 1 else Support().build(self.cost.dimension)

    def ball_around(self, samples: Matrix) -> Ball:
        """With no radius yet, and with the shape that these samples alone give."""
        metric = self.metric or self.cost.focused(self.transport.estimate(samples))
        return Ball(samples, np.ones(len(samples)), 0.0, self.walls, metric)

    def pinned(self, x: Vector) -> "Problem":
        """The problem of certifying this one decision."""
        return replace(self, feasible=self.feasible.pinned(x[: self.cost.decision_size]), start=x)

    def check_assumptions(self, x: Vector, ball: Ball, *, thorough: bool = False) -> None:
        """Repeat the checks of a user's cost where the decision and the data really are."""
        try:
            self.cost.check_tangents(x, ball)
            if thorough:
                self._check_shape(x, ball.points)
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

    def _check_shape(self, x: Vector, samples: Matrix | None) -> None:
        decisions = Box(self.feasible.lower, self.feasible.upper)
        self.cost.check_shape(x, decisions, self.support, samples)
