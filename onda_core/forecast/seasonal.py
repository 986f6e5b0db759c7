"""A level and a season, with nothing to tune."""

import numpy as np

from onda_core.arrays import Cube, Mask, Matrix, State
from onda_core.forecast.calendar import Calendar
from onda_core.forecast.smoothing import ITEM, PHASE, follow, forget
from onda_core.forecast.timed import TimedForecaster
from onda_core.intake.batch import Batch
from onda_core.intake.zone import Zone


class Seasonal(TimedForecaster):
    def __init__(
        self, dimension: int, period: int, half_life: float | None, zone: Zone | None
    ) -> None:
        super().__init__(dimension, period, zone)
        self._rate = 1 - 0.5 ** (period / half_life) if half_life else 0.0
        self._items, self._runs = np.zeros(dimension, ITEM), np.zeros(dimension)

    def _begin(self, calendar: Calendar) -> None:
        self._season = np.zeros((calendar.length, self._dimension), PHASE)

    def _follow(self, batch: Batch, calendar: Calendar) -> Cube:
        phases = calendar.ticks(batch.fields["times"]) % calendar.length
        return follow(self._items, self._season, self._runs, batch.rows, phases, self._rate, True)

    def _at(self, tick: int, skipped: int, row: Batch | None = None) -> Matrix:
        unread, phase = self._first.rows[:1], np.array([tick % len(self._season)])
        return follow(self._items, self._season, self._runs, unread, phase, self._rate, False)[0]

    def forget(self, items: Mask) -> None:
        if self._calendar:
            forget(self._items, self._season, items)

    def state(self) -> State:
        if not self._calendar:
            return super().state()
        own = {"items": self._items.view(float), "season": self._season.view(float)}
        return super().state() | own | {"runs": self._runs}

    def load(self, state: State) -> None:
        super().load(state)
        if self._calendar:
            self._items, self._season = state["items"].view(ITEM), state["season"].view(PHASE)
            self._runs = state.get("runs", self._runs)  # which an older snapshot lacks
