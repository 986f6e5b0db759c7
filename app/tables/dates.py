"""Columns of dates, in words or in numbers, as times."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from onda_core.arrays import Indices
from onda_core.intake.times import DAY, NO_TIME, SECOND, to_time

_PLAIN_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?)?", re.ASCII)
_CLOCK = re.compile(
    r"(?:^|[T ,]+)(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?$",
    re.I,
)
_UNAMBIGUOUS = (
    "%Y/%m/%d", "%Y/%m", "%m/%Y", "%Y%m%d", "%Y%m", "%Y", "%b/%d/%Y", "%d/%b/%Y", "%d/%b/%y",
    "%B/%d/%Y", "%d/%B/%Y", "%b/%Y", "%B/%Y", "%b/%y", "%YM%m", "%Y/M%m",
)  # fmt: skip
_DAY_FIRST, _MONTH_FIRST = ("%d/%m/%Y", "%d/%m/%y"), ("%m/%d/%Y", "%m/%d/%y")
_YEAR, _MONTH = r"(1[89]|2[01])\d\d", r"(0[1-9]|1[0-2])"
_COMPACT_DAY = re.compile(rf"{_YEAR}{_MONTH}(0[1-9]|[12]\d|3[01])")
_COMPACT_MONTH = re.compile(_YEAR + _MONTH)
_EXCEL_EPOCH = -25_569 * DAY


def are_numeric_times(cells: Sequence[str], has_time_name: bool) -> bool:
    """Numbers that can only be times: 20250304, 202503, years, epochs or a spreadsheet's days."""
    cells = cells[:2000]
    if not all(cell.isascii() and cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    values, count = np.array([float(cell) for cell in cells]), len(cells)
    steps = np.abs(np.diff(values))
    in_order = len(set(np.sign(np.diff(values))) - {0}) == 1
    is_regular = (
        count >= 3
        and in_order
        and 2 * np.count_nonzero(steps == np.median(steps)) >= count
        and np.median(steps) > 0
    )
    if all(map(_COMPACT_DAY.fullmatch, cells)):
        return has_time_name or count >= 3 or in_order
    if all(map(_COMPACT_MONTH.fullmatch, cells)):
        return has_time_name or (count >= 3 and in_order) or (count >= 8 and len(set(cells)) > 1)
    if _are_epochs(values):
        return has_time_name or is_regular or (count >= 10 and in_order)
    if values.min() >= 1800 and values.max() <= 2200:
        return count >= 5 and in_order and bool((steps == 1).all())
    is_serial = values.min() >= 20_000 and values.max() <= 60_000 and in_order and count >= 8
    is_long = has_time_name and is_serial and steps.min() == 0  # a row for each day and item
    return bool(is_serial and steps.max() <= 31 and (is_long or (is_regular and steps.min() >= 1)))


def readings(cells: Sequence[str], checkpoint: Callable[[], None]) -> list[Indices]:
    """Each way to read all of the cells as times. 03/04/2025 has two; an empty cell has no time."""
    if all(map(_PLAIN_ISO.fullmatch, cells)):
        with suppress(ValueError):
            return [np.array(cells, "datetime64[us]").astype(np.int64)]
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    if not distinct:
        return []
    found = []
    for times in _readings_of_distinct(distinct, checkpoint):
        by_cell = dict(zip(distinct, times, strict=True)) | {"": NO_TIME}
        found.append(np.array([by_cell[cell] for cell in cells], np.int64))
    return found[:1] if len(found) == 2 and np.array_equal(found[0], found[1]) else found


def _readings_of_distinct(cells: list[str], checkpoint: Callable[[], None]) -> list[list[int]]:
    if all(cell.isascii() and cell.isdecimal() and len(cell) < 20 for cell in cells):
        values = np.array([float(cell) for cell in cells])
        if _are_epochs(values):
            return [[to_time(int(cell)) or 0 for cell in cells]]
        if values.min() >= 20_000 and values.max() <= 60_000:
            return [[_EXCEL_EPOCH + int(cell) * DAY for cell in cells]]
    days, offsets = [], []
    for cell in cells:
        checkpoint()
        clock = _CLOCK.search(cell)
        clock = clock if clock and clock.start() else None
        days.append(
            re.sub(r"[-./, 年月日]+", "/", cell[: clock.start()] if clock else cell).strip("/")
        )
        offsets.append(_offset(clock) if clock else 0)
    # Nobody writes a month first with points.
    orders = (_DAY_FIRST,) if re.match(r"\d\d?\.", cells[0]) else (_DAY_FIRST, _MONTH_FIRST)
    found = []
    for forms in (_UNAMBIGUOUS, *orders):
        if starts := next(filter(None, (_midnights(days, form) for form in forms)), None):
            found.append([starts[day] + offset for day, offset in zip(days, offsets, strict=True)])
            if forms is _UNAMBIGUOUS:
                break
    return found


def _midnights(days: list[str], form: str) -> dict[str, int] | None:
    if form in ("%Y%m%d", "%Y%m") and set(map(len, days)) != {len(form) + 2}:
        return None
    try:
        return {
            day: to_time(datetime.strptime(_quarter_as_month(day), form)) or 0
            for day in dict.fromkeys(days)
        }
    except ValueError:
        return None


def _quarter_as_month(day: str) -> str:
    quarter = re.fullmatch(r"(\d{4})/?Q([1-4])", day)
    return f"{quarter[1]}/{3 * int(quarter[2]) - 2}" if quarter else day


def _offset(clock: re.Match[str]) -> int:
    """From midnight in UTC."""
    hours, half, zone = int(clock[1]), (clock[4] or "").upper(), (clock[5] or "Z").upper()
    hours = hours % 12 + 12 * (half == "PM") if half else hours
    seconds = 3600 * hours + 60 * int(clock[2]) + float(clock[3] or 0)
    return round(seconds * SECOND) + (to_time(f"1970-01-01T00:00{zone}") or 0)


def _are_epochs(values: np.ndarray) -> bool:
    """Seconds since 1970, or thousandths and finer, between 1980 and 2100."""
    return any(
        3e8 * unit <= values.min() and values.max() <= 4.2e9 * unit for unit in (1, 1e3, 1e6, 1e9)
    )
