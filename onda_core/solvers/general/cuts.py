"""Cutting planes: linear functions that lie below Jₙ everywhere."""

import numpy as np
from scipy.linalg.lapack import dposv

from onda_core.arrays import Matrix, Vector
from onda_core.model.feasible import FeasibleSet
from onda_core.model.programmes import Polyhedron, minimise_linear, minimise_quadratic

_LEVEL_CURVATURE = 1e-3
"""DAQP needs curvature in every variable. On the model's level it only caps a step's ambition."""


class Cuts:
    def __init__(self, feasible: FeasibleSet) -> None:
        size = len(feasible.lower)
        self._feasible = feasible
        self._capacity = 6 * size + 30
        self._anchors = np.zeros((0, size))
        self._slopes = np.zeros((0, size))
        self._values = np.zeros(0)

    def add(self, anchors: Matrix, values: Vector, slopes: Matrix) -> None:
        self._anchors = np.concatenate([self._anchors, anchors])
        self._slopes = np.concatenate([self._slopes, slopes])
        self._values = np.concatenate([self._values, values])

    def heights(self, x: Vector) -> Vector:
        heights: Vector = self._values + np.vecdot(self._slopes, x - self._anchors)
        return heights

    def propose(self, x: Vector, metric: Matrix, expected: float) -> tuple[Vector | None, float]:
        """The point x + s that minimises the highest cut plus s'Ws/2, and the fall that the cuts
        promise there, of which ``expected`` is a guess."""
        self._forget_lowest(x)
        if self._feasible.is_everything and (plain := self._along_highest(x, metric)):
            return plain
        expected = max(expected, 1e-300)  # which may have underflowed
        hessian = np.zeros((len(x) + 1, len(x) + 1))
        hessian[:-1, :-1], hessian[-1, -1] = metric, _LEVEL_CURVATURE / expected
        found = minimise_quadratic(hessian, self._level(), self._epigraph(x), expected)
        trial = None if found is None else self._feasible.project(x + found.x[:-1])
        return trial, 0.0 if trial is None else self.heights(x).max() - self.heights(trial).max()

    def _along_highest(self, x: Vector, metric: Matrix) -> tuple[Vector, float] | None:
        """The quasi-Newton step, which is the answer unless another cut gets in its way."""
        heights = self.heights(x)
        _, step, failed = dposv(metric, -self._slopes[top := heights.argmax()])
        reached = heights + self._slopes.dot(step)
        is_clear = not failed and reached.argmax() == top and np.isfinite(reached[top])
        return (x + step, heights[top] - reached[top]) if is_clear else None

    def balanced(self, x: Vector, units: Vector, count: int) -> float:
        """A lower bound on min Jₙ without a linear programme: the height of an average of the last
        ``count`` cuts that has no slope. -∞ if there is none, as where a constraint binds."""
        from scipy.optimize import nnls  # slow to load

        slopes = self._slopes[-count:] * units
        if not 0 < (steepest := np.abs(slopes).max(axis=0)).min() <= steepest.max() < np.inf:
            return -np.inf
        rows, level = np.vstack([(slopes / steepest).T, np.ones(count)]), self._level()
        try:
            shares, residual = nnls(rows, level)
        except RuntimeError:  # it did not converge
            return -np.inf
        heights = self.heights(x)[-count:]
        return float(heights[0] + shares @ (heights - heights[0])) if residual < 1e-13 else -np.inf

    def minimum(self, x: Vector, units: Vector, precision: float) -> float:
        """The lowest feasible point of the highest cut: a lower bound on min Jₙ."""
        found = minimise_linear(self._level(), self._epigraph(x), np.append(units, precision))
        return -np.inf if found is None else float(self.heights(x).max() + found.x[-1])

    def _level(self) -> Vector:
        return np.append(np.zeros(self._slopes.shape[1]), 1.0)

    def _epigraph(self, x: Vector) -> Polyhedron:
        """Pairs of a step from x and a level, counted from the highest cut at x, above all cuts."""
        heights = self.heights(x)
        rows = np.hstack([self._slopes, -np.ones((len(heights), 1))])
        steps = self._feasible.limits.around(x).with_variables()
        return steps.with_rows(rows, -np.inf, heights.max() - heights)

    def _forget_lowest(self, x: Vector) -> None:
        if len(self._values) > self._capacity:
            rank = self.heights(x)
            rank[-self._capacity // 3 :] = np.inf  # the newest stay, or null steps would repeat
            kept = np.sort(np.argsort(rank)[-self._capacity :])
            self._anchors, self._slopes = self._anchors[kept], self._slopes[kept]
            self._values = self._values[kept]
