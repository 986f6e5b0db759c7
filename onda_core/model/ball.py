"""The Wasserstein ball, and the box that its distributions live in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from onda_core.arrays import Matrix, Vector, chunks
from onda_core.table import Limit, Table, box


@dataclass(frozen=True)
class Box:
    lower: Vector
    upper: Vector

    @cached_property
    def is_everything(self) -> bool:
        return bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    def clip(self, points: Matrix) -> Matrix:
        return points if self.is_everything else np.clip(points, self.lower, self.upper)


class Support(Table):
    """The box in which samples and the adversary stay."""

    lower: Limit = None
    upper: Limit = None

    def build(self, dimension: int) -> Box:
        return Box(*box("support", self.lower, self.upper, dimension))


class Ball:
    """Distributions on ``support`` within ``radius`` (ε) of weighted atoms, in the 1-norm.

    ``counts`` (θ) is the number of samples that each of ``points`` stands for.
    """

    def __init__(self, points: Matrix, counts: Vector, radius: float, support: Box) -> None:
        self.points = points
        self.counts = counts
        self.total = float(counts.sum())
        self.weights = counts / self.total
        self.radius = radius
        self.support = support

    def spread(self) -> Vector:
        """The size of each coordinate under the ball's distributions; never zero."""
        sizes: Vector = np.minimum(self.radius, self.support.upper - self.support.lower)
        for part in chunks(*self.points.shape):
            sizes += self.weights[part] @ np.abs(self.points[part])
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)
