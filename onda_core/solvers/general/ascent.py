"""The inner maximum for any smooth concave cost: projected ascent with a step for each atom."""

from collections.abc import Callable, Iterator

import numpy as np

from onda_core.arrays import Matrix, Vector, with_room
from onda_core.errors import OutsideDomainError
from onda_core.kernel import kernel
from onda_core.model.ball import Ball
from onda_core.model.costs.base import SmoothCost
from onda_core.solvers.paper.estimate import Estimate, estimate
from onda_core.solvers.paper.point_search import weighted_dot

_MAX_STEPS = 3000
_PATIENCE = 200
"""Steps without a smaller gap before giving up, as on a cost with kinks in ξ."""
_MEMORY = 8
"""A step may fall below the last value, but not below the lowest of this many."""


class Ascent:
    """Atoms interact only through the radius, so each can learn its own curvature by secants."""

    def __init__(self, cost: SmoothCost) -> None:
        self._cost = cost
        self._shifts = np.zeros((0, cost.dimension))
        self._curvatures = np.zeros(0)
        self._price = 0.0

    def run(self, ball: Ball, x: Vector, goal: Callable[[float], float]) -> Iterator[Estimate]:
        """Yield an estimate per step, until the gap is below ``goal`` of the costs' size."""
        n = len(ball.points)
        self._shifts = with_room(self._shifts, n)
        self._curvatures = with_room(self._curvatures, n)
        shifts, curvatures = self._shifts[:n], self._curvatures[:n]
        shifts[:] = _into_ball(ball, shifts)
        best = current = estimate(self._cost, ball, x, shifts, self._price)
        values, stalled = [current.value], 0
        for _ in range(_MAX_STEPS):
            yield current
            if best.gap <= goal(best.size) or stalled > _PATIENCE:
                break
            natural = np.abs(current.gradients).max() / ball.radius
            curvatures[curvatures == 0] = curvatures.max() or natural
            # Below this floor, rounding in λ would move an atom by a noticeable part of ε.
            np.maximum(curvatures, 1e-7 * natural, out=curvatures)
            step = _into_ball(ball, self._aim(ball, shifts, current.gradients, curvatures)) - shifts
            step, reached = self._search(ball, x, shifts, step, current, min(values[-_MEMORY:]))
            _learn_curvatures(step, current.gradients, reached.gradients, curvatures)
            shifts += step
            current = reached
            values.append(current.value)
            best, stalled = (current, 0) if current.gap < best.gap else (best, stalled + 1)

    def _aim(self, ball: Ball, shifts: Matrix, gradients: Matrix, curvatures: Vector) -> Matrix:
        """The best shifts if each atom's cost were a parabola of its curvature."""
        pulls, points = gradients + curvatures[:, None] * shifts, ball.points
        lower, upper = ball.support.lower, ball.support.upper
        # Under the 2-norm an atom moves along its pull, so only the length is left to choose.
        amounts = ball.metric.lengths(pulls)[:, None] if ball.metric.order == 2 else pulls
        target = np.empty_like(amounts)
        self._price = _project(
            amounts,
            curvatures,
            points,
            ball.weights,
            ball.radius,
            lower,
            upper,
            self._price,
            target,
        )
        return (
            target if amounts is pulls else pulls * (target / np.where(amounts > 0, amounts, 1.0))
        )

    def _search(
        self, ball: Ball, x: Vector, shifts: Matrix, step: Matrix, start: Estimate, floor: float
    ) -> tuple[Matrix, Estimate]:
        for _ in range(40):
            try:
                reached = estimate(self._cost, ball, x, shifts + step, self._price)
            except OutsideDomainError:
                step = step / 10
                continue
            rise = weighted_dot(ball.weights, start.gradients, step)
            if reached.value >= floor + 1e-4 * rise - 1e-14 * start.size:
                return step, reached
            step = step / 3
        return np.zeros_like(step), start


def _into_ball(ball: Ball, shifts: Matrix) -> Matrix:
    if not ball.support.is_everything:
        shifts = np.clip(shifts, ball.support.lower - ball.points, ball.support.upper - ball.points)
    spent = float(ball.weights @ ball.metric.lengths(shifts))
    return shifts * (ball.radius / spent) if spent > ball.radius else shifts


@kernel
def _learn_curvatures(step: Matrix, before: Matrix, after: Matrix, curvatures: Vector) -> None:
    for k in range(len(curvatures)):
        length = bend = 0.0
        for i in range(step.shape[1]):
            length += step[k, i] ** 2
            bend += step[k, i] * (before[k, i] - after[k, i])
        if length > 0:
            curvatures[k] = max(bend / length, curvatures[k] / 4)


@kernel
def _project(
    pulls: Matrix, curvatures: Vector, points: Matrix, weights: Vector,
    radius: float, lower: Vector, upper: Vector, price: float, target: Matrix,
) -> float:  # fmt: skip
    """Write the ascent step, soft-thresholded at the price that spends the radius; return it."""
    cheap, dear = -1.0, np.inf
    for _ in range(200):
        spent = give = steepest = 0.0
        for k in range(len(weights)):
            for i in range(pulls.shape[1]):
                pull = pulls[k, i]
                steepest = max(steepest, abs(pull))
                target[k, i] = 0.0
                if abs(pull) > price:
                    wanted = (pull - price * np.sign(pull)) / curvatures[k]
                    shift = min(max(wanted, lower[i] - points[k, i]), upper[i] - points[k, i])
                    target[k, i] = shift
                    spent += weights[k] * abs(shift)
                    give += weights[k] / curvatures[k] if shift == wanted else 0.0
        if abs(spent - radius) <= 1e-13 * radius or (price == 0 and spent < radius):
            break
        cheap, dear = (price, min(dear, steepest)) if spent > radius else (cheap, price)
        guess = max(0.0, price + (spent - radius) / give)  # Newton; infinite on a flat stretch
        if guess == price:
            break
        if not cheap < guess < dear:
            guess = (max(cheap, 0.0) + dear) / 2
        if not cheap < guess < dear:
            break
        price = guess
    return price
