"""The tuned path for two pieces with parallel slopes."""

from collections.abc import Generator, Iterator
from typing import cast

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.hinge.active_set import OPTIMAL
from onda_core.solvers.hinge.model import KinkModel, steeper_piece
from onda_core.solvers.method import Bounds, Method, Takes, solved_worst_case, tolerance_size
from onda_core.solvers.piecewise.solver import general_path

_DENSE = 50
"""From this many variables on, a cold start uses the interior-point method."""
_QUICK = 200_000
"""With fewer cells than this, a cold solve ends before a first bound would be of use."""


class HingeMethod(Method):
    """An active-set method for one maximum of two pieces with parallel slopes, such as a CVaR.

    It ends with a proof, or else hands over to the general piecewise solver: at a bound of the
    support, on a ray, or under bad scaling.
    """

    takes = Takes(("piecewise",), orders=(1, 2, np.inf), any_basis=True, fees=True)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        cost, feasible = problem.cost, problem.feasible
        if not (isinstance(cost, PiecewiseCost) and super().accepts(problem)):
            return False
        if (feasible.lower == feasible.upper)[: cost.decision_size].all():
            return False
        return (cost.pieces, cost.blocks) == (2, 1) and steeper_piece(cost) is not None

    def __init__(self, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        self._problem, self._cost = problem, cast(PiecewiseCost, problem.cost)
        self._steeper = cast(int, steeper_piece(self._cost))
        self._model: KinkModel | None = None
        self._general: Method | None = None
        self._mark: object = None
        self._found = x
        self._atoms = -100

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        # Nothing is kept from a solve that is abandoned, but for the decision.
        model, self._model = self._model, None
        is_current = model and model.metric is ball.metric and self.x is self._found
        if model and is_current and model.update(ball, self._mark):
            bounds = yield from self._continue(model, ball)
        else:
            model, bounds = KinkModel(self._problem, self._steeper, ball, self.x), None
        if bounds is None:
            bounds = yield from self._start(model, ball)
        self._atoms = len(ball.points)
        if bounds is not None:
            self.x = self._found = bounds.x
            self._model, self._mark = model, ball.journal.mark()
            yield bounds
            if bounds.lower > -np.inf:
                return
        self._general = self._general or general_path(self._problem, self.x)
        yield from self._general.steps(ball)
        self.x = self._general.x if self._model is None else self.x

    def revise(self, problem: Problem) -> bool:
        """Carry on if only the position has moved, from which the fees are counted."""
        is_same = problem.cost is self._cost and problem.feasible is self._feasible
        if not (is_same and problem.fees and self._problem.fees and not problem.limits):
            return False
        self._problem, self._general = problem, None
        if self._model:
            self._model.move_position(problem.fees)
        return True

    def worst_case(self, ball: Ball) -> Distribution:
        return solved_worst_case(general_path(self._problem.pinned(self.x), self.x), ball)

    def _continue(
        self, model: KinkModel, ball: Ball
    ) -> Generator[Bounds | None, None, Bounds | None]:
        """Make the usual update, which is a few steps inside the band."""
        model.price(ball.radius)
        steps = model.descend(self._budget(model))
        try:
            next(steps)
        except StopIteration as finished:
            status = finished.value
        else:
            yield self._rough(ball)
            status = yield from steps
        if status != OPTIMAL:
            model.move_to(self.x)
            return None
        is_worn = model.pivots > 20 * len(model.v)
        is_worn = is_worn or model.band.count > 3 * self._band_size(ball.points)
        return None if is_worn else self._bounds(model, ball)

    def _start(self, model: KinkModel, ball: Ball) -> Generator[Bounds | None, None, Bounds | None]:
        """Make the band afresh. A cold start works its way up through ever larger samples."""
        (n, m), size = ball.points.shape, self._band_size(ball.points)
        is_cold = abs(n - self._atoms) > max(8, n // 100)
        if is_cold or n * m > _QUICK:
            yield self._rough(ball)
        wide = max(size, round(10 * (n * m) ** 0.5)) if is_cold else size
        stride = 8 ** int(np.log(max(n / (100 * m + 2000), 1)) / np.log(8) + 0.5) if is_cold else 1
        while stride > 1:
            points, counts = ball.points[::stride].copy(), ball.counts[::stride].copy()
            yield from self._settle(model, points, counts, ball.radius, wide, is_cold)
            stride //= 8
        settling = self._settle(model, ball.points, ball.counts, ball.radius, wide, is_cold)
        for _ in settling if is_cold or n * m > _QUICK else ():
            yield None
        for _ in settling:
            pass
        return self._bounds(model, ball) if self._settled else None

    def _settle(
        self,
        model: KinkModel,
        points: Matrix,
        counts: Vector,
        radius: float,
        size: int,
        is_cold: bool,
    ) -> Iterator[None]:
        """Solve on a band. If the solution lies beyond it, make another there, or a wider one."""
        self._settled = False
        for attempt in range(30):
            before = model.x
            model.load(points, counts, size)
            model.price(radius)
            yield None
            status = None
            if not (is_cold and len(model.v) >= _DENSE):
                status = yield from model.descend(self._budget(model))
            if status != OPTIMAL and len(model.v) >= _DENSE:
                model.move_to(before)
                status = yield from model.leap()
            if status == OPTIMAL and model.band.review(model.pieces)[0]:
                self._settled = True
                return
            if status != OPTIMAL or attempt % 2:
                model.move_to(before)
                if model.band.reach == np.inf:
                    return
                size *= 4
            is_cold = is_cold and status != OPTIMAL

    def _bounds(self, model: KinkModel, ball: Ball) -> Bounds | None:
        """Return bounds if v is feasible, in the band, and proved optimal but for the support."""
        inside, deviation = model.band.review(model.pieces)
        empirical, premium, lower, breach = model.prove()
        unit, upper = model.units.objective, empirical + premium
        size = tolerance_size(abs(empirical) + premium + deviation * unit / 10, unit)
        if not (
            inside and breach < 1e-11 and abs(upper - lower) <= self._settings.decision_goal(size)
        ):
            return None
        if model.has_walls and ball.radius and not self._has_room(model, ball):
            return Bounds(model.x, upper, empirical, -np.inf, empirical, size)
        return Bounds(model.x, upper, upper, lower, empirical, size, deviation * unit)

    def _has_room(self, model: KinkModel, ball: Ball) -> bool:
        """Tell whether the mass on the steeper piece can make its moves inside the support."""
        mass, box = model.steep_mass() / model.total, ball.support
        moves = model.moves() * (ball.radius * ball.metric.scale)
        rooms = mass[-1] * box.upper - mass[:-1], mass[:-1] - mass[-1] * box.lower
        return not (moves > rooms).any()

    def _rough(self, ball: Ball) -> Bounds:
        """Return the bound of the decision as it stands, by one pass over the atoms."""
        costs = self._cost.value(self.x, ball.points)
        costs += self._problem.fees.fee(self.x) if self._problem.fees else 0.0
        slopes = self._cost.coefficients(self.x)[self._steeper, :-1]
        empirical = float(ball.weights @ costs)
        premium = ball.radius * float(ball.metric.steepness(slopes))
        size = float(ball.weights @ np.abs(costs)) + premium
        return Bounds(self.x, empirical + premium, empirical, -np.inf, empirical, size)

    def _band_size(self, points: Matrix) -> int:
        """Return a band's size K. Remaking one takes time n, and it lasts for about K² samples."""
        return max(round(25 * len(points) ** (1 / 3)), 3 * len(self.x))

    def _budget(self, model: KinkModel) -> int:
        size = len(model.v)
        return size if size >= _DENSE else 200 + 50 * size
