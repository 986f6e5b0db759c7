"""Where in its season each sample falls, by the local clock."""

import math
from typing import Any

import numpy as np

from onda_core.arrays import Indices, State
from onda_core.intake.clock import LocalClock
from onda_core.intake.times import DAY, NO_TIME
from onda_core.kernel import inline, kernel

SAMPLES_FOR_A_CALENDAR = 60
"""The number of latest samples that show the step between samples, and which days are closed."""
_MONTH = round(30.44 * DAY)
_WEEK, _MOST_TICKS = 7 * DAY, 11_000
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
        self.step, self._by_month = _step_of(np.diff(known))
        self.length = self._season(period, np.cumsum(np.rint(np.diff(known) / self.step)))
        self._clock = np.array([-1, NO_TIME, 0])
        self._last_visits = np.full(self.length, NO_TIME)
        # Days may be closed whatever the season. One that has not come yet counts as open.
        week = _WEEK // self.step if len(known) and _WEEK % self.step == 0 else 1
        week = week if week <= _MOST_TICKS else 1
        self._weekly_visits = np.arange(week) - _CLOSED_AFTER * week

    def _season(self, period: int, ticks: Any) -> int:
        for span in (_WEEK, DAY) if period > 1 and len(ticks) else ():
            length = round(span / self.step)
            if 1 < length <= min(ticks[-1], _MOST_TICKS) and period != length:
                open_ticks = len(np.unique(ticks % length))
                if open_ticks < length and period % open_ticks == 0:
                    return min(period // open_ticks * length, 100 * period)
                if open_ticks < period < length:  # and some of the first samples are missing
                    return length
        return period

    @property
    def newest_time(self) -> int:
        """The local time of the newest sample, or ``NO_TIME``."""
        return int(self._clock[_NEWEST])

    def tick_at(self, time: int) -> int:
        """Return the tick that a sample with this local time would have, if it came next."""
        tick, newest, newest_tick = self._clock.tolist()
        if NO_TIME in (time, newest):
            return tick + 1
        return newest_tick + round((time - newest) / self.step)

    def time_at(self, tick: int) -> int | None:
        """By the local clock, and to within a day if it goes by months."""
        _, newest, newest_tick = self._clock.tolist()
        return None if newest == NO_TIME else newest + (tick - newest_tick) * self.step

    def ticks(self, times: Indices) -> Indices:
        times = np.ascontiguousarray(times)
        return _advance(self._clock, self._last_visits, self._weekly_visits, times, self.step)

    def coming(self, skipped: int, clock: LocalClock) -> tuple[int, int | None, int | None]:
        """The tick, the time and the local time of the next sample but ``skipped``."""
        tick, local = self.next_open(skipped)
        if local is None:
            return tick, None, None
        ahead = (skipped + 1) * self.step
        if self.step < DAY and clock.newest != NO_TIME and local - self._clock[_NEWEST] == ahead:
            # Hours go on through a change of the clocks, whereas a day keeps its time of day.
            shown = clock.local(clock.newest + ahead)
            return tick + round((shown - local) / self.step), clock.newest + ahead, shown
        return tick, clock.instant(local), local

    def coming_ticks(self, count: int, clock: LocalClock) -> Indices:
        """Return the ticks of so many coming samples, as ``coming`` gives each."""
        ticks = self.open_ticks(count)
        if self.step < DAY and clock.newest != NO_TIME:
            end = clock.newest + count * self.step
            if clock.local(end) - end != clock.local(clock.newest) - clock.newest:
                return np.array([self.coming(skipped, clock)[0] for skipped in range(count)])
        return ticks

    def coming_times(self, count: int, clock: LocalClock) -> Indices:
        """Return the local times of so many coming samples. Some sample must have had a time."""
        _, newest, newest_tick = self._clock.tolist()
        ahead = (self.coming_ticks(count, clock) - newest_tick) * self.step
        if self._by_month:
            return np.array([_months_on(newest, own // _MONTH) for own in ahead.tolist()], np.int64)
        return newest + ahead

    def open_ticks(self, count: int) -> Indices:
        """Return so many of the coming ticks that are not closed."""
        cycle = math.lcm(self.length, len(self._weekly_visits))
        return _open_ticks(self._clock[_TICK], self._last_visits, self._weekly_visits, cycle, count)

    def next_open(self, skipped: int) -> tuple[int, int | None]:
        """The tick and the local time of a coming sample, on a tick that is not closed."""
        tick, newest, newest_tick = self._clock.tolist()
        coming = int(self.open_ticks(skipped + 1)[-1])
        if newest == NO_TIME or newest_tick != tick:
            return coming, None
        ahead = (coming - tick) * self.step
        time = _months_on(newest, ahead // _MONTH) if self._by_month else newest + ahead
        return coming, time

    def state(self) -> State:
        return {"clock": self._clock, "season": self._last_visits, "week": self._weekly_visits}

    def load(self, state: State) -> None:
        self._clock = state["clock"]
        self._last_visits, self._weekly_visits = state["season"], state["week"]


def _step_of(gaps: Indices) -> tuple[int, bool]:
    """The length of a tick, and whether it goes by the calendar's months."""
    usual = int(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else DAY
    if usual < 0.9 * DAY:
        return usual, False
    days, months = np.rint(gaps / DAY), usual / _MONTH
    if months > 0.9 and abs(months - round(months)) < 0.11 and ((days % 7).any() or np.ptp(days)):
        return round(months) * _MONTH, True
    # Mondays, Wednesdays and Fridays are no steps of two days.
    multiples = days / round(usual / DAY)
    is_even = not len(gaps) or np.mean(np.abs(multiples - multiples.round()) < 0.2) > 0.8
    return (round(usual / DAY) if is_even else 1) * DAY, False


def _months_on(time: int, months: int) -> int:
    """The same day of a later month; or its last, if this was the last."""
    month = np.datetime64(time, "us").astype("datetime64[M]")
    starts = (month + np.array([0, 1, months, months + 1])).astype("datetime64[us]")
    this, following, later, after = starts.astype(np.int64).tolist()
    last_day = after - DAY + time % DAY
    return last_day if time >= following - DAY else min(later + time - this, last_day)


@inline
def _visit(visits: Indices, tick: int, latest: int) -> None:
    """Whole cycles without any sample, as in a holiday, say nothing of which ticks are closed."""
    if tick - latest > len(visits):
        visits += (tick - latest) // len(visits) * len(visits)
    visits[tick % len(visits)] = max(visits[tick % len(visits)], tick)


@inline
def _is_open(visits: Indices, tick: int, now: int) -> bool:
    return bool(visits[tick % len(visits)] > now - _CLOSED_AFTER * len(visits))


@kernel
def _open_ticks(now: int, season: Indices, week: Indices, cycle: int, count: int) -> Indices:
    """Find the open ticks of one cycle, or else take its first. Later cycles repeat them."""
    ticks, found = np.full(count, now + 1), 0
    for tick in range(now + 1, now + 1 + min(cycle, 10**5)):
        if found == count:
            break
        if _is_open(week, tick, now) and _is_open(season, tick, now):
            ticks[found] = tick
            found += 1
    found = max(found, 1)
    for k in range(found, count):
        ticks[k] = ticks[k - found] + cycle
    return ticks


@kernel
def _advance(
    clock: Indices, last_visits: Indices, weekly_visits: Indices, times: Indices, step: int
) -> Indices:
    ticks = np.empty(len(times), np.int64)
    for k in range(len(times)):
        tick, time = clock[_TICK] + 1, times[k]
        if time != NO_TIME:
            if clock[_NEWEST] != NO_TIME:
                tick = clock[_NEWEST_TICK] + round((time - clock[_NEWEST]) / step)
            if time > clock[_NEWEST]:
                clock[_NEWEST], clock[_NEWEST_TICK] = time, tick
        _visit(last_visits, tick, clock[_TICK])
        _visit(weekly_visits, tick, clock[_TICK])
        clock[_TICK], ticks[k] = max(clock[_TICK], tick), tick
    return ticks
