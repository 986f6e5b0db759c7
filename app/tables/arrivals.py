"""Which columns of a stock list are deliveries, and before which coming sample each arrives.

A column counts as arriving only if its header or a column of due dates says so. Any other could be
reserved stock or a distant order, and taking that for tomorrow's delivery would empty the shelves.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.tables.cells import is_date, is_number
from onda_core.arrays import Indices, Matrix
from onda_core.errors import SampleError
from onda_core.forecast.calendar import SAMPLES_FOR_A_CALENDAR, Calendar
from onda_core.intake.batch import Batch
from onda_core.intake.clock import LocalClock
from onda_core.intake.times import DAY, NO_TIME, iso
from onda_core.intake.zone import Zone
from onda_core.layout.cells import Cells, factorise
from onda_core.layout.dates import WHOLE_DATE
from onda_core.layout.guarded_polars import pl
from onda_core.layout.times import Times, readings
from onda_core.names import fold

LEAVES = re.compile(
    r"^(?!.*available).*\b(reserv|commit|allocat|sales|sold|customer|back ?order|out(going|bound))"
)
_ARRIVES = re.compile(
    r"arriv\w*|transit|order(ed)?|incoming|inbound|due|deliver(y|ies)|next|tomorrow"
)
_NEUTRAL = re.compile(
    r"in|on|open|just|placed|expected|qty|quantity|units|stock|\d+|[adptwm]|(day|week|month|period)s?|wk"
)
"""Words that may stand beside those above. Any other may turn the meaning, as in "order point"."""
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)(s|r|rs|(s|nes|rs|ur)?day)?\b")
_WEEKDAYS = ("thu", "fri", "sat", "sun", "mon", "tue", "wed")  # from 1 January 1970
_UNITS = {r"\b(w|wk|weeks?)(\b|\d)": 7 * DAY, r"\bmonths?\b": 28 * DAY}
_IS_A_DELAY = re.compile(r"\bin \w+ (w|month)|\bnext (w|month)")
_NAMES_A_DATE = re.compile(r"\b(due ?)?date\b|\beta\b|\bdue\b")
IS_DUE = re.compile(r"\bdue|\beta\b|expect|arriv|deliver|receipt|promis|schedul")
IS_NOT_DUE = re.compile(r"\b(last|previous|count\w*|expir\w*|best|updated?)\b")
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


def says_it_arrives(header: str) -> bool:
    """Tell whether a header names a delivery, a coming period, a weekday or a date, and no more."""
    words = words_of(WHOLE_DATE.sub("", header)).removesuffix(" to date")
    parts = re.findall(r"[^\W\d]+|\d+", words)
    telling = [part for part in parts if not _NEUTRAL.fullmatch(part)]
    if not all(_ARRIVES.fullmatch(part) or _WEEKDAY.fullmatch(part) for part in telling):
        return is_date(header)
    is_counted = any(map(str.isdecimal, parts)) and "stock" not in parts
    return bool(telling or is_counted or WHOLE_DATE.search(header))


def is_of_dates(cells: Cells, column: int) -> bool:
    """Tell whether a column holds dates. Under a fitting header they may be spelt as numbers."""
    some, words = _some_cells(cells, column), words_of(cells.header[column])
    if not some:
        return bool(re.search(r"\b(due ?)?date$|\beta$", words)) and "to date" not in words
    dates = sum(map(is_date, some))
    if _NAMES_A_DATE.search(words):  # as 20250304, or as a spreadsheet's days
        dates += sum(re.fullmatch(r"20\d{6}|4[3-9]\d{3}", cell) is not None for cell in some)
    return 2 * dates > len(some)


def _some_cells(cells: Cells, column: int) -> list[str]:
    return [cell for cell in factorise(cells.columns[column])[0].head(50) if cell]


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
    due = _due_column(cells, columns, coming)
    if due is not None:
        samples = _by_due_date(cells, due, columns, amounts[0], coming)[None]
    else:
        samples = np.array(_by_header(cells, columns, lead_time, coming))[:, None]

    arrivals = np.zeros((max(lead_time, int(samples.max()) + 1), amounts.shape[1]))
    np.add.at(arrivals, (samples, np.arange(amounts.shape[1])), amounts)
    return arrivals


def _due_column(cells: Cells, columns: list[int], coming: Coming | None) -> int | None:
    """Find the column that dates each line's delivery.

    That is one whose header says so, whatever it holds. Failing that, it is one with dates beyond
    the next sample, unless the deliveries' own headers already say when they come.
    """
    words = list(map(words_of, cells.header))
    others = [i for i, own in enumerate(words) if not (i in columns or IS_NOT_DUE.search(own))]
    for i in others:
        has_digits = any(re.search(r"\d", cell) for cell in _some_cells(cells, i))
        is_an_amount = all(map(is_number, _some_cells(cells, i))) and not is_of_dates(cells, i)
        if IS_DUE.search(words[i]) and not is_an_amount and (has_digits or is_of_dates(cells, i)):
            return i
    if coming is None or any(
        re.search(r"\d", words[i]) or _WEEKDAY.search(words[i]) for i in columns
    ):
        return None
    for i in (i for i in others if is_of_dates(cells, i)):
        if max(int(times.clock.max()) for times in readings([cells.columns[i]])) > coming.times[0]:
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
    dates = [_date_in(header) for header in headers]
    if all(dates) and all(map(says_it_arrives, headers)):
        found = readings([pl.Series(dates)])
        return [
            _sample_for(found, k, coming, f"the amounts in the column {header!r:.60}")
            for k, header in enumerate(headers)
        ]

    for header in headers:
        if not says_it_arrives(header) or _date_in(header):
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


def _date_in(header: str) -> str:
    """Return the date that a header is or holds, or else ""."""
    found = WHOLE_DATE.search(header)
    return header if is_date(header) else found[0] if found else ""


def _checked_order(headers: Sequence[str], coming: Coming | None) -> list[str]:
    """Refuse a header whose number or weekday is not that of its place among the arrivals.

    Returns notes on headers such as "Week 1" where the samples are shorter than weeks.
    """
    first, notes = 0 if re.search(r"(?<!\d)0(?!\d)", headers[0]) else 1, []
    for k, header in enumerate(headers):
        words = words_of(header)
        numbers = [int(number) for number in re.findall(r"\d{1,9}", words)]
        agrees, place = numbers in ([], [k + first]), f"coming sample {k + 1}"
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
        "the date, or send them in a list of orders"
    )
