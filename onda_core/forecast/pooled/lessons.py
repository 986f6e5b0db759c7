"""What each item learns from a row, and what it then teaches the parts that all items share."""

from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Mask, Matrix, Vector
from onda_core.forecast.closures import is_closed
from onda_core.forecast.errors import NORMAL_DEVIATION
from onda_core.forecast.horizon import learn_horizon
from onda_core.forecast.influence import within_reach, without_refund
from onda_core.forecast.items import (
    Items,
    Phases,
    learn_error,
    learn_events,
    learn_value,
    starts_afresh,
)
from onda_core.forecast.pooled.newcomers import learn_from_newcomer
from onda_core.forecast.scale import peak_factor, usual_scale
from onda_core.forecast.shifts import dispersion, miss_sample
from onda_core.forecast.smoothing import EXPERTS, panel_mean
from onda_core.kernel import called, kernel

MOST_SIZES = 10
"""An error is weighed as if it were at most this many times its expected size."""
_FEWEST_SAMPLES = 5
"""An item's errors teach the other items only once it has so many."""
_COUNTING = 0.7
"""A slow mover's deviation is far above its mean error, and at least this share of a count's."""
_LEAST_USE = 0.3
"""An item whose runs have taken over still teaches the regressions with this weight."""
FOR_SHORT_SEASON, FOR_LONG_SEASONS, FOR_REGRESSIONS = range(3)


class Row(NamedTuple):
    """One sample and its forecast, with an entry for each item."""

    values: Vector
    """Without the effect of features. NaN shows nothing."""
    sold_out: Mask
    of_model: Vector
    plain: Vector
    """The model's mean after any shift or closure."""
    scales: Vector
    sizes: Vector
    """The errors' standard deviations; infinite where an error is to teach other items nothing."""
    profiles: Vector
    """The factors of all seasons, as far as they are taken for granted."""
    long_factors: Vector
    """The same for the long seasons alone."""


class Lessons(NamedTuple):
    """What a row teaches the indices and the regressions."""

    bounded: Vector
    """The values within reach. The model's mean stands in for one that is not to be learnt."""
    counts: Vector
    """Each item's samples with this one; or 0 if this one is not to be learnt."""
    sizes: Matrix
    """The standard deviations that weigh the errors, in the rows ``FOR_SHORT_SEASON`` and so on."""


@kernel
def each_within_reach(
    items: Items, season: Phases, tick: int, values: Vector, forecast: Matrix
) -> Vector:
    """Return the values as they are to be learnt, where these means and scales were forecast."""
    bounded, phases = np.empty(len(items)), season[tick % len(season)]
    for i in range(len(items)):
        bounded[i] = within_reach(items[i], phases[i], values[i], forecast[0, i], forecast[1, i])
    return bounded


@kernel
def learn_errors(
    items: Items,
    season: Phases,
    tick: int,
    peak: float,
    forecast: Matrix,
    factors: Vector,
    values: Vector,
) -> tuple[Vector, Vector]:
    """Teach the scales a row's errors. ``factors`` are what features did to the scales.

    Returns the ``sizes`` for a ``Row``, and the share by which each error exceeded its scale.
    """
    sizes, excesses = np.full(len(items), np.inf), np.full(len(items), np.nan)
    for i in range(len(items)):
        item, phase, mean = items[i], season[tick % len(season), i], forecast[0, i]
        if np.isnan(values[i]) or not item.count:
            continue
        factor = peak_factor(item, peak) * factors[i]
        if item.count >= _FEWEST_SAMPLES and forecast[1, i] > 0:
            sizes[i] = NORMAL_DEVIATION * usual_scale(item, phase, mean, factor)
        excesses[i] = learn_error(item, phase, len(season) > 1, mean, factor, values[i])
    return sizes, excesses


@called
def _sizes(
    item: Any, value: float, of_model: float, plain: float, size: float
) -> tuple[float, float, float]:
    """Return the sizes that weigh an error: for the short season, the long ones and regressions.

    After a shift, a sample says nothing of the seasons. But a rise may be a long season's peak.
    """
    least = _COUNTING * np.sqrt(dispersion(item) * of_model) if item.lowest >= 0 else 0.0
    bounded = max(size, abs(value - plain) / MOST_SIZES)
    for_short = max(bounded, least) / np.sqrt(1 - item.runs_share)
    return for_short, max(size, least) if value > of_model else for_short, bounded


@kernel
def learn_row(
    items: Items, season: Phases, tick: int, noise: Vector, newcomers: Matrix, row: Row
) -> Lessons:
    """Let each item learn its value."""
    bounded, counts, experts = row.of_model.copy(), np.zeros(len(items)), np.empty(EXPERTS)
    sizes, has_season = np.full((3, len(items)), np.inf), len(season) > 1
    oldest = max([item.count for item in items])
    for i in range(len(items)):
        item, phase = items[i], season[tick % len(season), i]
        value = without_refund(item, row.values[i])
        of_model, profile, long_factor = row.of_model[i], row.profiles[i], row.long_factors[i]
        if np.isnan(value):
            miss_sample(item)
            continue
        if starts_afresh(items, season, i, phase, value / long_factor):
            bounded[i], counts[i] = item.mean * long_factor, 1.0
            continue
        if not (value or item.count):
            continue

        if item.count < oldest and profile > 0.5:  # at a stream's start, all items are new
            learn_from_newcomer(newcomers, item, value / profile)
        share_in_use = 0.0 if is_closed(phase) else max(1 - item.runs_share, _LEAST_USE)
        near = within_reach(item, phase, value, row.plain[i], row.scales[i])
        if learn_events(item, phase, has_season, of_model, profile, value, near, row.sold_out[i]):
            short, long, own = _sizes(item, value, of_model, row.plain[i], row.sizes[i])
            sizes[FOR_SHORT_SEASON, i], sizes[FOR_LONG_SEASONS, i] = short, long
            sizes[FOR_REGRESSIONS, i] = own / np.sqrt(share_in_use) if share_in_use else np.inf
            of_panel = panel_mean(item, phase, experts)
            learn_horizon(item, phase, of_panel, near / long_factor, len(season))
            learn_value(item, phase, value / long_factor, near / long_factor, experts, 0.0)
            bounded[i], counts[i] = near, item.count
            if row.sizes[i] < np.inf:
                noise[i] = 1 / (1 + (item.size * long_factor / row.sizes[i]) ** 2)
    return Lessons(bounded, counts, sizes)
