"""A sample's time: microseconds since 1970 in UTC. A time without a zone counts as UTC."""

import re
from numbers import Integral, Real
from typing import Any

import numpy as np

from onda_core.arrays import Indices
from onda_core.errors import SampleError

NO_TIME = int(np.iinfo(np.int64).min)
SECOND = 10**6
DAY = 86_400 * SECOND

_ISO = re.compile(
    r"(\d{4}-\d\d(?:-\d\d(?:[T ]\d\d(?::\d\d(?::\d\d(?:\.\d+)?)?)?)?)?)"
    r"(?: ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?))?",
    re.ASCII,
)
_FIRST, _LAST = np.array(["0001-01-01", "9999-12-31"], "datetime64[us]").astype(np.int64).tolist()


def to_times(values: Any, count: int) -> Indices:
    """One time for each of ``count`` rows: ISO 8601, date objects, seconds since 1970, or None."""
    if hasattr(values, "to_timestamp") and hasattr(values, "freq"):  # pandas' periods
        values = values.to_timestamp()
    if getattr(values, "dtype", None) is not None and np.asarray(values).dtype.kind == "M":
        times = np.atleast_1d(values).astype("datetime64[us]").astype(np.int64)
    else:
        single = isinstance(values, str | dict) or not hasattr(values, "__iter__")
        times = np.array(
            [_time_of_row(*pair) for pair in enumerate([values] if single else values)], np.int64
        )
    if times.shape != (count,):
        raise SampleError(f"there are {times.size} times for {count} samples")
    return times


def to_time(value: Any) -> int | None:
    """None if it is not a time."""
    if isinstance(value, Real) and not isinstance(value, bool):
        # As large as this, they are milliseconds or less; as seconds they would pass the year 5000.
        number = int(value) if isinstance(value, Integral) else float(value)
        if 19_000_000 < number < 22_000_000:  # such as 20250304, which is no day in 1970
            return None
        unit = next((u for u in (SECOND, 1000, 1) if abs(number) * u < 1e17), 1e-3)
        return round(number * unit) if abs(number) < 1e20 and number * unit > _FIRST else None
    text = value.isoformat() if hasattr(value, "isoformat") else str(value)
    if not (parts := _ISO.fullmatch(text.strip())):
        return None
    try:
        local = int(np.datetime64(parts[1], "us").astype(np.int64))
    except ValueError:
        return None
    minutes = 60 * int(parts[3] or 0) + int(parts[4] or 0)
    time = local - 60 * SECOND * (-minutes if parts[2] == "-" else minutes)
    return time if _FIRST <= time <= _LAST else None


def iso(time: int) -> str:
    """As short as is exact: midnight is written as its date."""
    moment = np.datetime64(time, "us")
    if not time % DAY:
        return str(moment.astype("datetime64[D]"))
    return f"{moment if time % SECOND else moment.astype('datetime64[s]')}Z"


def _time_of_row(row: int, value: Any) -> int:
    if value is None or str(value) == "NaT":
        return NO_TIME
    if (time := to_time(value)) is None:
        raise SampleError(
            f"row {row + 1}: {value!r:.40} is not a time; write it like 2025-03-04 or "
            "2025-03-04T18:00:00Z"
        )
    return time
