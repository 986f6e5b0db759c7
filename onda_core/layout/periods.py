"""The length of a sample, and which period a local time falls in."""

import re
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices
from onda_core.intake.times import DAY, SECOND

HOUR = 3600 * SECOND
_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "min": 60 * SECOND, "s": SECOND}
_MONTHS = {"y": 12, "q": 3, "mo": 1}
_MONDAY = 4 * DAY
"""The first one of 1970."""


class Period(NamedTuple):
    length: int
    """In microseconds, or else in months."""
    in_months: bool = False

    @classmethod
    def of(cls, text: str) -> "Period":
        parts = re.fullmatch(r"([1-9]\d{0,3}) ?([a-z]+)", text.strip().lower(), re.ASCII)
        if not parts or parts[2] not in _UNITS | _MONTHS:
            raise ValueError(
                f"layout.every: write it like 15min, 1h, 1d, 1w or 1mo, not {text!r:.40}"
            )
        return cls(int(parts[1]) * (_UNITS | _MONTHS)[parts[2]], parts[2] in _MONTHS)

    @property
    def follows_the_clock(self) -> bool:
        """An hour or less is as long as ever when the clocks change; a day is not."""
        return self.in_months or self.length > HOUR

    def numbers(self, times: Indices) -> Indices:
        if self.in_months:
            months = times.view("datetime64[us]").astype("datetime64[M]")
            return months.view(np.int64) // self.length
        return (times - _MONDAY) // self.length

    def starts(self, numbers: Indices) -> Indices:
        if self.in_months:
            months = (numbers * self.length).view("datetime64[M]")
            return months.astype("datetime64[us]").view(np.int64)
        return numbers * self.length + _MONDAY


def spelt(length: int) -> str:
    """As for ``every``."""
    if round(length / DAY) in range(28, 32):
        return "1mo"
    unit = next((unit for unit, size in _UNITS.items() if not length % size), "s")
    return f"{max(1, length // _UNITS[unit])}{unit}"


def usual_step(times: Indices) -> tuple[int, float]:
    """The commonest gap between sorted, distinct times, and its share. Months count as alike."""
    gaps = np.diff(times)
    gaps = np.where(np.abs(gaps - 29.5 * DAY) < 1.6 * DAY, 30 * DAY, gaps)
    gaps = np.where(np.abs(gaps - DAY) == HOUR, DAY, gaps)  # a change of the clocks
    steps, counts = np.unique(gaps, return_counts=True)
    return (int(steps[counts.argmax()]), counts.max() / len(gaps)) if len(gaps) else (0, 0.0)


def change_of_step(times: Indices) -> tuple[int, int, int] | None:
    """Among sorted, distinct times: when the step changes for good, and from what to what."""
    edge = min(24, len(times) // 3)
    if edge < 6:
        return None
    (first, surely), (last, as_surely) = usual_step(times[:edge]), usual_step(times[-edge:])
    if first == last or min(surely, as_surely) < 0.9:
        return None
    return int(times[np.flatnonzero(np.diff(times) == first)[-1] + 1]), first, last
