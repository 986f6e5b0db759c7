"""The times of the coming samples, for a stream whose forecast keeps no calendar."""

import numpy as np

from onda_core.arrays import Cube, Indices
from onda_core.forecast.calendar import Calendar
from onda_core.forecast.timed import TimedForecaster
from onda_core.intake.batch import Batch
from onda_core.intake.zone import Zone


class Timetable(TimedForecaster):
    """A forecaster of no columns, which keeps only the calendar."""

    def __init__(self, zone: Zone | None) -> None:
        super().__init__(0, 1, zone)

    def add(self, batch: Batch) -> Cube:
        clock = {k: v for k, v in batch.fields.items() if k in ("times", "offsets")}
        return super().add(Batch(np.zeros((batch.size, 0)), clock))

    def _begin(self, calendar: Calendar) -> None:
        pass

    def _follow(self, batch: Batch, calendar: Calendar) -> Cube:
        calendar.ticks(batch.fields["times"])
        return np.zeros((batch.size, 2, 0))

    def _at(self, ticks: Indices, skipped: int, row: Batch | None = None) -> Cube:
        return np.zeros((len(ticks), 2, 0))
