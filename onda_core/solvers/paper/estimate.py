"""What one Point Search tells about a decision."""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.base import SmoothCost
from onda_core.solvers.paper.point_search import search_gap


class Estimate(NamedTuple):
    """Jₙ(x) lies between ``value``, which moving the atoms to ``points`` attains, and ``upper``."""

    points: Matrix
    gradients: Matrix
    value: float
    gap: float
    size: float
    """The average magnitude of the costs, which relative tolerances refer to."""

    @property
    def upper(self) -> float:
        return self.value + self.gap


def estimate(cost: SmoothCost, ball: Ball, x: Vector, shifts: Matrix) -> Estimate:
    points = ball.support.clip(ball.points + shifts)
    values = cost.value(x, points)
    gradients = cost.sample_gradient(x, points)
    gap = max(0.0, search_gap(ball, shifts, gradients))
    size = float(ball.weights @ np.abs(values))
    return Estimate(points, gradients, float(ball.weights @ values), gap, size)
