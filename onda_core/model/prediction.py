"""A forecast for one sample, and the ball that it centres."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import kernel
from onda_core.model.ball import Ball, Box, Journal

_STILL = 1e-9
"""The scale of a column that has not moved, as a share of the largest."""


class Prediction(NamedTuple):
    """μ and σ."""

    mean: Vector
    scale: Vector
    time: int | None = None
    local_time: int | None = None

    @classmethod
    def of(cls, forecast: Matrix, *times: int | None) -> "Prediction":
        mean, scale = forecast
        if not scale.all():
            scale = np.where(scale > 0, scale, _STILL * (scale.max() or np.abs(mean).max() or 1.0))
        return cls(mean, scale, *times)

    def applied(self, errors: Matrix, support: Box) -> Matrix:
        """μ + σ∘z for each row z, kept inside the support."""
        return _applied(errors, self.mean, self.scale, support.lower, support.upper)


class ForecastBall(Ball):
    """A ball around ``errors`` under a forecast. Its points are worked out only when read."""

    def __init__(self, errors: Ball, prediction: Prediction, inside: Box) -> None:
        vars(self).update(vars(errors), journal=Journal())
        del self.points
        self.errors, self.prediction, self.inside = errors, prediction, inside

    @cached_property
    def points(self) -> Matrix:  # type: ignore[override]
        return self.prediction.applied(self.errors.points, self.inside)


@kernel
def _applied(errors: Matrix, mean: Vector, scale: Vector, lower: Vector, upper: Vector) -> Matrix:
    points = np.empty_like(errors)
    for k in range(len(errors)):
        for i in range(len(mean)):
            points[k, i] = min(max(mean[i] + scale[i] * errors[k, i], lower[i]), upper[i])
    return points
