"""A level and a season, with nothing to tune."""

import numpy as np

from onda_core.arrays import Cube, State, nest, unnest
from onda_core.forecast.base import Forecaster
from onda_core.forecast.calendar import Calendar
from onda_core.forecast.smoothing import ITEM, PHASE, follow
from onda_core.intake.batch import Batch
from onda_core.intake.times import NO_TIME
from onda_core.model.outlook import Outlook


class Seasonal(Forecaster):
    """It makes no forecast until it has seen a season and a little more."""

    def __init__(self, dimension: int, period: int, half_life: float | None) -> None:
        self._period, self._warm_up = period, period + 7
        self._rate = 1 - 0.5 ** (period / half_life) if half_life else 0.0
        self._items = np.zeros(dimension, ITEM)
        self._first_rows, self._first_times = np.zeros((0, dimension)), np.zeros(0, np.int64)
        self._calendar: Calendar | None = None

    def add(self, batch: Batch) -> Cube:
        if self._calendar:
            return self._follow(self._calendar, batch)
        early = batch.select(slice(self._warm_up - len(self._first_times)))
        times = np.full(early.size, NO_TIME) if early.times is None else early.times
        self._first_rows = np.vstack([self._first_rows, early.rows])
        self._first_times = np.append(self._first_times, times)
        forecasts = np.full((batch.size, 2, len(self._items)), np.nan)
        if calendar := self._begin():
            self._follow(calendar, Batch(self._first_rows, self._first_times))
            forecasts[early.size :] = self._follow(calendar, batch.select(slice(early.size, None)))
        return forecasts

    def outlook(self, skipped: int) -> Outlook | None:
        if self._calendar is None:
            return None
        phase, time = self._calendar.next(skipped)
        unread = self._first_rows[:1]
        (forecast,) = follow(
            self._items, self._season, unread, np.array([phase]), self._rate, False
        )
        return Outlook.of(forecast, time)

    def _begin(self) -> Calendar | None:
        if len(self._first_times) == self._warm_up:
            self._calendar = Calendar(self._period, self._first_times)
            self._season = np.zeros((self._calendar.length, len(self._items)), PHASE)
        return self._calendar

    def _follow(self, calendar: Calendar, batch: Batch) -> Cube:
        phases = calendar.phases(batch.times, batch.size)
        return follow(self._items, self._season, batch.rows, phases, self._rate, True)

    def state(self) -> State:
        state: State = {"first_rows": self._first_rows, "first_times": self._first_times}
        if self._calendar:
            state |= {"items": self._items.view(float), "season": self._season.view(float)}
            state |= nest("calendar", self._calendar.state())
        return state

    def load(self, state: State) -> None:
        self._first_rows, self._first_times = state["first_rows"], state["first_times"]
        if calendar := self._begin():
            self._items, self._season = state["items"].view(ITEM), state["season"].view(PHASE)
            calendar.load(unnest("calendar", state))
