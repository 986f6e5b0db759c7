"""A level and a season, with nothing to tune."""

from typing import Any

import numpy as np

from onda_core.arrays import Cube, Flags, Indices, Mask, Matrix, State, Vector
from onda_core.forecast.calendar import Calendar
from onda_core.forecast.horizon import faded, learn_horizon
from onda_core.forecast.influence import within_reach, without_refund
from onda_core.forecast.items import (
    ITEM,
    PHASE,
    Items,
    Phases,
    first_guess,
    forget,
    guarded,
    learn_error,
    learn_events,
    learn_value,
    starts_afresh,
)
from onda_core.forecast.scale import scale_of
from onda_core.forecast.shifts import miss_sample
from onda_core.forecast.smoothing import EXPERTS, LASTING, table_mean
from onda_core.forecast.timed import TimedForecaster
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import sold_out_in
from onda_core.intake.zone import Zone
from onda_core.kernel import inline, kernel

_PROFILE_PRIOR = 0.3
"""The visits for which a phase's factor is taken to have been 1."""


class Seasonal(TimedForecaster):
    """Forecasts each column alone, by the panel of ``smoothing``."""

    def __init__(
        self, dimension: int, period: int, half_life: float | None, zone: Zone | None
    ) -> None:
        super().__init__(dimension, period, zone)
        self._rate = 1 - 0.5 ** (period / half_life) if half_life else 0.0
        self._items = np.zeros(dimension, ITEM)

    def _begin(self, calendar: Calendar) -> None:
        self._season = np.zeros((calendar.length, self._dimension), PHASE)

    def _follow(self, batch: Batch, calendar: Calendar) -> Cube:
        ticks = calendar.ticks(batch.fields["times"])
        return _follow(self._items, self._season, batch.rows, sold_out_in(batch), ticks, self._rate)

    def _at(self, ticks: Indices, skipped: int, row: Batch | None = None) -> Cube:
        return _ahead(self._items, self._season, ticks, skipped, self._rate)

    def forget(self, items: Mask) -> None:
        if self._calendar:
            forget(self._items, self._season, items)

    def state(self) -> State:
        if not self._calendar:
            return super().state()
        return super().state() | {"items": self._items, "season": self._season}

    def load(self, state: State) -> None:
        super().load(state)
        if self._calendar:
            self._items, self._season = state["items"].view(ITEM), state["season"].view(PHASE)


@inline
def _model_mean(item: Any, phase: Any, guesses: Vector, rate: float) -> float:
    """Return the panel's mean; or, with a ``rate``, that of the one table that forgets at it."""
    mean = first_guess(item, phase, guesses)
    return table_mean(item, phase, LASTING) if rate else mean


@inline
def _profile(item: Any, phase: Any) -> float:
    """Return the season's factor at this phase."""
    if item.mean <= 0:
        return 1.0
    factor = phase.table[LASTING] / item.mean
    return float((phase.visits * factor + _PROFILE_PRIOR) / (phase.visits + _PROFILE_PRIOR))


@kernel
def _ahead(items: Items, season: Phases, ticks: Indices, skipped: int, rate: float) -> Cube:
    """Forecast the samples at these ticks, which follow one another after so many ``skipped``."""
    forecasts, guesses = np.empty((len(ticks), 2, len(items))), np.empty(EXPERTS)
    for k in range(len(ticks)):
        for i in range(len(items)):
            item, phase = items[i], season[ticks[k] % len(season), i]
            mean = _model_mean(item, phase, guesses, rate)
            mean = faded(item, phase, mean, (skipped + k) / len(season))
            mean = guarded(item, phase, mean, _profile(item, phase), skipped + k, len(season))
            forecasts[k, 0, i], forecasts[k, 1, i] = mean, scale_of(item, phase, mean, 1.0)
    return forecasts


@kernel
def _follow(
    items: Items, season: Phases, rows: Matrix, sold_out: Flags, ticks: Indices, rate: float
) -> Cube:
    """Forecast each row, and then learn from it. A cell that is NaN shows nothing."""
    forecasts, guesses = np.empty((len(rows), 2, len(items))), np.empty(EXPERTS)
    has_season = len(season) > 1
    for k in range(len(rows)):
        for i in range(len(items)):
            item, phase, value = items[i], season[ticks[k] % len(season), i], rows[k, i]
            of_model, profile = _model_mean(item, phase, guesses, rate), _profile(item, phase)
            mean = guarded(item, phase, of_model, profile, 0, len(season))
            scale = scale_of(item, phase, mean, 1.0)
            forecasts[k, 0, i], forecasts[k, 1, i] = mean, scale
            if not rate:
                value = without_refund(item, value)
            if np.isnan(value):
                miss_sample(item)
            elif not rate and starts_afresh(items, season, i, phase, value):
                continue
            elif value or item.count:
                bounded = within_reach(item, phase, value, mean, scale)
                learn_error(item, phase, has_season, mean, 1.0, value)
                if not rate:  # a half-life says by itself how the mean is to move
                    if not learn_events(
                        item, phase, has_season, of_model, profile, value, bounded, sold_out[k, i]
                    ):
                        continue
                    learn_horizon(item, phase, of_model, bounded, len(season))
                learn_value(item, phase, value, bounded, guesses, rate)
    return forecasts
