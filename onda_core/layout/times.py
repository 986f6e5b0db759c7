"""Columns of times, however they are written."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices
from onda_core.errors import SampleError
from onda_core.intake.times import DAY, NO_TIME, SECOND
from onda_core.layout.cells import factorise
from onda_core.layout.dates import with_english_months
from onda_core.layout.guarded_polars import pl
from onda_core.layout.periods import usual_step

_ZONE = r"Z|UTC|GMT|[-+](?:[01]\d|2[0-3])(?::?[0-5]\d)?"
_CLOCK = (
    r"(?P<hour>[01]?\d|2[0-4])(?:[:.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:\.\d+)?))?){}"
    rf" ?(?P<half>[AP]M)? ?(?P<zone>{_ZONE})?"
)
_DAY_AND_CLOCK = rf"^(?P<day>.*?)(?:[T ,]+{_CLOCK.replace('{}', '')})?$"
_CLOCK_ALONE = rf"^(?:{_CLOCK.replace('{}', '?')})$"
_SPAN_END = r"(\d) +(?:-|–|TO|BIS) +\d.*|(-\d\d(?:[T ][^/]*)?)/\d{4}-.*"
_HOURS_END = r"(:\d\d)-\d\d?:\d\d$"
_SEPARATORS = r"[-./, 年月日]+"
_UNAMBIGUOUS = (
    "%Y/%m/%d",
    "%Y/%m",
    "%m/%Y",
    "%Y%m%d",
    "%Y%m",
    "%Y",
    "%B/%d/%Y",
    "%d/%B/%Y",
    "%d/%B/%y",
    "%B/%Y",
    "%B/%y",
    "%YM%m",
    "%Y/M%m",
    "%G/W%V",
    "%GW%V",
    "%G%V",
    "%G/%V",
)
_NEEDS_PYTHON = re.compile(r"%z|(?<!\.)%f")
"""polars would drop the offset, and take such a fraction for a count of nanoseconds."""
_SHORTHANDS = {"%T": "%H:%M:%S", "%R": "%H:%M", "%F": "%Y-%m-%d", "%D": "%m/%d/%y", "%e": "%d"}
"""Codes that polars knows, and Python does not."""
_NANOSECONDS = re.compile(r"(?<=[,:])(\d{6})\d{1,3}\b")
_LENGTHS = {"%Y%m%d": 8, "%Y%m": 6, "%G%V": 6, "%Y": 4}
_DAY_FIRST, _MONTH_FIRST = ("%d/%m/%Y", "%d/%m/%y"), ("%m/%d/%Y", "%m/%d/%y")
YEAR_1000 = -354_285 * DAY
_EXCEL_EPOCH = -25_569 * DAY


class Times(NamedTuple):
    clock: Indices
    """As it was written, without its offset; ``NO_TIME`` for a cell that is no time."""
    offsets: Indices | None = None
    """``NO_TIME`` for a cell that names no zone."""
    day_format: str | None = None
    """The format of the part before the clock, with / for any separator."""
    shows_local: bool = False
    """Whether any offset was given as a number."""

    def take(self, places: Indices) -> "Times":
        offsets = None if self.offsets is None else self.offsets[places]
        return self._replace(clock=self.clock[places], offsets=offsets)

    @property
    def instants(self) -> Indices:
        """Where no zone is named, as if it were UTC."""
        if self.offsets is None:
            return self.clock
        is_bare = (self.offsets == NO_TIME) | (self.clock == NO_TIME)
        return self.clock - np.where(is_bare, 0, self.offsets)

    @property
    def fields(self) -> dict[str, Indices]:
        local = {"offsets": self.offsets} if self.shows_local and self.offsets is not None else {}
        return {"times": self.instants} | local


def readings(columns: Sequence[pl.Series], time_format: str | None = None) -> list[Times]:
    """The ways that read the most cells. There are two if the day may come first or second."""
    first = columns[0]
    if len(columns) == 1 and isinstance(first.dtype, pl.Datetime | pl.Date):
        return [_typed(first)]
    if len(columns) == 2 and (time_format is None or re.search(" %[HI]", time_format)):
        clocks, codes = factorise(columns[1])
        parts = _upper(clocks).str.extract_groups(_CLOCK_ALONE).struct.unnest()
        if not parts["hour"].has_nulls() and (
            time_format or clocks.str.contains(r"\d[:.]\d").all()
        ):
            hours = _on_the_clock(np.zeros(len(parts), np.int64), parts).take(codes)
            return [
                hours._replace(clock=_sum(day.clock, hours.clock), day_format=day.day_format)
                for day in readings([first], time_format and _day_part(time_format))
            ]
    if len(columns) > 1:
        joined = pl.concat_str([column.cast(pl.String) for column in columns], separator=" ")
        first = pl.select(joined).to_series()
    distinct, codes = factorise(first)
    return [found.take(codes) for found in _of_distinct(distinct, time_format)]


def epoch_unit(values: np.ndarray) -> int | None:
    """Their ticks per second, if they are counted from 1970 and lie between 1980 and 2100."""
    units = (1, 10**3, 10**6, 10**9)
    return next((u for u in units if 3e8 * u <= values.min() and values.max() <= 4.2e9 * u), None)


def _typed(column: pl.Series) -> Times:
    instants = _micros(column)
    if not getattr(column.dtype, "time_zone", None):
        return Times(instants)
    clock = _micros(column.dt.replace_time_zone(None))
    return Times(clock, clock - instants, shows_local=column.dtype.time_zone != "UTC")  # type: ignore[attr-defined]


def iso_format(cell: str) -> str | None:
    """Return the format of a cell in the usual ISO spelling, which is quick to parse; or None."""
    shape = re.fullmatch(r"[12]\d{3}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d)?)?", cell)
    if not shape:
        return None
    return "%Y-%m-%d" + f"{shape[1]}%H:%M" * bool(shape[1]) + ":%S" * bool(shape[2])


def _iso(text: pl.Series) -> Times | None:
    if not (form := iso_format(text[0])):
        return None
    clock = _micros(text.str.to_datetime(form, time_unit="us", strict=False, cache=False))
    return Times(clock) if clock.min() > YEAR_1000 else None


def _of_distinct(text: pl.Series, time_format: str | None) -> list[Times]:
    if time_format is None and (plain := _iso(text) or _numeric(text)):
        return [plain]
    starts = _upper(text).str.replace(_SPAN_END, "${1}${2}")
    if starts.str.extract(_HOURS_END, 0).str.slice(3).n_unique() > 5:  # too many to be offsets
        starts = starts.str.replace(_HOURS_END, "${1}")
    parts = starts.str.extract_groups(_DAY_AND_CLOCK).struct.unnest()
    days, day_of = factorise(parts["day"].str.replace_all(_SEPARATORS, "/").str.strip_chars("/"))
    if days.str.contains(r"\p{L}{3}").any():
        days = pl.Series(list(map(with_english_months, days.fill_null(""))), dtype=pl.String)
    for quarter in range(1, 5):
        days = days.str.replace(rf"^(\d{{4}})/?Q{quarter}$", f"${{1}}/{3 * quarter - 2}")

    def reading(form: str) -> Times:
        midnights = _strptime(days, form)
        if form in _LENGTHS:
            midnights[(days.str.len_chars() != _LENGTHS[form]).to_numpy()] = NO_TIME
        return _on_the_clock(midnights[day_of], parts)._replace(day_format=form)

    if time_format is None:
        return _likeliest(reading, text)
    # A spreadsheet may have changed the separators or dropped a midnight.
    own = re.sub(_SEPARATORS, "/", _day_part(time_format)).strip("/").replace("%b", "%B")
    if not _NEEDS_PYTHON.search(time_format):
        exact = Times(_strptime(text, time_format))
        return [max(exact, reading(own), reading("%Y/%m/%d"), key=_count)]
    quick = [reading(own)] if "%z" not in own and "%f" not in own else []
    if not (quick and _count(quick[0]) == len(text)):
        quick.insert(0, _by_python(text, time_format))
    return [max(*quick, reading("%Y/%m/%d"), key=_count)]


def _by_python(text: pl.Series, time_format: str) -> Times:
    """Read each cell with Python's own ``strptime``, which is slow but defines the format."""
    clock, offsets = np.full((2, len(text)), NO_TIME)
    for shorthand, spelt in _SHORTHANDS.items():
        time_format = time_format.replace(shorthand, spelt)
    for k, cell in enumerate(text):
        cell = _NANOSECONDS.sub(r"\1", cell) if "%f" in time_format else cell
        with suppress(ValueError, re.error):
            moment = datetime.strptime(cell, time_format)
            clock[k] = np.datetime64(moment.replace(tzinfo=None), "us").astype(np.int64)
            if (offset := moment.utcoffset()) is not None:
                offsets[k] = round(offset.total_seconds()) * SECOND
    clock[clock < YEAR_1000] = NO_TIME
    if "%z" not in time_format:
        return Times(clock)
    return Times(clock, offsets, shows_local=not _upper(text).str.ends_with("Z").all())


