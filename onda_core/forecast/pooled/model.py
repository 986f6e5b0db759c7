"""The forecaster, which puts the parts together."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from onda_core.arrays import Cube, Mask, Matrix, State, Vector, nest, unnest
from onda_core.forecast.calendar import Calendar
from onda_core.forecast.pooled.events import Events
from onda_core.forecast.pooled.features import KnownFeatures
from onda_core.forecast.pooled.guesses import Guesses, History
from onda_core.forecast.pooled.holidays import Place, holiday_features, notes_on
from onda_core.forecast.pooled.regression import Regression
from onda_core.forecast.pooled.saving import load_into, state_of
from onda_core.forecast.pooled.scale import Scale
from onda_core.forecast.timed import TimedForecaster
from onda_core.intake.batch import Batch, Fields
from onda_core.intake.times import DAY
from onda_core.intake.zone import Zone

_SHORT = 31
"""A first period up to this is ``seasonal``'s own. Longer ones are seen too seldom for it."""
_MOST_HORIZONS = 6
"""With a regression of their own. Later ones use the last."""
_MOST_SIZES = 10
"""An error is weighed as if it were at most this many times its expected size."""
_FIRST_OF_MARCH_1968 = -671 * DAY


class _Forecast(NamedTuple):
    plain: Vector
    """Without the features."""
    mean: Vector
    scale: Vector
    inputs: tuple[list[int], Matrix]
    flags: dict[int, Vector]


