"""The user's own forecasts."""

import numpy as np

from onda_core.arrays import Cube, State
from onda_core.forecast.base import Forecaster
from onda_core.intake.batch import Batch
from onda_core.model.outlook import Outlook


class Given(Forecaster):
    fewest_errors = 0

    def __init__(self) -> None:
        self.expected: tuple[int, Outlook] | None = None
        """The last forecast that was set, and the rows that the log then had."""

    def add(self, batch: Batch) -> Cube:
        if batch.forecasts is None:  # stored under an earlier spec
            return np.full((batch.size, 2, batch.rows.shape[1]), np.nan)
        return batch.forecasts

    def outlook(self, n: int, skipped: int) -> Outlook | None:
        return self.expected[1] if self.expected and self.expected[0] == n else None

    def state(self) -> State:
        return {}

    def load(self, state: State) -> None:
        pass
