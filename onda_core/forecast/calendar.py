"""Where in its season each sample falls."""

from itertools import islice
from typing import Any

import numpy as np

from onda_core.arrays import Indices, State
from onda_core.intake.times import DAY, NO_TIME
from onda_core.kernel import kernel

_MONTH = round(30.44 * DAY)
_TICK, _NEWEST, _NEWEST_TICK = range(3)
_CLOSED_AFTER = 3
"""Seasons without a sample. Two would do, but that Christmas and New Year share a weekday."""


class Calendar:
    """Counts *ticks*, the usual step between samples. A sample without a time is one tick on.

    The step and the season's length in ticks come from the first samples. Five samples a week
    make a season of seven ticks, two of them closed.
    """

    def __init__(self, period: int, first_times: Indices) -> None:
        known = np.unique(first_times[first_times != NO_TIME])
        gaps = np.sort(np.diff(known))
        step = int(gaps[(len(gaps) - 1) // 2]) if len(gaps) else DAY
        self._by_month = step >= 28 * DAY and abs(step / _MONTH - round(step / _MONTH)) < 0.11
        unit = _MONTH if self._by_month else DAY
        self._step = round(step / unit) * unit if step > 0.9 * DAY else step
        self.length = self._season(period, np.round(np.cumsum(np.diff(known) / self._step)))
        self._clock = np.array([-1, NO_TIME, 0])
        self._last_visits = np.full(self.length, NO_TIME)

    def _season(self, period: int, ticks: Any) -> int:
        for span in (DAY, 7 * DAY) if period > 1 and len(ticks) else ():
            length = round(span / self._step)
            if period < length <= ticks[-1] and len(np.unique(ticks % length)) <= period:
                return min(length, 100 * period)
        return period

    def phases(self, times: Indices | None, count: int) -> Indices:
        times = np.full(count, NO_TIME) if times is None else np.ascontiguousarray(times)
        return _advance(self._clock, self._last_visits, times, self._step)

    def next(self, skipped: int) -> tuple[int, int | None]:
        """The phase and the time of the next sample: the first tick that is not closed."""
        tick, newest, newest_tick = self._clock.tolist()
        ticks = range(tick + 1, tick + 1 + self.length)
        since = tick - _CLOSED_AFTER * self.length
        open_ticks = (t for t in ticks if self._last_visits[t % self.length] > since)
        known = list(islice(open_ticks, skipped + 1))
        coming = known[skipped % len(known)] + skipped // len(known) * self.length
        if newest == NO_TIME or newest_tick != tick:
            return coming % self.length, None
        ahead = (coming - tick) * self._step
        return coming % self.length, _months_on(
            newest, ahead // _MONTH
        ) if self._by_month else newest + ahead

    def state(self) -> State:
        return {"clock": self._clock, "last_visits": self._last_visits}

    def load(self, state: State) -> None:
        self._clock, self._last_visits = state["clock"], state["last_visits"]


def _months_on(time: int, months: int) -> int:
    """The same day of a later month; or its last, if this was the last."""
    month = np.datetime64(time, "us").astype("datetime64[M]")
    starts = (month + np.array([0, 1, months, months + 1])).astype("datetime64[us]")
    this, following, later, after = starts.astype(np.int64).tolist()
    last_day = after - DAY + time % DAY
    return last_day if time >= following - DAY else min(later + time - this, last_day)


@kernel
def _advance(clock: Indices, last_visits: Indices, times: Indices, step: int) -> Indices:
    phases = np.empty(len(times), np.int64)
    for k in range(len(times)):
        tick, time = clock[_TICK] + 1, times[k]
        if time != NO_TIME:
            if clock[_NEWEST] != NO_TIME:
                tick = clock[_NEWEST_TICK] + round((time - clock[_NEWEST]) / step)
            if time > clock[_NEWEST]:
                clock[_NEWEST], clock[_NEWEST_TICK] = time, tick
        clock[_TICK], phases[k] = max(clock[_TICK], tick), tick % len(last_visits)
        last_visits[phases[k]] = max(last_visits[phases[k]], tick)
    return phases
