"""Everything about a problem that does not change with the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import DecisionError, SolverError, SpecError, VoidedError
from onda_core.model.ball import Ball, Box, Support
from onda_core.model.costs.base import ConcaveCost, Cost, CostByName, known_width
from onda_core.model.costs.custom import CustomCost
from onda_core.model.costs.formula import Formula
from onda_core.model.decision import Decision
from onda_core.model.distance import Distance
from onda_core.model.feasible import FeasibleSet
from onda_core.model.formula.expansion import Allowance
from onda_core.model.formula.vocabulary import Vocabulary
from onda_core.model.limits import Limit, Risk, risks_of
from onda_core.model.metric import Metric
from onda_core.model.programmes import minimise_linear
from onda_core.model.rounding import allowed_near
from onda_core.model.settings import Solver
from onda_core.model.transport import Transport
from onda_core.names import Names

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
    fees: Distance | None = None
    """The cost of trading away from a position, for each sample."""
    limits: tuple[Risk, ...] = ()
    is_by_item: bool = False
    """Whether a confidence may be claimed from fewer samples than there are items."""

    @classmethod
    def build(
        cls, cost: Cost | CostByName | Formula | ConcaveCost, decision: Decision, support: Support,
        transport: Transport, settings: Solver, columns: Names = None,
        constants: Mapping[str, Any] = {}, limits: Sequence[Limit] = (),
    ) -> "Problem":  # fmt: skip
        allowance = Allowance()
        cost = (cost.by_name if isinstance(cost, Cost) else None) or cost
        if isinstance(cost, CostByName):
            _check_count(columns, cost.dimension)
            cost = cost.build(columns)
        if isinstance(cost, Formula):
            m = known_width(cost.dimension or (len(columns) if columns else None))
            _check_count(columns, m)
            size = len(decision.names) if decision.names else m
            cost = cost.build(Vocabulary(m, size, columns, decision.names, constants), allowance)
        cost = cost if isinstance(cost, Cost) else CustomCost(cost)
        m, size = cost.dimension, cost.decision_size
        _check_count(columns, m)
        if limits and (cost.family != "piecewise" or settings.target_margin is not None):
            raise SpecError(
                "limit is for the costs mean_cvar, newsvendor, max_affine and formula, and not "
                "with solver.target_margin"
            )
        box, metric = support.build(m, columns), transport.given(m, columns)
        feasible, start = decision.build(cost, decision.entry_names(columns, size, m))
        risks = risks_of(limits, Vocabulary(m, size, columns, decision.names, constants), allowance)
        problem = cls(cost, feasible, start, box, transport, metric, settings, limits=risks)
        problem._check_shape(problem.start, None)
        return problem

    def holding(self, position: Vector, fees: Vector, turnover: float | None) -> "Problem":
        """The problem for a user who starts from ``position``."""
        feasible, start = self.feasible, self.start
        if turnover is not None:
            feasible = feasible.also(Distance("trading.max_turnover", position, turnover))
            near = feasible.point_near(np.append(position, start[len(position) :]))
            if near is None or (found := allowed_near(feasible, near)) is None:
                raise SolverError(
                    f"trading.max_turnover = {turnover:g} cannot bring the position inside the "
                    "constraints, which takes "
                    f"{self._least_turnover(position, near is not None)}; raise it, or change the "
                    "position"
                )
            start = found
        charge = Distance("trading.cost", position, fees=fees) if fees.any() else None
        return replace(self, feasible=feasible, start=start, fees=charge)

    def _least_turnover(self, position: Vector, is_for_whole_rules: bool) -> str:
        lifting = self.feasible.also(Distance("", position, fees=np.ones(len(position)))).lifting
        units = np.full(len(lifting.fees), self.feasible.reach(position))
        found = minimise_linear(lifting.fees, lifting.limits, units)
        if found is None or is_for_whole_rules:
            return "more"
        return f"at least {lifting.fees @ found.x + lifting.fixed_fee:.6g}"

    def relaxed(self) -> "Problem":
        """Without the discrete rules."""
        feasible = self.feasible
        if not feasible.whole:
            return self
        return replace(self, feasible=feasible.within(feasible.lower, feasible.upper))

    def allows(self, x: Vector) -> bool:
        whole = self.feasible.whole
        return not (self.feasible.violation(x, 1e-9) or (whole and whole.violation(x)))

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
        feasible, whole = self.feasible, self.feasible.whole
        if feasible.budget == 0 and np.abs(x[:size]).max() < 1e-10 * feasible.magnitude:
            x[:size] = 0.0  # an empty book but for rounding, which has no size to be judged by
        if whole:  # which another solver meets only to its tolerance
            x[:size] = np.where(np.abs(x[:size]) > 1e-9 * np.abs(x[:size]).max(), x[:size], 0.0)
        broken = feasible.violation(x, _LENIENCE) or (whole and whole.violation(x))
        repaired = None if broken else (feasible.choosing(x) if whole else feasible).project(x)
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


def _check_count(columns: Names, dimension: int) -> None:
    if columns is not None and len(columns) != dimension:
        raise SpecError(f"columns has {len(columns)} names, but the cost takes {dimension}")
