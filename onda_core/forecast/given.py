"""The user's own forecasts."""

import numpy as np

from onda_core.arrays import Cube, State
from onda_core.forecast.base import Forecaster
from onda_core.intake.batch import Batch
from onda_core.model.outlook import Outlook


class Given(Forecaster):
    fewest_errors = 0

    def __init__(self) -> None:
        self.expected: Outlook | None = None

    def add(self, batch: Batch) -> Cube:
        self.expected = None
        if batch.forecasts is None:  # stored under an earlier spec
            return np.full((batch.size, 2, batch.rows.shape[1]), np.nan)
        return batch.forecasts

    def outlook(self, skipped: int) -> Outlook | None:
        return self.expected

    def state(self) -> State:
        return {}

    def load(self, state: State) -> None:
        pass
