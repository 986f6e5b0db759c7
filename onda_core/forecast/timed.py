"""What the forecasts that follow a calendar share."""

from abc import abstractmethod
from copy import copy
from typing import cast

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, State, nest, unnest
from onda_core.forecast.base import Forecaster
from onda_core.forecast.calendar import Calendar
from onda_core.intake.batch import Batch, join
from onda_core.intake.clock import LocalClock
from onda_core.intake.zone import Zone
from onda_core.model.prediction import Prediction


class TimedForecaster(Forecaster):
    """A forecaster that keeps a calendar.

    It makes no forecast until it has seen a season and a little more, which give the calendar.
    """

    is_learnt = True

    def __init__(self, dimension: int, period: int, zone: Zone | None) -> None:
        self._dimension, self._period, self._warm_up = dimension, period, period + 7
        self._first = Batch(np.zeros((0, dimension)), {"times": np.zeros(0, np.int64)})
        self._calendar: Calendar | None = None
        self._clock = LocalClock(zone)

    @abstractmethod
    def _begin(self, calendar: Calendar) -> None: ...

    @abstractmethod
    def _follow(self, batch: Batch, calendar: Calendar) -> Cube:
        """Forecast each row, and then learn from it. The times are local."""

    @abstractmethod
    def _at(self, ticks: Indices, skipped: int, row: Batch | None = None) -> Cube:
        """Return the mean and scale at these ticks, which come in turn after so many ``skipped``.

        A single one may be that of this ``row``.
        """

    @property
    def newest_time(self) -> int:
        return self._calendar.newest_time if self._calendar else super().newest_time

    def add(self, batch: Batch) -> Cube:
        batch = batch.with_fields({"times": self._clock.local_times(batch)})
        if self._calendar:
            return self._follow(batch, self._calendar)
        early = batch.select(slice(self._warm_up - self._first.size))
        self._first = join([self._first, early])
        forecasts = np.full((batch.size, 2, self._dimension), np.nan)
        if calendar := self._begin_if_due():
            self._follow(self._first, calendar)
            forecasts[early.size :] = self._follow(batch.select(slice(early.size, None)), calendar)
        return forecasts

    def forecast_for(self, row: Batch) -> Matrix | None:
        if self._calendar is None:
            return None
        return self._at(self._tick_of(row, self._calendar), 0, row)[0]

    def _tick_of(self, row: Batch, calendar: Calendar) -> Indices:
        return np.array([calendar.tick_at(int(copy(self._clock).local_times(row)[0]))])

    def prediction(self, skipped: int) -> Prediction | None:
        if self._calendar is None:
            return None
        tick, time, local = self._calendar.coming(skipped, self._clock)
        return Prediction.of(self._at(np.array([tick]), skipped)[0], time, local)

    def ahead(self, count: int, with_features: bool = True) -> Cube:
        ticks = cast(Calendar, self._calendar).coming_ticks(count, self._clock)
        return self._at(ticks, 0) if with_features else self._usual(ticks)

    @property
    def phases(self) -> int:
        return self._calendar.length if self._calendar else 1

    @property
    def coming_phase(self) -> int:
        return int(self._calendar.open_ticks(1)[0]) % self.phases if self._calendar else 0

    def _usual(self, ticks: Indices) -> Cube:
        """Return the mean and scale of the next samples, at these ticks, without features."""
        return self._at(ticks, 0)

    def _begin_if_due(self) -> Calendar | None:
        if self._first.size == self._warm_up:
            self._calendar = Calendar(self._period, self._first.fields["times"])
            self._begin(self._calendar)
        return self._calendar

    def state(self) -> State:
        first = {f"first_{name}": values for name, values in self._first.fields.items()}
        state: State = {"first_rows": self._first.rows} | first | self._clock.state()
        return state | (nest("calendar", self._calendar.state()) if self._calendar else {})

    def load(self, state: State) -> None:
        first = {k.removeprefix("first_"): v for k, v in state.items() if k.startswith("first_")}
        self._first = Batch(first.pop("rows"), first)
        self._clock.load(state)
        if calendar := self._begin_if_due():
            calendar.load(unnest("calendar", state))
