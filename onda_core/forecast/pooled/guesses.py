"""Each item's own state, and the guesses that the regressions weigh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Mask, Matrix, Vector
from onda_core.forecast.influence import each_within_reach
from onda_core.forecast.pooled.indices import Indices
from onda_core.forecast.smoothing import ITEM, PHASE, follow, forget

_LONGEST_LAG = 400
_LONG_PRIORS = {2: [0, 0.4, 0, 0, 0.25, 0], 3: [0, 0.25, 0, 0, -0.25, 0, 0, 0.25, 0.25]}
"""By a season's number of views: for each of them, at each rate."""
_RECENT_MISS, _SEASONAL_MISS, _MISS_RATE = 0.1, 0.4, 0.4
"""The priors for how much of a miss that all items shared comes again, and how fast it fades."""
_PEAK_DOUBT = 0.7
_FEW_ITEMS = 30
"""With so many, a miss counts by half."""
_SPREAD = 0.1
"""The spread of each coefficient's prior."""


class Guesses(NamedTuple):
    tick: int
    first: Vector
    """The guess that the forecast ``seasonal`` would make."""
    others: Matrix
    """As differences from one another, so that a coefficient of 0 leaves the first as it is."""
    views: Matrix


class History:
    """``periods`` are in ticks, shortest first. ``short`` is that of ``seasonal``: the
    first, or 1."""

    def __init__(self, items: int, periods: Sequence[float], short: int) -> None:
        self.items, self.season = np.zeros(items, ITEM), np.zeros((short, items), PHASE)
        self.indices = Indices(periods, items)
        # A year ago means the same weekday a year ago.
        self._lags = [round(period / short) * short for period in periods if period <= _LONGEST_LAG]
        self.recent = np.full((max(self._lags, default=0) + 4, items), np.nan)
        self.recent_ticks, self.last_ticks = np.full(len(self.recent), -1), np.full(3, -2)
        self.misses, self.recent_miss = np.zeros(len(self.recent)), np.zeros(1)
        """The share by which all items together exceeded their forecast: then, and of late."""
        self.count, self.level, self.lowest, self.noise = np.zeros((4, items))
        """Samples since its first that was not 0; its size; its least; and its errors' share."""
        self.runs = np.zeros(items)
        """How many of its latest samples in a row were beyond reach; see ``influence``."""

    def prior(self) -> tuple[Vector, Vector]:
        """For the coefficients. A long season is trusted by half before there is evidence."""
        has_short = len(self.season) > 1
        means = [0.0] * (2 * has_short) + [0.1] * 3
        for season in self.indices.seasons[has_short:]:
            means += _LONG_PRIORS[season.views]
        means += [0] * (7 + 3 * len(self._lags)) + [_RECENT_MISS]
        means += [_SEASONAL_MISS * (lag > len(self.season)) for lag in self._lags]
        return np.array(means), np.full(len(means), _SPREAD)

    def guesses(self, tick: int) -> Guesses:
        phase = np.array([tick % len(self.season)])
        first = follow(self.items, self.season, self.runs, self.recent[:1], phase, 0.0, False)[0, 0]
        views = self.indices.views(tick)
        by_view = self.indices.guesses(views)
        levels, has_short = by_view[0], len(self.season) > 1
        own = by_view[2 * has_short]
        others = [by_view[1, 1] - own[1], levels[1] - own[1]] if has_short else []
        others += [*(own - first)]
        at = 1 + 2 * has_short
        for season in self.indices.seasons[has_short:]:  # what each longer period adds
            others += [*(by_view[at : at + season.views] - own).reshape(-1, len(first))]
            own, at = by_view[at + 1], at + season.views
        # A noisy item should follow its level more slowly than a steady one.
        others += [(levels[0] - levels[2]) * self.noise, first * self.noise, first / 10]

        now = int(self.last_ticks[0])
        last, second, third = map(self._sample_at, self.last_ticks.tolist())
        lagged = [last - levels[0], last - second, second - third, last - first]
        for lag in self._lags:
            back = lag * max(1, -((now - tick) // lag))
            then, before, earlier = (
                self._sample_at(t - back) for t in (tick, now, int(self.last_ticks[1]))
            )
            lagged += [then - first, then - before, before - earlier]
        misses = [self.recent_miss[0], *(self._miss_at(tick - lag) for lag in self._lags)]
        inputs = np.array(others + lagged + [own[1] * miss for miss in misses])
        inputs[np.isnan(inputs)] = 0.0
        return Guesses(tick, first, inputs, views)

    def without_lags(self, guesses: Guesses) -> Guesses:
        """Return the guesses less those from the latest samples, which say nothing of the past."""
        others = guesses.others.copy()
        others[-(5 + 4 * len(self._lags)) :] = 0.0
        return guesses._replace(others=others)

    def learn(
        self, guesses: Guesses, plain: Vector, values: Vector, sizes: Vector, is_known: Mask
    ) -> None:
        """Where a value is not known, it is the forecast, and only keeps the lags whole."""
        tick, taught = guesses.tick, np.where(is_known, values, np.nan)
        counts = self.count * is_known
        self.indices.learn(tick, guesses.views, values, sizes, counts)
        self.level += (
            (np.abs(values) - self.level) * np.maximum(0.03, 1 / np.maximum(counts, 1)) * is_known
        )
        with np.errstate(all="ignore"):
            self.noise = np.where(sizes < np.inf, 1 / (1 + (self.level / sizes) ** 2), self.noise)
        phase = np.array([tick % len(self.season)])
        follow(self.items, self.season, self.runs.copy(), taught[None], phase, 0.0, True)
        slot = tick % len(self.recent)
        self.recent[slot], self.recent_ticks[slot] = np.where(self.count > 0, values, np.nan), tick
        self.last_ticks = np.append(tick, self.last_ticks[:2])
        miss = _common_miss(plain, values, sizes)
        self.recent_miss += _MISS_RATE * (miss - self.recent_miss)
        # A miss in the first season is that season itself, which the indices have learnt.
        self.misses[slot] = miss * (self.count.max() > max(self._lags, default=0))

    def within_reach(self, values: Vector, means: Vector, scales: Vector, tick: int) -> Vector:
        """Return the values as they are to be learnt, where these were forecast."""
        phase = self.season[tick % len(self.season)]
        of_late, at_this_phase = np.abs(self.indices.levels[0]), np.abs(phase["table"][:, 1])
        levels = np.maximum(self.level, np.maximum(of_late, at_this_phase))
        counts, visits = self.count - 1, phase["visits"].copy()
        return each_within_reach(values, means, scales, levels, counts, visits, self.runs)

    def forget(self, items: Mask) -> None:
        forget(self.items, self.season, items)
        for season in self.indices.seasons:
            season.own[..., items] *= 0.8

    def floored(self, means: Vector) -> Vector:
        """An item that has never been negative is not expected to be."""
        return np.where(self.lowest < 0, means, np.maximum(means, 0.0))

    def _sample_at(self, tick: int) -> Vector:
        slot = tick % len(self.recent)
        return self.recent[slot] if self.recent_ticks[slot] == tick else self.level * np.nan

    def doubt(self, tick: int) -> float:
        """The factor on the errors' size: a peak of a long season never comes back quite alike."""
        seasons = self.indices.seasons[len(self.season) > 1 :]
        return 1 + _PEAK_DOUBT * sum(season.peak(tick) for season in seasons)

    def _miss_at(self, tick: int) -> float:
        slot = tick % len(self.recent)
        return float(self.misses[slot]) if self.recent_ticks[slot] == tick else 0.0


def _common_miss(forecasts: Vector, values: Vector, sizes: Vector) -> float:
    """Return the miss that the items share. Among a few items it is mostly their own noise."""
    counts = sizes < np.inf
    total, miss = np.abs(forecasts[counts]).sum(), (values - forecasts)[counts].sum()
    if not (total and miss):
        return 0.0
    others = np.count_nonzero(counts) - 1
    return float(np.clip(miss / total, -0.5, 1.0)) * others / (others + _FEW_ITEMS)
