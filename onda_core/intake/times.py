"""A sample's time: microseconds since 1970 in UTC. A time without a zone counts as UTC.

An *offset* is how far the local clock was ahead of UTC, in the same unit.
"""

import re
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from onda_core.arrays import Indices
from onda_core.errors import SampleError

if TYPE_CHECKING:
    from onda_core.intake.zone import Zone

NO_TIME = int(np.iinfo(np.int64).min)
SECOND = 10**6
DAY = 86_400 * SECOND

_UTC = NO_TIME + 1
"""In an offset's place: the time is an instant, but tells nothing of the local clock."""
_MINUTE = 60 * SECOND
_ISO = re.compile(
    r"(\d{4}-\d\d(?:-\d\d(?:[T ]\d\d(?::\d\d(?::\d\d(?:\.\d+)?)?)?)?)?)"
    r"(?: ?(Z|UTC|([-+])([01]\d|2[0-3]):?([0-5]\d)?))?",
    re.ASCII,
)
_LEAP_SECOND = re.compile(r"(?<=\d:\d\d:)60(\.\d+)?$")
_FIRST, _LAST = np.array(["0001-01-01", "9999-12-31"], "datetime64[us]").astype(np.int64).tolist()


def read_times(values: Any, count: int, zone: "Zone | None" = None) -> dict[str, Indices]:
    """``times`` for ``count`` rows, and ``offsets`` if any has one.

    Each may be ISO 8601, a date object, seconds since 1970, or None. One that names no zone is
    taken to be in ``zone``.
    """
    values = _unwrapped(values)
    if isinstance(values, np.ndarray):
        times = values.astype("datetime64[us]").astype(np.int64)
        offsets = np.full(times.shape, NO_TIME)
    else:
        pairs = [_time_of_row(*pair) for pair in enumerate(values)]
        times, offsets = np.array(pairs, np.int64).reshape(-1, 2).T.copy()
    if times.shape != (count,):
        raise SampleError(f"there are {times.size} times for {count} samples")
    if zone:
        times = np.where(offsets == NO_TIME, zone.first_instants(times), times)
        return {"times": times, "offsets": zone.offsets(times)}
    if not count or offsets.max() <= _UTC:
        return {"times": times}
    return {"times": times, "offsets": np.where(offsets == _UTC, NO_TIME, offsets)}


def times_as_json(values: Any, count: int) -> list[str | None]:
    """Those that name no zone stay so, since it is the stream that knows its own."""
    read_times(values := _unwrapped(values), count)
    texts: list[str | None] = []
    for time, offset in (_time_of_row(*pair) for pair in enumerate(values)):
        text = None if time == NO_TIME else iso(time, 0 if offset <= _UTC else offset)
        texts.append(text and {NO_TIME: text[:-6], _UTC: f"{text[:-6]}Z"}.get(offset, text))
    return texts


def _unwrapped(values: Any) -> Any:
    """An array of NumPy's times, or else a list."""
    if hasattr(values, "to_timestamp") and hasattr(values, "freq"):  # pandas' periods
        values = values.to_timestamp()
    if getattr(getattr(values, "dtype", None), "time_zone", None):  # polars would drop it
        return values.to_list()
    if getattr(values, "dtype", None) is not None and np.asarray(values).dtype.kind == "M":
        return np.atleast_1d(values)
    is_one = isinstance(values, str | dict) or not hasattr(values, "__iter__")
    return [values] if is_one else list(values)


def to_time(value: Any, zone: "Zone | None" = None) -> int | None:
    """None if it is not a time."""
    return (
        None if _time_and_offset(value) is None else int(read_times([value], 1, zone)["times"][0])
    )


def iso(time: int, offset: int = NO_TIME) -> str:
    """As short as is exact: without an offset, midnight is written as its date."""
    moment = np.datetime64(time if offset == NO_TIME else time + offset, "us")
    if offset == NO_TIME and not time % DAY:
        return str(moment.astype("datetime64[D]"))
    clock = moment if time % SECOND else moment.astype("datetime64[s]")
    if offset == NO_TIME:
        return f"{clock}Z"
    hours, minutes = divmod(abs(offset) // _MINUTE, 60)
    return f"{clock}{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def _time_and_offset(value: Any) -> tuple[int, int] | None:
    if isinstance(value, Real) and not isinstance(value, bool):
        time = _since_1970(int(value) if isinstance(value, Integral) else float(value))
        return None if time is None else (time, _UTC)
    value = value.astype("datetime64[us]") if isinstance(value, np.datetime64) else value
    value = value.to_timestamp() if hasattr(value, "to_timestamp") else value
    text = value.isoformat() if hasattr(value, "isoformat") else str(value)
    if not (parts := _ISO.fullmatch(text.strip().upper())):
        return None
    clock, suffix, sign, hours, minutes = parts.groups()
    try:
        local = int(np.datetime64(_LEAP_SECOND.sub("59.999999", clock), "us").astype(np.int64))
    except ValueError:
        return None
    offset = (60 * int(hours or 0) + int(minutes or 0)) * (-_MINUTE if sign == "-" else _MINUTE)
    if not _FIRST <= local - offset <= _LAST:
        return None
    return local - offset, offset if sign else _UTC if suffix else NO_TIME


def _since_1970(number: float) -> int | None:
    """None for 20250304 or 202503, which are a day and a month or week, but not in 1970."""
    is_month_or_week = 199_000 < number < 210_000 and number % 100 in range(1, 54)
    if is_month_or_week or 19_000_000 < number < 22_000_000:
        return None
    # As large as this, they are milliseconds or less; as seconds they would pass the year 5000.
    unit = next((u for u in (SECOND, 1000, 1) if abs(number) * u < 1e17), 1e-3)
    return round(number * unit) if abs(number) < 1e20 and number * unit > _FIRST else None


def _time_of_row(row: int, value: Any) -> tuple[int, int]:
    if value is None or str(value) == "NaT":
        return NO_TIME, NO_TIME
    if (found := _time_and_offset(value)) is None:
        raise SampleError(
            f"row {row + 1}: {value!r:.40} is not a time; write it like 2025-03-04 or "
            "2025-03-04T18:00:00Z"
        )
    return found
