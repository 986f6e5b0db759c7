"""The guesses that the regressions weigh.

The *first* guess is the panel's, which ``seasonal`` would give. The others are differences, so that
a coefficient of 0 leaves the first as it is. They come in this order:

1. each view of the seasons, at each rate;
2. corrections for an item's noise, the seasonal mean, and the long seasons' part of the first;
3. the latest samples, and those a season before;
4. the miss that all items shared, of late and a season before.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.forecast.horizon import faded
from onda_core.forecast.items import Items, Phases, first_guess
from onda_core.forecast.pooled.indices import OWN, RATES, Seasons
from onda_core.forecast.pooled.lags import Recent, miss_at, sample_at
from onda_core.forecast.smoothing import EXPERTS, RECENT, table_mean
from onda_core.kernel import called, inline, kernel

_LONG_PRIORS = {2: [0, 0, 0, 0, 0.3, 0], 3: [0, 0.1, 0, 0, -0.35, 0, 0, 0.25, 0.25]}
"""By a season's number of views: for each of them, at each rate."""
_RECENT_MISS, _SEASONAL_MISS = 0.1, 0.4
"""The priors for how much of a miss that all items shared comes again."""
_SPREAD, _WIDE_SPREAD = 0.1, 0.2
"""The spread of each coefficient's prior; and of that which corrects the long seasons' part."""
_CLEAR_PEAK = 0.35
_FAST, _MEDIUM, _SLOW = range(len(RATES))
_CORRECTIONS = 5


class Guesses(NamedTuple):
    """What the model knows of some ticks. Each array has a row for each."""

    ticks: Indices
    guesses: Cube
    """By tick, guess and item. The first guess is in place 0."""
    views: Cube
    peaks: Vector
    """By how much the long seasons stand out."""

    def select(self, chosen: slice) -> "Guesses":
        return Guesses(*(values[chosen] for values in self))  # type: ignore[arg-type]


def prior(seasons: Seasons, lags: Sequence[int], phases: int) -> tuple[Vector, Vector]:
    """Return the coefficients' means and spreads. A long season is trusted by half at first."""
    means = [0.0] * (2 * (phases > 1)) + [0.1] * len(RATES)
    for season in seasons[seasons["is_long"]]:
        means += _LONG_PRIORS[season["views"]]
    of_long_seasons = len(means) + _CORRECTIONS - 1
    means += [0] * (_CORRECTIONS + 4 + 3 * len(lags))
    means += [_RECENT_MISS] + [_SEASONAL_MISS * (lag > phases) for lag in lags]
    spreads = np.full(len(means), _SPREAD)
    spreads[of_long_seasons] = _WIDE_SPREAD
    return np.array(means), spreads


def from_latest_samples(lags: Sequence[int]) -> int:
    """Return how many guesses, at the end, come from the latest samples and misses."""
    return 5 + 4 * len(lags)


@inline
def _doubtful_share(factor: float) -> float:
    """Return the share of a guess that the long seasons' factor makes up, unless it is a peak."""
    return (1 - 1 / factor) / (1 + (max(factor - 1, 0.0) / _CLEAR_PEAK) ** 4)


@called
def _of_views(seasons: Seasons, by_view: Cube, base: int, guesses: Matrix) -> int:
    """Fill in what each view adds to the one before it, and return the next guess's place."""
    place, items = 1, guesses.shape[1]
    if base:
        for i in range(items):
            guesses[1, i] = by_view[base - 1, _MEDIUM, i] - by_view[base, _MEDIUM, i]
            guesses[2, i] = by_view[0, _MEDIUM, i] - by_view[base, _MEDIUM, i]
        place = 3
    for speed in range(len(RATES)):
        for i in range(items):
            guesses[place, i] = by_view[base, speed, i] - guesses[0, i]
        place += 1
    shorter = base
    for season in seasons:
        if not season.is_long:
            continue
        for view in range(season.first_view, season.first_view + season.views):
            for speed in range(len(RATES)):
                for i in range(items):
                    guesses[place, i] = by_view[view, speed, i] - by_view[shorter, speed, i]
                place += 1
        shorter = season.first_view + OWN
    return place


