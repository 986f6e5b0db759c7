"""The inner maximum for any smooth concave cost: projected ascent with a step for each atom."""

from collections.abc import Callable, Iterator

import numpy as np

from onda_core.arrays import Matrix, with_room
from onda_core.errors import OutsideDomainError
from onda_core.model.ball import Ball
from onda_core.solvers.general.evaluations import Evaluations
from onda_core.solvers.general.parabolas import best_shifts, into_ball, learn_curvatures
from onda_core.solvers.paper.estimate import Estimate
from onda_core.solvers.paper.point_search import weighted_dot

_MAX_STEPS = 3000
_PATIENCE = 200
"""Steps without a smaller gap before giving up, as on a cost with kinks in ξ."""
_MEMORY = 8
"""A step may fall below the last value, but not below the lowest of this many."""


class Ascent:
    """Atoms interact only through the radius, so each can learn its own curvature by secants."""

    def __init__(self, evaluations: Evaluations, dimension: int) -> None:
        self._evaluations = evaluations
        self._shifts = self._curvatures = np.zeros((0, dimension))
        self._price = 0.0

    def run(self, ball: Ball, goal: Callable[[float], float]) -> Iterator[Estimate]:
        """Yield an estimate per step, until the gap is below ``goal`` of the costs' size."""
        n, support = len(ball.points), ball.support
        self._shifts = with_room(self._shifts, n)
        self._curvatures = with_room(self._curvatures, n)
        shifts, curvatures = self._shifts[:n], self._curvatures[:n]
        within = (
            ball.points, ball.weights, ball.radius, support.lower, support.upper,
            ball.metric.order == 2,
        )  # fmt: skip
        into_ball(*within, shifts)
        best = current = self._evaluations.estimate(ball, shifts, self._price)
        values, stalled = [current.value], 0
        for _ in range(_MAX_STEPS):
            yield current
            if best.gap <= goal(best.size) or stalled > _PATIENCE:
                break
            aim = shifts.copy()
            self._price = best_shifts(*within, current.gradients, curvatures, self._price, aim)
            aim, reached = self._search(ball, shifts, aim, current, min(values[-_MEMORY:]))
            learn_curvatures(shifts, aim, current.gradients, reached.gradients, curvatures)
            shifts[:], current = aim, reached
            values.append(current.value)
            best, stalled = (current, 0) if current.gap < best.gap else (best, stalled + 1)

    def _search(
        self, ball: Ball, shifts: Matrix, aim: Matrix, start: Estimate, floor: float
    ) -> tuple[Matrix, Estimate]:
        for _ in range(40):
            step = aim - shifts
            try:
                reached = self._evaluations.estimate(ball, aim, self._price)
            except OutsideDomainError:
                aim = shifts + step / 10
                continue
            rise = weighted_dot(ball.weights, start.gradients, step)
            if reached.value >= floor + 1e-4 * rise - 1e-14 * start.size:
                return aim, reached
            aim = shifts + step / 3
        return shifts, start
