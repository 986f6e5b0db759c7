"""Turning samples into the errors of their forecasts."""

import numpy as np

from onda_core.arrays import State, nest, unnest
from onda_core.forecast.base import Forecaster, standardised
from onda_core.intake.batch import Batch, join


class Centring:
    def __init__(self, forecaster: Forecaster, dimension: int) -> None:
        self.forecaster = forecaster
        self._errors = 0
        self._first = Batch(np.zeros((0, dimension)), forecasts=np.zeros((0, 2, dimension)))

    @property
    def has_begun(self) -> bool:
        return self._errors >= self.forecaster.fewest_errors

    def add(self, samples: Batch) -> Batch:
        """The samples themselves until it has begun; then the errors, with their forecasts."""
        rows, forecasts = samples.rows, self.forecaster.add(samples)
        if np.isnan(forecasts[:, 1, 0].min()):
            made = ~np.isnan(forecasts[:, 1, 0])
            rows, forecasts = rows[made], forecasts[made]
        errors = Batch(standardised(rows, forecasts, self._errors), forecasts=forecasts)
        if not self.has_begun:
            errors = join([self._first, errors])
        self._errors += len(rows)
        if self.has_begun:
            return errors
        self._first = errors
        return Batch(samples.rows)

    def state(self) -> State:
        assert self._first.forecasts is not None
        first: State = {"first": self._first.rows, "first_forecasts": self._first.forecasts}
        return first | {"errors": np.array(self._errors)} | nest("model", self.forecaster.state())

    def load(self, state: State) -> None:
        self._errors = int(state["errors"])
        self._first = Batch(state["first"], forecasts=state["first_forecasts"])
        self.forecaster.load(unnest("model", state))