@called
def _of_lags(
    recent: Recent,
    phases: int,
    tick: int,
    factor: Vector,
    level: Vector,
    guesses: Matrix,
    place: int,
) -> int:
    """Fill in the guesses from single samples, and return the next guess's place."""
    now = recent.latest_ticks[0]
    last, second = sample_at(recent, now), sample_at(recent, recent.latest_ticks[1])
    third, first = sample_at(recent, recent.latest_ticks[2]), guesses[0]
    for i in range(len(level)):
        guesses[place, i] = factor[i] * last[i] - level[i]
        guesses[place + 1, i] = factor[i] * (last[i] - second[i])
        guesses[place + 2, i] = factor[i] * (second[i] - third[i])
        guesses[place + 3, i] = factor[i] * last[i] - first[i]
    place += 4
    for lag in recent.lags:
        back = lag * max(1, -((now - tick) // lag))
        then, before = sample_at(recent, tick - back), sample_at(recent, now - back)
        earlier = sample_at(recent, recent.latest_ticks[1] - back)
        if lag > phases and np.isnan(miss_at(recent, now - back)):
            then = before = recent.samples[-1]  # the first season could not be taken out of them
        for i in range(len(level)):
            guesses[place, i] = factor[i] * then[i] - first[i]
            guesses[place + 1, i] = factor[i] * (then[i] - before[i])
            guesses[place + 2, i] = factor[i] * (before[i] - earlier[i])
        place += 3
    return place


@kernel
def make_guesses(
    items: Items,
    season: Phases,
    seasons: Seasons,
    levels: Matrix,
    factors: Cube,
    noise: Vector,
    recent: Recent,
    ticks: Indices,
    views: Cube,
    count: int,
) -> Cube:
    """Return so many guesses for each tick and item."""
    all_guesses, experts = np.empty((len(ticks), count, len(items))), np.empty(EXPERTS)
    by_view, base = np.empty(factors.shape), (1 + OWN) * (len(season) > 1)
    for k, tick in enumerate(ticks):
        guesses, phases = all_guesses[k], season[tick % len(season)]
        seasons_ahead = max(tick - recent.latest_ticks[0] - 1, 0) / len(season) * (len(season) > 1)
        for i in range(len(items)):
            mean = first_guess(items[i], phases[i], experts)
            guesses[0, i] = faded(items[i], phases[i], mean, seasons_ahead) * views[k, 0, i]
        for view in range(len(factors)):
            for speed in range(len(RATES)):
                for i in range(len(items)):
                    level = levels[speed, i] / (factors[view, speed, i] + 0.01)
                    by_view[view, speed, i] = (views[k, view, i] + 0.01) * level
        place = _of_views(seasons, by_view, base, guesses)

        for i in range(len(items)):  # a noisy item should follow its level more slowly
            guesses[place, i] = (by_view[0, _FAST, i] - by_view[0, _SLOW, i]) * noise[i]
            guesses[place + 1, i] = guesses[0, i] * noise[i]
            guesses[place + 2, i] = guesses[0, i] / 10
            guesses[place + 3, i] = (
                table_mean(items[i], phases[i], RECENT) * views[k, 0, i] - guesses[0, i]
            )
            guesses[place + 4, i] = guesses[0, i] * _doubtful_share(views[k, 0, i])
        place = _of_lags(
            recent, len(season), tick, views[k, 0], by_view[0, _FAST], guesses, place + _CORRECTIONS
        )

        for j in range(1 + len(recent.lags)):
            miss = miss_at(recent, tick - recent.lags[j - 1]) if j else recent.fading_miss[0]
            for i in range(len(items)):
                guesses[place + j, i] = by_view[base, _MEDIUM, i] * miss
        for place in range(count):  # where a sample is not known
            for i in range(len(items)):
                guesses[place, i] = 0.0 if np.isnan(guesses[place, i]) else guesses[place, i]
    return all_guesses
