"""A level and a season, with nothing to tune."""

import numpy as np

from onda_core.arrays import Cube, State, nest, unnest
from onda_core.forecast.base import Forecaster
from onda_core.forecast.calendar import Calendar
from onda_core.forecast.smoothing import ITEM, PHASE, follow
from onda_core.intake.batch import Batch
from onda_core.intake.clock import LocalClock
from onda_core.intake.zone import Zone
from onda_core.model.prediction import Prediction


class Seasonal(Forecaster):
    """It makes no forecast until it has seen a season and a little more."""

    def __init__(
        self, dimension: int, period: int, half_life: float | None, zone: Zone | None
    ) -> None:
        self._period, self._warm_up = period, period + 7
        self._rate = 1 - 0.5 ** (period / half_life) if half_life else 0.0
        self._items = np.zeros(dimension, ITEM)
        self._first_rows, self._first_times = np.zeros((0, dimension)), np.zeros(0, np.int64)
        self._calendar: Calendar | None = None
        self._clock = LocalClock(zone)

    def add(self, batch: Batch) -> Cube:
        batch = Batch(batch.rows, {"times": self._clock.local_times(batch)})
        if self._calendar:
            return self._follow(self._calendar, batch)
        early = batch.select(slice(self._warm_up - len(self._first_times)))
        self._first_rows = np.vstack([self._first_rows, early.rows])
        self._first_times = np.append(self._first_times, early.fields["times"])
        forecasts = np.full((batch.size, 2, len(self._items)), np.nan)
        if calendar := self._begin():
            self._follow(calendar, Batch(self._first_rows, {"times": self._first_times}))
            forecasts[early.size :] = self._follow(calendar, batch.select(slice(early.size, None)))
        return forecasts

    def prediction(self, skipped: int) -> Prediction | None:
        if self._calendar is None:
            return None
        phase, time, local = self._calendar.coming(skipped, self._clock)
        unread = self._first_rows[:1]
        (forecast,) = follow(
            self._items, self._season, unread, np.array([phase]), self._rate, False
        )
        return Prediction.of(forecast, time, local)

    def _begin(self) -> Calendar | None:
        if len(self._first_times) == self._warm_up:
            self._calendar = Calendar(self._period, self._first_times)
            self._season = np.zeros((self._calendar.length, len(self._items)), PHASE)
        return self._calendar

    def _follow(self, calendar: Calendar, batch: Batch) -> Cube:
        phases = calendar.phases(batch.fields["times"])
        return follow(self._items, self._season, batch.rows, phases, self._rate, True)

    def state(self) -> State:
        state: State = {"first_rows": self._first_rows, "first_times": self._first_times}
        state |= self._clock.state()
        if self._calendar:
            state |= {"items": self._items.view(float), "season": self._season.view(float)}
            state |= nest("calendar", self._calendar.state())
        return state

    def load(self, state: State) -> None:
        self._first_rows, self._first_times = state["first_rows"], state["first_times"]
        self._clock.load(state)
        if calendar := self._begin():
            self._items, self._season = state["items"].view(ITEM), state["season"].view(PHASE)
            calendar.load(unnest("calendar", state))
