"""The days on which each item can be ordered, as seen from now.

Day 0 is now, before the next sample, and day t is t samples later. An order on day t is due before
the coming sample t + L, counted from 0, where L is the item's lead time.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Mask
from onda_core.errors import SolverError
from onda_core.intake.times import DAY
from onda_core.inventory.terms import WEEKDAYS, OrderTerms
from onda_core.inventory.timetable import Timetable

DAYS = 512
"""The days that a schedule covers."""


class Schedule(NamedTuple):
    """The order days. Items with the same days share one *calendar*."""

    calendars: list[Indices]
    """Each calendar's order days, in ascending order."""
    of_items: Indices
    """Each item's place among the calendars."""
    is_open: Mask
    """The items that can be ordered now."""
    next_days: Indices
    """Each item's first order day after now."""

    @classmethod
    def of(cls, calendars: list[Indices], of_items: Indices) -> "Schedule":
        is_open = np.array([days[0] == 0 for days in calendars])
        next_days = np.array([days[days > 0][0] for days in calendars])
        return cls(calendars, of_items, is_open[of_items], next_days[of_items])

    def thinned(self, strides: Indices) -> "Schedule":
        """Return the schedule in which each item uses only one in so many of its order days."""
        pairs, of_items = np.unique(np.column_stack([self.of_items, strides]), False, True, axis=0)
        calendars = [self.calendars[place][::stride] for place, stride in pairs.tolist()]
        return Schedule.of(calendars, of_items.ravel())

    def mean_gaps(self) -> np.ndarray:
        """Return for each item the mean number of samples between two order days."""
        return np.array([np.diff(days).mean() for days in self.calendars])[self.of_items]


class Scheduler:
    """Makes the schedule of a stream's terms, for the weekday that it has reached."""

    def __init__(self, terms: OrderTerms) -> None:
        rules = np.column_stack([terms.motion.lead_times, terms.reviews, terms.weekdays])
        self._rules, of_items = np.unique(rules, False, True, axis=0)
        self._of_items, self._longest = of_items.ravel(), terms.motion.longest
        self._has_weekdays = bool(terms.weekdays.any())

    def schedule(self, timetable: Timetable) -> Schedule:
        """Return the schedule as of now, or raise ``SolverError`` if the samples cannot have
        one."""
        weekdays = self._coming_weekdays(timetable) if self._has_weekdays else None
        calendars = []
        for lead_time, review, bits in self._rules.tolist():
            if weekdays is None or not bits:
                calendars.append(np.arange(0, DAYS, review))
                continue
            days = np.flatnonzero((bits >> weekdays[lead_time:][:DAYS]) & 1)
            if not len(days):
                named = " or ".join(name for k, name in enumerate(WEEKDAYS) if bits >> k & 1)
                raise SolverError(
                    f"delivery_days: no sample falls on a {named}, so nothing could be delivered; "
                    "name the first day on which the goods can be sold"
                )
            calendars.append(days)
        return Schedule.of(calendars, self._of_items)

    def _coming_weekdays(self, timetable: Timetable) -> Indices:
        if not timetable.has_times:
            raise SolverError(
                "delivery_days needs samples with times; send the times, or use review instead"
            )
        if timetable.step != DAY:
            raise SolverError(
                f"delivery_days needs a sample for each day, but these are "
                f"{timetable.step / DAY * 24:g} hours apart; use review instead"
            )
        return timetable.weekdays(self._longest + DAYS)
