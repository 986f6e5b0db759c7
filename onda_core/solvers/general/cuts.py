"""Cutting planes: linear functions that lie below Jₙ everywhere."""

import numpy as np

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

    def add(self, x: Vector, value: float, slope: Vector) -> None:
        self._anchors = np.vstack([self._anchors, x])
        self._slopes = np.vstack([self._slopes, slope])
        self._values = np.append(self._values, value)

    def heights(self, x: Vector) -> Vector:
        heights: Vector = self._values + np.einsum("ji,ji->j", self._slopes, x - self._anchors)
        return heights

    def propose(self, x: Vector, metric: Matrix, expected: float) -> tuple[Vector | None, float]:
        """The point x + s that minimises the highest cut plus s'Ws/2, and the fall that the cuts
        promise there, of which ``expected`` is a guess."""
        self._forget_lowest(x)
        hessian = np.pad(metric, (0, 1))
        hessian[-1, -1] = _LEVEL_CURVATURE / expected
        found = minimise_quadratic(hessian, self._level(), self._epigraph(x), expected)
        trial = None if found is None else self._feasible.project(x + found.x[:-1])
        return trial, 0.0 if trial is None else self.heights(x).max() - self.heights(trial).max()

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
