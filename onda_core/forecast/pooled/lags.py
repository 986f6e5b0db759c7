"""The latest samples, back to the longest season, and the miss that all items shared in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.forecast.items import Items
from onda_core.kernel import inline, kernel

_LONGEST_LAG = 400
_MISS_RATE = 0.4
_FEW_ITEMS = 30
"""With so many, a miss counts by half."""


class Recent(NamedTuple):
    """A ring of samples, in which a tick has the slot ``tick % len(ticks)``."""

    lags: Indices
    samples: Matrix
    """After the slots comes a row of NaN, which stands for any sample that is not there."""
    ticks: Indices
    latest_ticks: Indices
    """The ticks of the last three samples, newest first."""
    misses: Vector
    """The share by which all items together exceeded their forecast; NaN in the first season."""
    fading_miss: Vector
    """A fading mean of those, as its one entry."""

    @classmethod
    def empty(cls, periods: Sequence[float], phases: int, items: int) -> "Recent":
        """Return the ring for these periods. A year ago means the same weekday a year ago."""
        lags = [round(period / phases) * phases for period in periods if period <= _LONGEST_LAG]
        slots = max(lags, default=0) + 4
        return cls(
            lags=np.array(lags, np.int64),
            samples=np.full((slots + 1, items), np.nan),
            ticks=np.full(slots, -1),
            latest_ticks=np.full(3, -2),
            misses=np.zeros(slots),
            fading_miss=np.zeros(1),
        )


@inline
def sample_at(recent: Recent, tick: int) -> Vector:
    slot = tick % len(recent.ticks)
    return recent.samples[slot if recent.ticks[slot] == tick else -1]


@inline
def miss_at(recent: Recent, tick: int) -> float:
    slot = tick % len(recent.ticks)
    return float(recent.misses[slot]) if recent.ticks[slot] == tick else np.nan


@inline
def _common_miss(forecasts: Vector, values: Vector, sizes: Vector) -> float:
    """Return the miss that the items share. Among a few items it is mostly their own noise."""
    total, miss, others = 0.0, 0.0, -1
    for i in range(len(values)):
        if sizes[i] < np.inf:
            total += abs(forecasts[i])
            miss += values[i] - forecasts[i]
            others += 1
    if not total:
        return 0.0
    return min(max(miss / total, -0.5), 1.0) * others / (others + _FEW_ITEMS)


@kernel
def remember(
    recent: Recent,
    items: Items,
    tick: int,
    forecasts: Vector,
    values: Vector,
    long_factors: Vector,
    sizes: Vector,
) -> None:
    """Put a row into the ring."""
    slot, longest_count = tick % len(recent.ticks), 0.0
    for i in range(len(items)):
        if items[i].count == 1:  # it is new, or has started afresh
            recent.samples[:, i] = np.nan
        recent.samples[slot, i] = values[i] / long_factors[i] if items[i].count else np.nan
        longest_count = max(longest_count, items[i].count)
    latest = recent.latest_ticks
    recent.ticks[slot], latest[0], latest[1], latest[2] = tick, tick, latest[0], latest[1]
    miss = _common_miss(forecasts, values, sizes)
    recent.fading_miss[0] += _MISS_RATE * (miss - recent.fading_miss[0])
    # A miss in the first season is that season itself, which the indices have learnt.
    is_first_season = len(recent.lags) and longest_count <= recent.lags[-1]
    recent.misses[slot] = np.nan if is_first_season else miss
