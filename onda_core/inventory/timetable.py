"""The times of a stream's coming samples, which deliveries are dated by.

All times here are by the local clock.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, State, nest, unnest
from onda_core.forecast.calendar import Calendar
from onda_core.intake.batch import Batch
from onda_core.intake.clock import LocalClock
from onda_core.intake.times import DAY, NO_TIME
from onda_core.intake.zone import Zone, published

_SETTLED_AFTER = 8
"""The first so many times give the step between samples, as they do for a forecast."""
_THURSDAY = 3
"""The weekday of 1 January 1970, counted from Monday."""


class Due(NamedTuple):
    """When deliveries are due. Each array has an entry for each of them."""

    times: Indices
    """The times that are shown; ``NO_TIME`` for a delivery that goes by samples."""
    earliest: Indices
    """The earliest time of a sample that the delivery is there for."""
    samples: Indices
    """The samples that pass first, for a delivery that has no time."""

    @classmethod
    def by_samples(cls, samples: Indices) -> "Due":
        """Return deliveries that come after so many samples, whatever their times."""
        return cls(np.full(len(samples), NO_TIME), np.full(len(samples), NO_TIME), samples)


class Timetable:
    """Follows the samples' times, from the first sample that has one."""

    def __init__(self, zone: Zone | None) -> None:
        self.zone, self.clock = zone, LocalClock(zone)
        self._first = np.zeros(0, np.int64)
        self._calendar: Calendar | None = None

    @property
    def has_times(self) -> bool:
        return self._calendar is not None

    @property
    def step(self) -> int:
        """The usual time between two samples."""
        return self._calendar.step if self._calendar else DAY

    @property
    def newest(self) -> int:
        """The time of the newest sample that has one, or ``NO_TIME``."""
        return self._calendar.newest_time if self._calendar else NO_TIME

    def add(self, batch: Batch) -> Indices:
        """Take in samples, and return their times. One that has none is a step after the last."""
        local = self.clock.local_times(batch)
        if batch.times is None and self._calendar is None:
            return local
        times, done = local.copy(), 0
        if self._calendar is None:
            is_timed = local != NO_TIME
            done = int(is_timed.argmax()) if is_timed.any() else len(local)
        while done < len(local):
            done = self._take_some(local, done, times)
        return times

    def _take_some(self, local: Indices, start: int, times: Indices) -> int:
        """Take the next run of times, fill in its gaps, and return the place after it."""
        gaps = np.flatnonzero(local[start:] == NO_TIME)
        if len(gaps) and not gaps[0]:
            times[start] = self.coming(1)[0]
        if self._calendar and len(self._first) == _SETTLED_AFTER:
            stop = start + max(1, int(gaps[0])) if len(gaps) else len(local)
            self._calendar.ticks(local[start:stop])
            return stop
        self._first = np.append(self._first, local[start])
        self._calendar = Calendar(1, self._first)
        self._calendar.ticks(self._first)
        return start + 1

    def coming(self, count: int) -> Indices:
        """Return the times of so many coming samples. The stream must have times."""
        assert self._calendar is not None
        return self._calendar.coming_times(count, self.clock)

    def weekdays(self, count: int) -> Indices:
        """Return the weekdays of so many coming samples, counted from Monday."""
        return weekdays_of(self.coming(count))

    def after_samples(self, samples: Indices, since: int = NO_TIME) -> Due:
        """Return when deliveries are due that come after so many samples, from now or ``since``."""
        if not (self.has_times and len(samples)):
            return Due.by_samples(samples)
        passed = int(self.samples_before(np.array([since + 1]))[0]) if since > self.newest else 0
        times = self.coming(passed + int(samples.max()) + 1)[passed + samples]
        # A sample's time may be off by a little, which must not make it miss its delivery.
        earliest = self.whole_days(times) if self.step == DAY else times - self.step // 2
        return Due(self.whole_days(times), earliest, np.zeros(len(samples), np.int64))

    def at_times(self, times: Indices) -> Due:
        """Return deliveries that are due at these times."""
        days = self.whole_days(times)
        return Due(days, days, np.zeros(len(times), np.int64))

    def samples_before(self, times: Indices, most: int = 20_000) -> Indices:
        """Return how many of the coming samples lie before each of these times, up to ``most``."""
        count = (int(times.max(initial=self.newest)) - self.newest) // self.step + 2
        return np.searchsorted(self.coming(min(count, most)), times)

    def whole_days(self, times: Indices) -> Indices:
        """Return the times without their hours, unless the samples are closer than a day."""
        return times // DAY * DAY if self.step >= DAY else times

    def shown(self, time: int) -> str:
        """Return a time as it is published: a date, unless the samples are closer than a day."""
        if self.step >= DAY:
            return published(time // DAY * DAY, None)
        return published(self.clock.instant(time), self.zone)

    def sample_time(self, skipped: int) -> str | None:
        """Return the published time of the next sample, or of the one after so many ``skipped``."""
        if self._calendar is None:
            return None
        time = self._calendar.coming(skipped, self.clock)[1]
        return None if time is None else published(time, self.zone)

    def state(self) -> State:
        calendar = nest("calendar", self._calendar.state()) if self._calendar else {}
        return {"first": self._first} | self.clock.state() | calendar

    def load(self, state: State) -> None:
        self._first = state["first"]
        self.clock.load(state)
        if len(self._first):
            self._calendar = Calendar(1, self._first)
            self._calendar.load(unnest("calendar", state))


def weekdays_of(times: Indices) -> Indices:
    """Return the weekday of each time, counted from Monday."""
    return (times // DAY + _THURSDAY) % 7
