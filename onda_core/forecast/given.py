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
    """Holds the user's forecasts for the coming samples. The last of them stands for later ones."""

    fewest_errors, has_own_scale = 0, False

    def __init__(self, dimension: int, served: int = 1) -> None:
        """A decision's cost rests on so many ``served`` samples."""
        self._dimension, self._served = dimension, served
        self._expected: Cube = np.zeros((0, 2, dimension))

    def add(self, batch: Batch) -> Cube:
        self._expected = self._expected[batch.size :]
        return given_in(batch)

    def forecast_for(self, row: Batch) -> Matrix | None:
        return None if np.isnan(forecast := given_in(row)[0]).any() else forecast

    def expect(self, forecast: Matrix) -> None:
        if forecast.shape[1] == self._dimension:
            self._expected = forecast.reshape(-1, 2, self._dimension)

    def prediction(self, skipped: int) -> Prediction | None:
        known = len(self._expected)
        return Prediction.of(self._expected[min(skipped, known - 1)]) if known else None

    def doubt(self) -> str | None:
        if len(self._expected) >= self._served:
            return None
        return (
            f"the decision rests on the next {self._served} samples, but the forecast has only "
            f"{len(self._expected)}; give a list with PUT /forecast or expect()"
        )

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
    """Give the ``expected`` forecasts, a mean and a scale in turn, to rows that came without."""
    if expected is not None and expected.shape[1] != batch.rows.shape[1]:
        expected = None
    known = 0 if expected is None else len(expected) // 2
    if batch.size > max(known, is_exempt):
        raise SampleError(f"row {1 + max(known, is_exempt)} {_NO_FORECAST}")
    if expected is None:
        return batch
    means, scales = expected[0::2][: batch.size], expected[1::2][: batch.size]
    return batch.with_fields({_MEAN: means.copy(), _SCALE: scales.copy()})
