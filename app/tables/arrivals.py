"""Which columns of a stock list are deliveries, and before which coming sample each arrives.

A column counts as arriving only if its header or a column of due dates says so. Any other could be
reserved stock or a distant order, and taking that for tomorrow's delivery would empty the shelves.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.tables.cells import is_date
from onda_core.arrays import Indices, Matrix
from onda_core.errors import SampleError
from onda_core.forecast.calendar import SAMPLES_FOR_A_CALENDAR, Calendar
from onda_core.intake.batch import Batch
from onda_core.intake.clock import LocalClock
from onda_core.intake.times import DAY, NO_TIME, iso
from onda_core.intake.zone import Zone
from onda_core.layout.cells import Cells, factorise
from onda_core.layout.guarded_polars import pl
from onda_core.layout.times import Times, readings
from onda_core.names import fold

ARRIVES = re.compile(r"arriv|transit|\border|incoming|inbound|\bdue\b|deliver|^next\b|tomorrow")
LEAVES = re.compile(r"reserv|commit|allocat|sales|sold|customer|back ?order|outgoing|outbound")
_COUNTED = re.compile(r"(?:(?:in|d|day|w|wk|week|m|month|t|p|period|a) ?)?\+? ?\d+( \w+)?")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)(s|r|rs|(s|nes|rs|ur)?day)?\b")
_WEEKDAYS = ("thu", "fri", "sat", "sun", "mon", "tue", "wed")  # from 1 January 1970
_UNITS = {r"\b(w|wk|weeks?)(\b|\d)": 7 * DAY, r"\bmonths?\b": 28 * DAY}
_IS_A_DELAY = re.compile(r"\bin \w+ (w|month)|\bnext (w|month)")
_NAMES_A_DATE = re.compile(r"date\b|\beta\b")
_IS_DUE = re.compile(r"^date$|\bdue\b|\beta\b|expect|arriv|deliver|receipt|promis|schedul")
_IS_PAST = re.compile(r"\b(last|previous)\b")
_ADVICE = 'call it "arriving 1" for the next sample, "arriving 2" for the one after, or remove it'


class Coming(NamedTuple):
    """The local times of the last sample and of those to come, to the day if they are daily."""

    last: int
    times: Indices
    step: int

    @classmethod
    def after(cls, samples: Batch, zone: Zone | None, count: int) -> "Coming | None":
        """Work out ``count`` coming times from the latest samples. None if those have no times."""
        local = LocalClock(zone).local_times(samples.select(slice(-SAMPLES_FOR_A_CALENDAR, None)))
        if not len(local) or local[-1] == NO_TIME:
            return None
        local = np.unique(local[local != NO_TIME])
        calendar = Calendar(1, local)
        calendar.ticks(local)
        times = np.array([local[-1], *(calendar.next_open(k)[1] for k in range(count))], np.int64)
        times = times // DAY * DAY if calendar.step >= DAY else times
        return cls(int(times[0]), times[1:], calendar.step)

    def sample_for(self, due: int) -> int | None:
        """Return the first coming sample that a delivery is in time for; None if there is none."""
        due = due // DAY * DAY if self.step >= DAY else due
        sample = int(np.searchsorted(self.times, due))
        return sample if due > self.last and sample < len(self.times) else None


def words_of(header: str) -> str:
    """Return a header as plain lower-case words."""
    return fold(header).replace("_", " ").replace("-", " ")


def says_it_arrives(words: str) -> bool:
    """Tell whether a header names a delivery, a coming period or a weekday."""
    return bool(ARRIVES.search(words) or _COUNTED.fullmatch(words) or _WEEKDAY.search(words))


def is_of_dates(cells: Cells, column: int) -> bool:
    """Tell whether a column holds dates, which may be spelt as numbers."""
    some = [cell for cell in factorise(cells.columns[column])[0].head(50) if cell]
    is_named = _NAMES_A_DATE.search(words_of(cells.header[column])) is not None
    return is_named or 2 * sum(map(is_date, some)) > len(some)


def arrivals_in(cells: Cells, columns: list[int], lead_time: int, coming: Coming | None) -> Matrix:
    """Return what arrives before each coming sample (a row) for each line (a column).

    ``columns`` are those of numbers, other than what is on hand. The result has no rows, or
    ``lead_time`` of them, or one more for an order that has just been placed.
    """
    if not columns:
        return np.zeros((0, len(cells.columns[0])))
    for i in columns:
        if LEAVES.search(words_of(cells.header[i])):
            raise SampleError(
                f"the column {cells.header[i]!r:.60} is no delivery, but stock that leaves; take "
                "it off what is on hand, and remove the column"
            )
    amounts = np.nan_to_num(cells.numbers(columns).T)
    due = _due_column(cells, coming)
    if due is not None:
        samples = _by_due_date(cells, due, columns, amounts[0], coming)[None]
    else:
        samples = np.array(_by_header(cells, columns, lead_time, coming))[:, None]

    arrivals = np.zeros((max(lead_time, int(samples.max()) + 1), amounts.shape[1]))
    np.add.at(arrivals, (samples, np.arange(amounts.shape[1])), amounts)
    return arrivals


def _due_column(cells: Cells, coming: Coming | None) -> int | None:
    """Find the column that dates each line's delivery. A bare "date" may be that of the count."""
    for i, header in enumerate(cells.header):
        words = words_of(header)
        if not _IS_DUE.search(words) or _IS_PAST.search(words) or not is_of_dates(cells, i):
            continue
        if words != "date":
            return i
        latest = max(int(reading.clock.max()) for reading in readings([cells.columns[i]]))
        if coming and latest > coming.times[0]:
            return i
    return None


