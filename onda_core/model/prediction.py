"""A forecast for one sample, and the ball that it centres."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import kernel
from onda_core.model.ball import Ball, Box, Journal

_STILL = 1e-9
"""The scale of a column that has not moved, as a share of the largest."""
_PLAUSIBLE = 8.0
"""An error of so many scales is taken at today's scale, even if none has been so large."""


class Prediction(NamedTuple):
    """The mean μ and the scale σ that are forecast for one sample."""

    mean: Vector
    scale: Vector
    time: int | None = None
    local_time: int | None = None
    largest_errors: Vector | None = None
    """The largest error that each column has really had, where σ is learnt from its errors."""

    @classmethod
    def of(
        cls, forecast: Matrix, time: int | None = None, local: int | None = None
    ) -> "Prediction":
        mean, scale = forecast
        if not scale.all():
            scale = np.where(scale > 0, scale, _STILL * (scale.max() or np.abs(mean).max() or 1.0))
        return cls(mean, scale, time, local)

    def applied(self, errors: Matrix, support: Box) -> Matrix:
        """Return μ + σ∘z for each row z of errors, kept inside ``extremes``."""
        return _applied(errors, self.mean, self.scale, *self.extremes(support))

    def extremes(self, support: Box) -> tuple[Vector, Vector]:
        """Return the least and the most that an error may make of each column.

        An error from a time when σ was next to 0 is a huge z, which today's σ would blow up. So
        none may lie further out than the largest that really was, or than a few of today's scales.
        """
        if self.largest_errors is None:
            return support.lower, support.upper
        reach = np.maximum(self.largest_errors, _PLAUSIBLE * self.scale)
        return support.clip(self.mean - reach), support.clip(self.mean + reach)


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
