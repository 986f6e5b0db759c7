"""Everything about a problem that does not change with the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import DecisionError, SolverError, SpecError, VoidedError
from onda_core.model.ball import Ball, Box, Support
from onda_core.model.costs.base import Cost
from onda_core.model.distance import Distance
from onda_core.model.feasible import FeasibleSet
from onda_core.model.limits import Risk
from onda_core.model.metric import Metric
from onda_core.model.programmes import minimise_linear
from onda_core.model.rounding import allowed_near
from onda_core.model.settings import Solver
from onda_core.model.transport import Transport

_LENIENCE = 1e-7
"""Other solvers' answers miss their constraints by about this much."""


@dataclass(frozen=True)
class Problem:
    """What a solver is given apart from the ball. ``spec.model`` builds it from a spec."""

    cost: Cost
    feasible: FeasibleSet
    start: Vector
    support: Box
    transport: Transport
    metric: Metric | None
    """The ball's shape; None if it is estimated from the samples."""
    settings: Solver
    fees: Distance | None = None
    """The cost of trading away from a position, for each sample."""
    limits: tuple[Risk, ...] = ()
    is_by_item: bool = False
    """Whether a confidence may be claimed from fewer samples than there are items."""
    is_rebased: bool = False
    """Whether the samples are already written in the basis in which the metric is a plain norm."""

    @property
    def has_uncertain_limits(self) -> bool:
        """Whether some limit depends on the samples, and so needs a radius."""
        return any(limit.terms.depends_on_samples for limit in self.limits)

    def holding(self, position: Vector, fees: Vector, turnover: float | None) -> "Problem":
        """Return the problem for a user who starts from ``position``."""
        feasible, start = self.feasible, self.start
        if turnover is not None:
            feasible = feasible.also(Distance("trading.max_turnover", position, turnover))
            near = feasible.point_near(np.append(position, start[len(position) :]))
            found = None if near is None else allowed_near(feasible, near)
            if found is None:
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
        """Return the problem without its discrete rules."""
        feasible = self.feasible
        if not feasible.whole:
            return self
        return replace(self, feasible=feasible.within(feasible.lower, feasible.upper))

    def allows(self, x: Vector) -> bool:
        """Tell whether x meets the bounds and the rules."""
        whole = self.feasible.whole
        return not (self.feasible.violation(x, 1e-9) or (whole and whole.violation(x)))

    @cached_property
    def ball_support(self) -> Box:
        """The box that the adversary is held in.

        It is the support under the 1-norm, and the whole space under any other. Freeing the
        adversary can only raise a bound.
        """
        return self.support if self.transport.order == 1 else Support().build(self.cost.dimension)

    def ball_around(self, samples: Matrix) -> Ball:
        """Return a ball with no radius yet, in the shape that these samples alone give."""
        metric = self.metric or self.cost.focused(self.transport.estimate(samples))
        return Ball(samples, np.ones(len(samples)), 0.0, self.ball_support, metric)

    def pinned(self, x: Vector) -> "Problem":
        """Return the problem of certifying this one decision."""
        return replace(self, feasible=self.feasible.pinned(x[: self.cost.decision_size]), start=x)

    def check_assumptions(self, x: Vector, ball: Ball, *, thorough: bool = False) -> None:
        """Repeat the checks of a user's cost where the decision and the data really are."""
        try:
            self.cost.check_tangents(x, ball)
            if thorough:
                self.check_shape(x, ball.points)
        except SpecError as error:
            raise VoidedError(str(error)) from error

    def accept(self, decision: Any) -> Vector:
        """Return a caller's decision as a feasible x, with room for the auxiliary variables."""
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

    def check_shape(self, x: Vector, samples: Matrix | None) -> None:
        """Raise ``SpecError`` if a user's cost has a wrong gradient or curvature near x."""
        decisions = Box(self.feasible.lower, self.feasible.upper)
        self.cost.check_shape(x, decisions, self.support, samples)