def _likeliest(reading: Callable[[str], Times], text: pl.Series) -> list[Times]:
    filled = text.filter(text != "")
    # Nobody writes a month first with points.
    has_points = filled.len() > 0 and re.match(r"\d\d?\.", filled[0])
    bests = []
    for forms in (_UNAMBIGUOUS, _DAY_FIRST, *([] if has_points else [_MONTH_FIRST])):
        bests.append(reading(forms[0]))
        for form in forms[1:]:
            if _count(bests[-1]) < filled.len():
                bests[-1] = max(bests[-1], reading(form), key=_count)
        if _count(bests[0]) == filled.len():
            break
    most = max(map(_count, bests))
    found = [best for best in bests if _count(best) == most]
    if len(found) == 2 and most >= 4:  # a regular step settles it
        shares = [usual_step(np.unique(best.clock[best.clock != NO_TIME]))[1] for best in found]
        found = [found[int(np.argmax(shares))]] if min(shares) < max(shares) > 0.99 else found
    first, *others = found
    return [first, *(other for other in others if not np.array_equal(other.clock, first.clock))]


def _numeric(text: pl.Series) -> Times | None:
    """Epochs, and a spreadsheet's days."""
    numbers = text.cast(pl.Int64, strict=False)
    if numbers.null_count() > (text == "").sum() or numbers.null_count() == len(text):
        return None
    known, values = numbers.drop_nulls().to_numpy(), numbers.fill_null(0).to_numpy()
    if unit := epoch_unit(known):
        times = values * (SECOND // unit) if unit <= SECOND else values // (unit // SECOND)
    elif known.min() >= 20_000 and known.max() <= 60_000:
        times = _EXCEL_EPOCH + values * DAY
    else:
        return None
    offsets = np.zeros(len(text), np.int64) if unit else None
    return Times(np.where(numbers.is_null().to_numpy(), NO_TIME, times), offsets)


def _strptime(text: pl.Series, form: str) -> Indices:
    """With what polars needs and Python does not: a day, and minutes after an hour."""
    needs = [
        (" %u", " 1", re.search("%[VWU]", form) and not re.search("%[uwaA]", form)),
        (" %m", " 1", not re.search("%[mbBjVWUFD]", form)),
        (" %d", " 1", not re.search("%[dejVWUFD]", form)),
        (" %M", " 0", re.search("%[HI]", form) and "%M" not in form),
    ]
    form = form.replace(".%f", "%.f") + "".join(code for code, _, lacks in needs if lacks)
    form = form.replace("%Y", "%G") if "%V" in form else form
    completed = text + "".join(value for _, value, lacks in needs if lacks)
    try:
        times = _micros(completed.str.to_datetime(form, time_unit="us", strict=False)).copy()
    except pl.exceptions.PolarsError:
        raise SampleError(f"layout.time_format cannot be used: {form!r:.100}") from None
    times[times < YEAR_1000] = NO_TIME  # a year of two digits
    return times


def _on_the_clock(midnights: Indices, parts: pl.DataFrame) -> Times:
    hours, minutes, seconds = (
        parts[name].cast(pl.Float64).fill_null(0).to_numpy()
        for name in ("hour", "minute", "second")
    )
    half = parts["half"].fill_null("").to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "PM"))
    seconds = 3600 * hours + 60 * minutes + seconds
    clock = _sum(midnights, np.rint(seconds * SECOND).astype(np.int64))
    if parts["zone"].null_count() == len(parts):
        return Times(clock)
    zones, zone_of = factorise(parts["zone"])
    offsets = np.array([_offset(zone) for zone in zones], np.int64)
    return Times(clock, offsets[zone_of], shows_local=zones.str.contains(r"\d").any())


def _offset(zone: str) -> int:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    size = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * SECOND
    return NO_TIME if not zone else -size if zone[0] == "-" else size


def _day_part(time_format: str) -> str:
    return re.split("%[HIT]", time_format)[0].rstrip("T ,")


def _sum(days: Indices, clock: Indices) -> Indices:
    return np.where(days == NO_TIME, NO_TIME, days + clock)


def _upper(text: pl.Series) -> pl.Series:
    return text.str.slice(0, 100).str.to_uppercase()


def _count(times: Times) -> int:
    return int(np.count_nonzero(times.clock != NO_TIME))


def _micros(column: pl.Series) -> Indices:
    return column.dt.epoch("us").fill_null(NO_TIME).to_numpy()
