"""A cost's values at the atoms, asked for only where they may have changed."""

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.kernel import kernel
from onda_core.model.ball import Ball
from onda_core.model.costs.base import SmoothCost
from onda_core.solvers.paper.estimate import Estimate
from onda_core.solvers.paper.point_search import search_gap


class Evaluations:
    """Most atoms stay where they are, from one step of the adversary to the next, and from one
    sample to the next. A user's cost is most of the time, so it sees only the others."""

    def __init__(self, cost: SmoothCost) -> None:
        self._cost = cost
        self._x = self._values = np.zeros(0)
        self._none = np.zeros((0, cost.dimension))

    def empirical(self, ball: Ball, x: Vector) -> float:
        """Call this first, for each new ball or x."""
        if not np.array_equal(x, self._x):
            self._atoms = self._points = self._gradients = self._none
            self._x, self._at_atoms = x.copy(), np.zeros(0)
        self._at_atoms = self._values_at(ball.points, self._atoms, self._at_atoms)
        self._atoms = ball.points.copy()
        return float(ball.weights.dot(self._at_atoms))

    def estimate(self, ball: Ball, shifts: Matrix, price: float) -> Estimate:
        points = ball.support.clip(ball.points + shifts)
        if len(self._points):
            rows = _changed(points, self._points)
            moved = points.take(rows, axis=0)
            values, gradients = _fitted(self._values, points), _fitted(self._gradients, points)
            if len(rows):
                values[rows] = self._cost.value(self._x, moved)
                gradients[rows] = self._cost.sample_gradient(self._x, moved)
        else:
            values = self._values_at(points, self._atoms, self._at_atoms)
            gradients = self._cost.sample_gradient(self._x, points)
        self._points, self._values, self._gradients = points, values, gradients
        gap, weights = max(0.0, search_gap(ball, shifts, gradients, price)), ball.weights
        value, size = float(weights.dot(values)), float(weights.dot(np.abs(values)))
        return Estimate(points, gradients, value, gap, size)

    def _values_at(self, points: Matrix, known_points: Matrix, known: Vector) -> Vector:
        values = _fitted(known, points)
        if len(rows := _changed(points, known_points)):
            values[rows] = self._cost.value(self._x, points.take(rows, axis=0))
        return values


def _fitted(known: Matrix, points: Matrix) -> Matrix:
    """A copy, with a row for each point."""
    if len(known) == len(points):
        return known.copy()
    fitted = np.empty((len(points), *known.shape[1:]))
    fitted[: len(known)] = known[: len(points)]
    return fitted


@kernel
def _changed(points: Matrix, known: Matrix) -> Indices:
    rows, count = np.empty(len(points), np.int64), 0
    for k in range(len(points)):
        differs = k >= len(known)
        for i in range(0 if differs else points.shape[1]):
            differs |= points[k, i] != known[k, i]
        rows[count] = k
        count += differs
    return rows[:count]
