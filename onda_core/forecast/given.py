"""The user's own forecasts."""

import numpy as np

from onda_core.arrays import Cube, Matrix, State
from onda_core.errors import SampleError
from onda_core.forecast.base import Forecaster
from onda_core.intake.batch import Batch
from onda_core.model.prediction import Prediction

_MEAN, _SCALE = "forecasts.mean", "forecasts.scale"
_NO_FORECAST = (
    'has no forecast, which forecast.kind = "given" needs: send "forecasts" beside the samples '
    "(--forecasts FILE), or set one before each sample with PUT /forecast or expect()"
)


class Given(Forecaster):
    fewest_errors, has_own_scale = 0, False

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._expected: Prediction | None = None

    def add(self, batch: Batch) -> Cube:
        self._expected = None
        return given_in(batch)

    def forecast_for(self, row: Batch) -> Matrix | None:
        return None if np.isnan(forecast := given_in(row)[0]).any() else forecast

    def expect(self, forecast: Matrix) -> None:
        if forecast.shape[1] == self._dimension:
            self._expected = Prediction.of(forecast)

    def prediction(self, skipped: int) -> Prediction | None:
        return self._expected

    def state(self) -> State:
        return {}

    def load(self, state: State) -> None:
        pass


def are_given(batch: Batch) -> bool:
    return _MEAN in batch.fields


def given_in(batch: Batch) -> Cube:
    """Each row's mean and scale. They are NaN for rows that were stored under another spec."""
    if not are_given(batch):
        return np.full((batch.size, 2, batch.rows.shape[1]), np.nan)
    return np.stack([batch.fields[_MEAN], batch.fields[_SCALE]], axis=1)


def with_expected(batch: Batch, expected: Matrix | None, is_exempt: bool) -> Batch:
    """Give the ``expected`` forecast to a row that came without one. Only one row may take it."""
    if expected is not None and expected.shape[1] != batch.rows.shape[1]:
        expected = None
    if batch.size > 1 or (expected is None and not is_exempt):
        raise SampleError(f"row {1 + (is_exempt or expected is not None)} {_NO_FORECAST}")
    if expected is None:
        return batch
    return batch.with_fields({_MEAN: expected[:1], _SCALE: expected[1:]})
