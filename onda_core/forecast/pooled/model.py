"""The forecaster, which puts the parts together."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from onda_core.arrays import Cube, Indices, Mask, Matrix, State, Vector, nest, unnest
from onda_core.forecast.calendar import Calendar
from onda_core.forecast.pooled.events import Effect, Events
from onda_core.forecast.pooled.features import KnownFeatures
from onda_core.forecast.pooled.guesses import Guesses, from_latest_samples
from onda_core.forecast.pooled.history import History, Means
from onda_core.forecast.pooled.holidays import Place, holiday_features, notes_on
from onda_core.forecast.pooled.lessons import MOST_SIZES
from onda_core.forecast.pooled.saving import load_into, state_of
from onda_core.forecast.pooled.weights import Weights
from onda_core.forecast.timed import TimedForecaster
from onda_core.intake.batch import Batch, Fields
from onda_core.intake.sold_out import sold_out_in
from onda_core.intake.times import DAY
from onda_core.intake.zone import Zone

_SHORT = (*range(2, 32), 48, 72, 96, 144, 288)
"""A first period among these is the panel's own: up to a month, or a day in parts of an hour.
Others are seen too seldom for it."""
_FIRST_OF_MARCH_1968 = -671 * DAY
_MANY_ITEMS = 100
"""The number of items from which a few paths, pooled over them, are enough for a decision."""


class Pooled(TimedForecaster):
    """Forecasts all items by one model, for ``horizons`` coming samples."""

    pools_items = True

    def __init__(
        self,
        dimension: int,
        periods: Sequence[float],
        features: Sequence[str],
        holidays: str | None,
        zone: Zone | None,
        horizons: int,
        served: int = 1,
    ) -> None:
        self._periods = sorted({period for period in periods if period > 1})
        is_short = bool(self._periods) and self._periods[0] in _SHORT
        super().__init__(dimension, int(self._periods[0]) if is_short else 1, zone)
        self.first_season = max(0, round(max(periods)) - self._warm_up)
        self._holidays = Place.of(holidays) if holidays else None
        self._horizons = horizons
        if horizons > 1 and dimension >= _MANY_ITEMS:
            self.fewest_errors = 1
        self.features = KnownFeatures(features, served)
        self._events = Events(dimension) if features or holidays else None
        self._coming: tuple[Indices, Guesses] | None = None
        """Some skips, and the guesses for them that have been made since the last sample."""

    def add(self, batch: Batch) -> Cube:
        completed = self.features.completed(batch)
        self.features.advance(batch.size)
        return super().add(completed)

    def with_features(self, rows: Batch) -> Batch:
        return self.features.completed(rows)

    def foresee(self, features: Fields) -> None:
        self.features.coming = dict(features)

    def forget(self, items: Mask) -> None:
        if self._calendar:
            self._history.forget(items)

    def doubt(self) -> str | None:
        return self.features.doubt(self._events.matters) if self._events else None

    def notes(self) -> list[str]:
        notes = self.features.notes(self._events.terms) if self._events else []
        return notes + list(notes_on(self._holidays) if self._holidays else ())

    def _begin(self, calendar: Calendar) -> None:
        # Under closed days, a period of samples is longer in ticks; a year is not.
        stretch = calendar.length / self._period
        periods = [p if 364 <= p <= 366 else p * stretch for p in self._periods]
        self._history = History(self._dimension, periods, calendar.length)
        self._weights = Weights(self._history.prior, self._horizons, self._period, self._dimension)
        self._origin = 10**9 * calendar.length
        if calendar.step == DAY and (first := self._first.fields["times"][0]) > -(2**62):
            self._origin = int((first - _FIRST_OF_MARCH_1968) // DAY) + 1461 * 1000

    # Forecasting

    def _at(self, ticks: Indices, skipped: int, row: Batch | None = None) -> Cube:
        return self._with_features(self._guesses(ticks, skipped), skipped, row)

    def _usual(self, ticks: Indices) -> Cube:
        guessed = self._guesses(ticks, 0)
        plain = self._history.means(guessed, 0, self._weights.at(0, len(ticks))).plain
        return self._history.with_scales(guessed, plain, np.ones(plain.shape))

    def hindcast_for(self, row: Batch) -> Matrix | None:
        if self._calendar is None:
            return None
        guessed = self._history.guesses(self._tick_of(row, self._calendar) + self._origin)
        # The latest samples say nothing of the past.
        guessed.guesses[:, -from_latest_samples(self._history.recent.lags.tolist()) :] = 0.0
        return self._with_features(guessed, 0, row)[0]

    def _with_features(self, guessed: Guesses, skipped: int, row: Batch | None) -> Cube:
        history, skips = self._history, skipped + np.arange(len(guessed.ticks))
        means = history.means(guessed, skipped, self._weights.at(skipped, len(skips))).plain
        factors = np.ones(means.shape)
        for k, skip in enumerate(skips.tolist() if self._events else ()):
            features = self._with_holidays(self.features.ahead(skip, row), guessed.ticks[k])
            means[k], factors[k], *_ = self._effect(features, means[k])
        return history.with_scales(guessed, means, factors)

    def _effect(self, features: Fields, plain: Vector) -> Effect:
        return cast(Events, self._events).effect(features, plain, self._history)

    def _with_holidays(self, features: Fields, tick: int) -> Fields:
        calendar = cast(Calendar, self._calendar)
        time = calendar.time_at(int(tick) - self._origin) if self._holidays else None
        if self._holidays and time is not None:
            return {**features, **holiday_features(self._holidays, time, calendar.step)}
        return features

    def _guesses(self, ticks: Indices, skipped: int) -> Guesses:
        """Return the guesses for samples that follow one another, after so many ``skipped``."""
        ticks = ticks + self._origin
        if skipped + len(ticks) <= self._horizons:
            made = self._coming_guesses()[1].select(slice(skipped, skipped + len(ticks)))
            if made.ticks[0] == ticks[0] and made.ticks[-1] == ticks[-1]:
                return made
        return self._history.guesses(ticks)

    def _coming_guesses(self) -> tuple[Indices, Guesses]:
        """Return the skips that are in use or that the weights learn from, and their guesses."""
        if self._coming is None:
            learnt = self._weights.skips
            skips = np.arange(self._horizons + (learnt[-1] >= self._horizons))
            skips[-1] = max(skips[-1], learnt[-1])
            ticks = cast(Calendar, self._calendar).open_ticks(int(skips[-1]) + 1)[skips]
            self._coming = skips, self._history.guesses(ticks + self._origin)
        return self._coming

    # Learning

    def _follow(self, batch: Batch, calendar: Calendar) -> Cube:
        forecasts, times = np.empty((batch.size, 2, self._dimension)), batch.fields["times"]
        for k in range(batch.size):
            skips, coming = self._coming_guesses()
            self._weights.expect(coming.guesses, skips.searchsorted(self._weights.skips))
            guessed = self._guesses(calendar.ticks(times[k : k + 1]), 0)
            forecasts[k] = self._step(batch.select(slice(k, k + 1)), guessed)
            self._coming = None
        return forecasts

    def _step(self, row: Batch, guessed: Guesses) -> Matrix:
        """Forecast one row, and then learn from it."""
        history, drawn = self._history, row.rows[0]
        means = history.means(guessed, 0, self._weights.at(0, 1))
        values = drawn
        if "expected" in row.fields:  # the mean of the demand that a sold-out cell hid
            values = row.fields["expected"][0]
        if self._events:
            forecast, values, sizes = self._learn_features(row, guessed, means, values)
        else:
            factors = np.ones(means.plain.shape)
            forecast = history.with_scales(guessed, means.plain, factors)[0]
            sizes, _ = history.learn_errors(guessed, forecast, factors[0], drawn)
        values, sizes = history.learn(
            guessed, means, forecast[1], values, sold_out_in(row)[0], sizes
        )
        self._weights.learn(guessed.guesses[0], values, sizes)
        return forecast

    def _learn_features(
        self, row: Batch, guessed: Guesses, means: Means, values: Vector
    ) -> tuple[Matrix, Vector, Vector]:
        """Return the row's forecast, its values less the features' effect, and their sizes."""
        history, events, plain = self._history, cast(Events, self._events), means.plain[0]
        features = self._with_holidays(self.features.of(row), guessed.ticks[0])
        effect = self._effect(features, plain)
        forecast = history.with_scales(guessed, effect.mean[None], effect.factors[None])[0]
        mean, scale = forecast
        if self._horizons > 1:
            usual = history.with_scales(guessed, means.plain, np.ones(means.plain.shape))[0, 1]
            self.last_effect = mean - plain, np.divide(scale, usual, usual * 0 + 1, where=usual > 0)

        is_special = bool(effect.flags)  # a flag announces a day that may be any size
        sizes, excesses = history.learn_errors(guessed, forecast, effect.factors, row.rows[0])
        seen = values if is_special else history.within_reach(guessed, values, forecast)
        if not is_special:  # or an error where the scale was next to 0 would outweigh all others
            sizes = np.fmax(sizes, np.abs(values - mean) / MOST_SIZES)
        events.learn_scales(effect.flags, excesses)
        return forecast, events.learn(features, plain, history, values, seen, sizes), sizes

    # Saving

    def _parts(self) -> dict[str, Any]:
        told: dict[str, Any] = {"features": self.features, "events": self._events}
        return told | {"history": self._history} if self._calendar else told

    def state(self) -> State:
        weights = nest("weights", self._weights.state()) if self._calendar else {}
        return super().state() | weights | nest("pooled", state_of(self._parts()))

    def load(self, state: State) -> None:
        super().load(state)
        load_into(self._parts(), unnest("pooled", state))
        if self._calendar:
            self._weights.load(unnest("weights", state))