def _by_due_date(
    cells: Cells, due: int, columns: list[int], amounts: Matrix, coming: Coming | None
) -> Indices:
    """Return the coming sample before which each line's amount arrives."""
    if len(columns) > 1:
        headers = ", ".join(repr(cells.header[i]) for i in columns)
        raise SampleError(
            f"{cells.header[due]!r:.60} could date any of the columns {headers:.200}; keep only "
            "the one that arrives then"
        )
    found, samples = readings([cells.columns[due]]), np.zeros(len(amounts), np.int64)
    header = cells.header[columns[0]]
    for line in np.flatnonzero(amounts).tolist():
        delivery = f"{cells.where(line, due)}: the {amounts[line]:g} of {header!r:.60}"
        samples[line] = _sample_for(found, line, coming, delivery)
    return samples


def _by_header(
    cells: Cells, columns: list[int], lead_time: int, coming: Coming | None
) -> list[int]:
    """Return the coming sample before which each column arrives."""
    headers = [cells.header[i] for i in columns]
    if all(map(is_date, headers)):
        found = readings([pl.Series(headers)])
        return [
            _sample_for(found, k, coming, f"the amounts in the column {header!r:.60}")
            for k, header in enumerate(headers)
        ]

    for header in headers:
        if not says_it_arrives(words_of(header)):
            raise SampleError(
                f"it has {len(headers) + 1} columns of numbers, and nothing says that the column "
                f"{header!r:.60} is a delivery; if it is one, {_ADVICE}"
            )
    if len(headers) not in (lead_time, lead_time + 1):
        raise SampleError(
            f"it has {len(headers) + 1} columns of numbers, with {', '.join(headers)!r:.200} as "
            f"arriving, but a lead time of {lead_time} needs what is on hand, and then "
            f"{lead_time} of arrivals"
        )
    cells.notes += _checked_order(headers, coming)[:1]
    return list(range(len(headers)))


def _checked_order(headers: Sequence[str], coming: Coming | None) -> list[str]:
    """Refuse a header whose number or weekday is not that of its place among the arrivals.

    Returns notes on headers such as "Week 1" where the samples are shorter than weeks.
    """
    first, notes = 0 if re.search(r"(?<!\d)0(?!\d)", headers[0]) else 1, []
    for k, header in enumerate(headers):
        words = words_of(header)
        numbers = [int(number) for number in re.findall(r"\d{1,9}", words)]
        agrees, place = not numbers or k + first in numbers, f"coming sample {k + 1}"
        if coming:
            place += f", of {iso(int(coming.times[k]))}"
            weekday = _WEEKDAY.search(words)
            agrees &= not weekday or weekday[1] == _WEEKDAYS[coming.times[k] // DAY % 7]
            unit = next((size for name, size in _UNITS.items() if re.search(name, words)), 0)
            if unit > coming.step:
                agrees &= not _IS_A_DELAY.search(words)
                notes.append(f"the column {header!r:.60} was taken for {place}")
        if not agrees:
            raise SampleError(
                f"the column {header!r:.60} stands where the arrivals belong for {place}; put "
                f"them soonest first, and {_ADVICE}"
            )
    return notes


def _sample_for(found: list[Times], k: int, coming: Coming | None, delivery: str) -> int:
    """Place date ``k``, which has two readings if its day may come first or second."""
    dates = [int(times.clock[k]) for times in found if times.clock[k] != NO_TIME]
    if not dates:
        raise SampleError(f"{delivery} have no date that can be read; write it like 2025-03-04")
    if coming is None:
        raise SampleError(
            f"{delivery} have a date, but no sample before them has a time to count from; give "
            'each coming sample a column instead, called "arriving 1", "arriving 2" and so on'
        )
    samples = {coming.sample_for(date) for date in dates}
    if len(samples - {None}) > 1:
        raise SampleError(f"{delivery} could have the day or the month first; write 2025-03-04")
    for sample in samples:
        if sample is not None:
            return sample
    raise SampleError(
        f"{delivery} are due on {iso(dates[0])}, but a stock list takes only what arrives after "
        f"the last sample, of {iso(coming.last)}, and by {iso(int(coming.times[-1]))}; correct "
        "the date, or leave them out for now"
    )
