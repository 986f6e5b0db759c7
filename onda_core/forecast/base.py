"""What every kind of forecast provides."""

from abc import ABC, abstractmethod
from typing import cast

import numpy as np
from scipy.special import ndtri

from onda_core.arrays import Cube, Indices, Mask, Matrix, State, Vector
from onda_core.intake.batch import Batch, Fields
from onda_core.intake.times import NO_TIME
from onda_core.model.prediction import Prediction

_GOLDEN = (5**0.5 - 1) / 2
_ROUNDING = 1e-14
"""A sample within this share of its forecast differs only by how the two were computed."""


class Forecaster(ABC):
    has_own_scale = True
    """Whether its scale is the errors' mean size, and they lie around 0."""
    is_learnt = False
    """Whether it learns a level and a scale, so that ``errors`` may have to be replaced."""
    first_season = 0
    """The number of errors that it makes before it has seen its longest season."""
    pools_items = False
    """Whether items of a like volume have like errors."""
    last_effect: tuple[Vector | float, Vector | float] = (0.0, 1.0)
    """What the last sample's features added to its mean, and their factor on its scale."""
    fewest_errors = 10
    """Until it has made this many errors, the samples themselves are the atoms."""

    @property
    def newest_time(self) -> int:
        """The local time of the newest sample; ``NO_TIME`` for a forecast without a calendar."""
        return NO_TIME

    @property
    def phases(self) -> int:
        """The number of phases of its shortest season."""
        return 1

    @property
    def coming_phase(self) -> int:
        """The phase of the next sample."""
        return 0

    @abstractmethod
    def add(self, batch: Batch) -> Cube:
        """For each row, the mean and scale that were forecast for it.

        They are NaN for a row that had no forecast. A scale of 0 marks a column that has not moved.
        """

    @abstractmethod
    def prediction(self, skipped: int) -> Prediction | None:
        """The forecast for the next sample but ``skipped``."""

    def ahead(self, count: int, with_features: bool = True) -> Cube:
        """The mean and scale of each of the coming samples."""
        return np.array([cast(Prediction, self.prediction(k))[:2] for k in range(count)])

    def forecast_for(self, row: Batch) -> Matrix | None:
        """What ``add`` would give for this one row, without learning from it."""
        raise NotImplementedError

    def hindcast_for(self, row: Batch) -> Matrix | None:
        """Return the mean and scale that today's model gives a row whose time has passed."""
        return self.forecast_for(row)

    def with_features(self, rows: Batch) -> Batch:
        """Return the next rows, with the features that were stated for them beforehand."""
        return rows

    def foresee(self, features: Fields) -> None:  # noqa: B027
        """Those of the coming samples, in order."""

    def forget(self, items: Mask) -> None:  # noqa: B027
        """What has been learnt of these items rests on sold-out cells, so it is not to last."""

    def doubt(self) -> str | None:
        """Return why past errors do not show how wrong the coming forecast may be, if so."""
        return None

    def notes(self) -> list[str]:
        return []

    def expect(self, forecast: Matrix) -> None:  # noqa: B027
        """The user's own, for the next sample. It may have been stored under another spec."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def load(self, state: State) -> None: ...


def standardised(rows: Matrix, forecasts: Cube, first: int) -> Matrix:
    """z = (ξ - μ)/σ. ``first`` counts the errors before these.

    A column that has not moved has no σ to divide by. It gets evenly spread normal scores: were
    they zeros, an item that starts late would seem certain for as long as they stayed in use.
    """
    means, scales = forecasts[:, 0], forecasts[:, 1]
    errors = rows - means
    errors[np.abs(errors) <= _ROUNDING * np.abs(means)] = 0.0
    if scales.all():
        return errors / scales
    still = np.flatnonzero(~scales.all(axis=0))
    scores = np.empty(errors.shape)
    scores[:, still] = normal_scores(first, len(errors), still)
    return np.divide(errors, scales, out=scores, where=scales > 0)


def normal_scores(first: int, count: int, columns: Indices) -> Matrix:
    """Return so many rows after the ``first`` of a table that is like standard normal noise.

    Each column is spread evenly, and steps by its own irrational number.
    """
    steps = _GOLDEN + np.sqrt(columns + 2 + _GOLDEN)
    chances = np.arange(first + 1, first + count + 1)[:, None] * steps % 1
    return ndtri(0.001 + 0.998 * chances)