class Pooled(TimedForecaster):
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
        is_short = bool(self._periods) and self._periods[0] <= _SHORT and not self._periods[0] % 1
        super().__init__(dimension, int(self._periods[0]) if is_short else 1, zone)
        self.longest_period = round(max(periods))
        self._holidays = Place.of(holidays) if holidays else None
        self._horizons = min(horizons, _MOST_HORIZONS)
        self.features = KnownFeatures(features, served)
        self._events = Events(dimension) if features or holidays else None
        self._guessed: dict[int, Guesses] = {}
        """By tick, since the last sample."""

    def add(self, batch: Batch) -> Cube:
        return super().add(self.features.completed(batch))

    def foresee(self, features: Fields) -> None:
        self.features.coming = dict(features)

    def forget(self, items: Mask) -> None:
        if self._calendar:
            self._history.forget(items)
            self._scale.seen[items] = np.minimum(self._scale.seen[items], 14)

    def doubt(self) -> str | None:
        return self.features.doubt(self._events.matters) if self._events else None

    def notes(self) -> list[str]:
        notes = self.features.notes(self._events.terms.is_new) if self._events else []
        return notes + list(notes_on(self._holidays) if self._holidays else ())

    def _begin(self, calendar: Calendar) -> None:
        # Under closed days, a period of samples is longer in ticks; a year is not.
        stretch = calendar.length / self._period
        periods = [p if 364 <= p <= 366 else p * stretch for p in self._periods]
        self._history = History(self._dimension, periods, calendar.length)
        self._scale = Scale(self._dimension, calendar.length)
        self._regressions = [Regression(*self._history.prior()) for _ in range(self._horizons)]
        self._waiting: deque[Matrix] = deque(maxlen=self._horizons - 1)
        """For each of the last samples, the guesses that were made then for the later ones."""
        self._origin = 10**9 * calendar.length
        if calendar.step == DAY and (first := self._first.fields["times"][0]) > -(2**62):
            self._origin = int((first - _FIRST_OF_MARCH_1968) // DAY) + 1461 * 1000

    def _follow(self, batch: Batch, calendar: Calendar) -> Cube:
        forecasts, times = np.empty((batch.size, 2, self._dimension)), batch.fields["times"]
        for k in range(batch.size):
            later = [self._guesses(calendar.next_open(h)[0]) for h in range(1, self._horizons)]
            forecasts[k] = self._step(
                batch.select(slice(k, k + 1)), int(calendar.ticks(times[k : k + 1])[0])
            )
            if later:
                self._waiting.appendleft(
                    np.array([[g.first, *g.others] for g in later], np.float32)
                )
        return forecasts

    def _at(self, tick: int, skipped: int, row: Batch | None = None) -> Matrix:
        terms = self._terms(self.features.ahead(skipped, row), tick)[1]
        forecast = self._forecast(tick, skipped, terms)
        return np.array([forecast.mean, forecast.scale])

    def hindcast_for(self, row: Batch) -> Matrix | None:
        if self._calendar is None:
            return None
        tick = self._tick_of(row, self._calendar)
        self._guessed = {tick: self._history.without_lags(self._guesses(tick))}
        forecast = self._at(tick, 0, row)
        self._guessed = {}
        return forecast

    def _usual(self, tick: int, skipped: int) -> Matrix:
        forecast = self._forecast(tick, skipped, {})
        return np.array([forecast.mean, forecast.scale])

    def _guesses(self, tick: int) -> Guesses:
        if tick not in self._guessed:
            if len(self._guessed) > 2 * _MOST_HORIZONS:
                self._guessed.popitem()
            self._guessed[tick] = self._history.guesses(tick + self._origin)
        return self._guessed[tick]

    def _terms(self, features: Fields, tick: int) -> tuple[dict[str, Any], dict[str, Any]]:
        calendar, known = cast(Calendar, self._calendar), dict(features)
        if self._holidays and (time := calendar.time_at(tick)) is not None:
            known |= holiday_features(self._holidays, time, calendar.step)
        return known, self._events.terms.of(known) if self._events else {}

    def _forecast(self, tick: int, skipped: int, terms: dict[str, Any]) -> _Forecast:
        history, events, guesses = self._history, self._events, self._guesses(tick)
        weights = self._regressions[min(skipped, self._horizons - 1)].coefficients
        mean = plain = history.floored(guesses.first + weights @ guesses.others)
        inputs, flags = (list[int](), np.zeros((0, 0))), {}
        if events:
            inputs, flags = events.inputs(terms, plain, history.level), events.flags(terms)
            mean = history.floored(plain + events.effect(*inputs))
        return _Forecast(
            plain, mean, self._scale.of(mean, history, guesses.tick, flags), inputs, flags
        )

    def _step(self, row: Batch, tick: int) -> Matrix:
        history, events, guesses = self._history, self._events, self._guesses(tick)
        features, terms = self._terms(self.features.of(row), tick)
        plain, mean, scale, inputs, flags = self._forecast(tick, 0, terms)
        if events and self._horizons > 1:
            usual = self._scale.of(plain, history, guesses.tick, {})
            self.last_effect = mean - plain, np.divide(scale, usual, usual * 0 + 1, where=usual > 0)

        is_known = ~np.isnan(row.rows[0])
        drawn = np.where(is_known, row.rows[0], mean)
        expected = row.fields.get("expected", row.rows)[0]  # NaN in a row that had no flag
        values = np.where(np.isnan(expected), drawn, expected)
        history.count += is_known & ((history.count > 0) | (values != 0))
        history.lowest = np.minimum(history.lowest, values)
        sizes = np.where(is_known & (history.count > 5) & (scale > 0), 1.25 * scale, np.inf)
        if not flags:  # or an error where the scale was next to 0 would outweigh all others
            sizes = np.maximum(sizes, np.abs(values - mean) / _MOST_SIZES)
        self._scale.learn(mean, scale, drawn, history, guesses.tick, flags, is_known)
        if events:
            events.terms.learn(features, terms, self._dimension)
            inputs = events.inputs(terms, plain, history.level)  # with any term that is new
            events.weigh(*inputs, values - mean)
            # A flag announces a special day, which may be any size.
            seen = values if flags else history.within_reach(values, mean, scale, guesses.tick)
            events.learn(*inputs, seen - plain, sizes)
            values = self._without_events(values, plain, events.effect(*inputs), sizes, flags)
        bounded = history.within_reach(values, plain, scale, guesses.tick)
        history.runs = np.where(bounded == values, 0.0, history.runs + 1)
        values = bounded

        self._regressions[0].learn(guesses.others, values - guesses.first, sizes)
        for h, made in enumerate(self._waiting, start=1):
            self._regressions[h].learn(made[h - 1, 1:], values - made[h - 1, 0], sizes)
        history.learn(guesses, plain, values, sizes, is_known)
        self._guessed = {}
        return np.array([mean, scale])

    def _without_events(
        self, values: Vector, plain: Vector, effect: Vector, sizes: Vector, flags: dict[int, Vector]
    ) -> Vector:
        """What the level and the seasons are to learn. A special day says little of the others."""
        surprise = values - effect - plain
        trust = np.exp(-2 * np.maximum(0, sum(self._scale.flags[p] * f for p, f in flags.items())))
        return self._history.floored(np.where(sizes < np.inf, plain + trust * surprise, values))

    def _parts(self) -> dict[str, Any]:
        told = {"features": self.features, "events": self._events}
        if not self._calendar:
            return told
        return {
            "history": self._history,
            "scale": self._scale,
            "regressions": self._regressions,
        } | told

    def state(self) -> State:
        waiting = {"waiting": np.array(self._waiting)} if self._calendar else {}
        return super().state() | waiting | nest("pooled", state_of(self._parts()))

    def load(self, state: State) -> None:
        super().load(state)
        load_into(self._parts(), unnest("pooled", state))
        if self._calendar:
            self._waiting.extend(state["waiting"])
