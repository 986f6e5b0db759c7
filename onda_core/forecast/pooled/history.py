"""What ``pooled`` knows of the items, and the compiled steps of a forecast that use it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Indices, Mask, Matrix, Vector
from onda_core.forecast.items import (
    ITEM,
    PHASE,
    Items,
    Phases,
    forget,
    guarded,
)
from onda_core.forecast.pooled.guesses import Guesses, make_guesses, prior
from onda_core.forecast.pooled.indices import OWN, SeasonalIndices
from onda_core.forecast.pooled.lags import Recent, remember
from onda_core.forecast.pooled.lessons import (
    FOR_REGRESSIONS,
    Row,
    each_within_reach,
    learn_errors,
    learn_row,
)
from onda_core.forecast.pooled.newcomers import no_newcomers, share_kept_up
from onda_core.forecast.scale import peak_factor, scale_of
from onda_core.forecast.smoothing import SLOW
from onda_core.kernel import kernel

_LEAST_SHARE = 0.02
"""An item that has been selling is forecast at no less than this share of its level."""


class Means(NamedTuple):
    """The forecasts without features, by tick and item."""

    of_model: Matrix
    plain: Matrix
    """The model's, after any shift or closure."""


class History:
    """The items' own records, their seasonal indices and their latest samples."""

    def __init__(self, items: int, periods: Sequence[float], phases: int) -> None:
        """``periods`` are in ticks, shortest first. ``phases`` is the panel's: the first, or 1."""
        self.items, self.season = np.zeros(items, ITEM), np.zeros((phases, items), PHASE)
        self.indices = SeasonalIndices(periods, phases > 1, items)
        self.recent = Recent.empty(periods, phases, items)
        self.noise = np.zeros(items)
        """Each item's variance of errors, as a share of that plus its squared size."""
        self.newcomers = no_newcomers()
        self._prior = prior(self.indices.seasons, self.recent.lags.tolist(), phases)
        self._profile_view = (1 + OWN) * (phases > 1)

    @property
    def prior(self) -> tuple[Vector, Vector]:
        """The means and the spreads of the guesses' coefficients."""
        return self._prior

    def guesses(self, ticks: Indices) -> Guesses:
        indices = self.indices
        views, peaks = indices.views(ticks)
        guesses = make_guesses(
            self.items,
            self.season,
            indices.seasons,
            indices.levels,
            indices.factors,
            self.noise,
            self.recent,
            ticks,
            views,
            1 + len(self._prior[0]),
        )
        return Guesses(ticks, guesses, views, peaks)

    def means(self, guessed: Guesses, skipped: int, coefficients: Matrix) -> Means:
        """Weigh the guesses for the samples after so many ``skipped``, by a row for each."""
        ticks, guesses, views, _ = guessed
        return Means(
            *_means(
                self.items,
                self.season,
                ticks,
                skipped,
                guesses,
                views,
                self._profile_view,
                coefficients,
                self.newcomers,
            )
        )

    def with_scales(self, guessed: Guesses, means: Matrix, factors: Matrix) -> Cube:
        """Return each tick's means and scales. ``factors`` are what features do to the latter."""
        return _with_scales(self.items, self.season, guessed.ticks, guessed.peaks, means, factors)

    def learn_errors(
        self, guessed: Guesses, forecast: Matrix, factors: Vector, drawn: Vector
    ) -> tuple[Vector, Vector]:
        """Teach the scales a row's errors.

        Returns the size that each error is to be weighed by, which is infinite where it is to teach
        nothing; and the share by which each exceeded its scale, or NaN.
        """
        tick, peak = guessed.ticks[0], guessed.peaks[0]
        return learn_errors(self.items, self.season, tick, peak, forecast, factors, drawn)

    def within_reach(self, guessed: Guesses, values: Vector, forecast: Matrix) -> Vector:
        """Return the values as they are to be learnt, after this forecast."""
        return each_within_reach(self.items, self.season, guessed.ticks[0], values, forecast)

    def learn(
        self,
        guessed: Guesses,
        means: Means,
        scales: Vector,
        values: Vector,
        sold_out: Mask,
        sizes: Vector,
    ) -> tuple[Vector, Vector]:
        """Learn a row, in which NaN shows nothing.

        Returns the values within reach, and the sizes that the regressions are to weigh them by.
        """
        tick, views, plain = guessed.ticks[0], guessed.views[0], means.plain[0]
        profiles, long_factors = views[self._profile_view], views[0]
        row = Row(values, sold_out, means.of_model[0], plain, scales, sizes, profiles, long_factors)
        lessons = learn_row(self.items, self.season, tick, self.noise, self.newcomers, row)
        bounded, sizes = lessons.bounded, lessons.sizes[FOR_REGRESSIONS]
        self.indices.learn(tick, views, bounded, values, lessons.sizes, lessons.counts)
        remember(self.recent, self.items, tick, plain, bounded, long_factors, sizes)
        return bounded, sizes

    def forget(self, items: Mask) -> None:
        forget(self.items, self.season, items)
        self.indices.own[..., items] *= 0.8

    def floored(self, means: Vector) -> Vector:
        """Return the means, but none below 0 for an item that has never been negative."""
        return np.where(self.items["lowest"] < 0, means, np.maximum(means, 0.0))


@kernel
def _means(
    items: Items,
    season: Phases,
    ticks: Indices,
    skipped: int,
    guesses: Cube,
    views: Cube,
    profile_view: int,
    coefficients: Matrix,
    newcomers: Matrix,
) -> tuple[Matrix, Matrix]:
    of_model, plain = guesses[:, 0].copy(), np.empty((len(ticks), len(items)))
    for k, tick in enumerate(ticks):
        for g in range(1, guesses.shape[1]):
            for i in range(len(items)):
                of_model[k, i] += coefficients[k, g - 1] * guesses[k, g, i]
        for i in range(len(items)):
            item, profile = items[i], views[k, profile_view, i]
            of_model[k, i] *= share_kept_up(newcomers, item)
            if item.lowest >= 0:
                of_model[k, i] = max(of_model[k, i], _LEAST_SHARE * item.level[SLOW] * profile)
            phase = season[tick % len(season), i]
            plain[k, i] = guarded(item, phase, of_model[k, i], profile, skipped + k, len(season))
    return of_model, plain


@kernel
def _with_scales(
    items: Items, season: Phases, ticks: Indices, peaks: Vector, means: Matrix, factors: Matrix
) -> Cube:
    forecasts = np.empty((len(ticks), 2, len(items)))
    for k, tick in enumerate(ticks):
        for i in range(len(items)):
            factor = peak_factor(items[i], peaks[k]) * factors[k, i]
            forecasts[k, 0, i] = means[k, i]
            forecasts[k, 1, i] = scale_of(
                items[i], season[tick % len(season), i], means[k, i], factor
            )
    return forecasts
