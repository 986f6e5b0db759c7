"""From samples to the errors of their forecasts, and the forecast for the next."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Cube, Matrix, State, Vector, nest, unnest
from onda_core.forecast.base import Forecaster, standardised
from onda_core.forecast.dependence import DependenceWatch
from onda_core.forecast.errors import FAR, ErrorMemory
from onda_core.forecast.sold_out import SoldOut
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME
from onda_core.intake.zone import Zone, published
from onda_core.model.prediction import Prediction

TOO_EARLY = "the forecast is still learning, so the samples are used as they are"
_NO_FORECAST = "there is no forecast for the next sample; give one with PUT /forecast or expect()"
_FEWEST_RENEWED, _MOST_RENEWED, _RENEWED_CELLS = 200, 1000, 2_000_000
"""The limits on the errors that are kept for a renewal. Older ones are then dropped."""


class Observations(NamedTuple):
    """What the atoms are made of: errors z, each with its forecast; or else plain samples."""

    rows: Matrix
    forecasts: Cube | None = None
    largest_errors: Matrix | None = None
    """After each row, the largest error that each column has had, in the samples' units."""
    is_renewal: bool = False
    """Whether these are to take the place of all earlier ones."""


class ForecastStage:
    """Turns samples into the errors of their forecasts, and fills in demand that sales hid.

    Without a forecast, or until it has made a few errors, samples pass through as they are.
    """

    def __init__(
        self, model: Forecaster | None, dimension: int, zone: Zone | None, horizons: int = 1
    ) -> None:
        self._goes_by_row = model is not None and horizons > 1
        self.prediction: Prediction | None = None
        self.model, self._zone = model, zone
        self.sold_out: SoldOut | None = None
        self.on_samples: Callable[[Batch, float], None] | None = None
        """Called with the samples in order, with hidden demand filled in, and its likely factor."""
        self._watch = DependenceWatch(dimension)
        self._errors = 0
        self._memory: ErrorMemory | None = None
        self._largest = np.zeros(dimension) if model and model.is_learnt else None
        """The largest error so far, under the forecasts that learn a level and its scale."""
        self._first_errors = np.zeros((0, dimension))
        self._first_forecasts = np.zeros((0, 2, dimension))

    def renew_errors(self, window: int | None) -> None:
        """Replace the errors that say nothing of the coming ones; see ``forecast.errors``."""
        if self.model and self.model.is_learnt:
            width = self._first_errors.shape[1]
            affordable = min(max(_FEWEST_RENEWED, _RENEWED_CELLS // width), _MOST_RENEWED)
            self._memory = ErrorMemory(width, 1, min(window or affordable, affordable), self.model)

    def allow_for(self, sold_out: SoldOut, shortage: Vector) -> None:
        """Take the samples for demand that may sell out, at this cost for each unit missed."""
        self.sold_out, self._shortage = sold_out, shortage

    @property
    def sold_out_share(self) -> float:
        """The share of the cells in use that were sold out."""
        return self.sold_out.share if self.sold_out else 0.0

    @property
    def caution(self) -> float:
        """How many times the ``hidden_cost`` a certificate allows for."""
        return self.sold_out.caution if self.sold_out_share and self.sold_out else 1.0

    def hidden_cost(self) -> float:
        """Return the mean cost of the demand that has been assumed above sold-out cells."""
        if not (self.sold_out and self.sold_out.share):
            return 0.0
        return float(self._shortage @ self.sold_out.hidden)

    @property
    def has_begun(self) -> bool:
        """Whether the forecast has made enough errors for those to be the atoms."""
        return self.model is not None and self._errors >= self.model.fewest_errors

    @property
    def centre(self) -> Prediction | None:
        """The forecast that turns errors back into samples, once they are the atoms."""
        return self.prediction if self.has_begun else None

    @property
    def waiting_for(self) -> str | None:
        """What must come, other than samples, before there can be a decision."""
        return _NO_FORECAST if self.prediction is None and self.has_begun else None

    @property
    def newest_time(self) -> int:
        """The local time of the newest sample that the forecast has seen, or ``NO_TIME``."""
        return self.model.newest_time if self.model else NO_TIME

    def with_features(self, rows: Batch) -> Batch:
        """Return the rows with the features that were stated for them beforehand."""
        return self.model.with_features(rows) if self.model else rows

    def add(self, samples: Batch) -> Iterator[Observations]:
        """Yield what the samples become. Paths need a forecast after each row, and go singly."""
        if self._goes_by_row:
            for k in range(samples.size):
                yield from self._add(samples.select(slice(k, k + 1)))
        else:
            yield from self._add(samples)

    def _add(self, samples: Batch) -> Iterator[Observations]:
        """Yield runs of rows. One with sold-out cells needs its forecast first, and goes alone."""
        flags, start = samples.fields.get(SOLD_OUT) if self.sold_out else None, 0
        for k in np.flatnonzero(flags.any(axis=1)).tolist() if flags is not None else ():
            if start < k:
                yield from self._renewing(self._observe(samples.select(slice(start, k))))
            start = k + 1
            yield from self._renewing(
                self._observe(self._as_demand(samples.select(slice(k, start))))
            )
        if start < samples.size:
            rest = samples.select(slice(start, None)) if start else samples
            yield from self._renewing(self._observe(rest))

    def _renewing(self, observed: Observations) -> Iterator[Observations]:
        """Yield the errors with their stand-ins, and the whole memory of them at each renewal."""
        memory, (rows, forecasts, largest, _) = self._memory, observed
        if memory is None or forecasts is None or largest is None:
            yield observed
            return
        start = 0
        while start < len(rows):
            taken, is_renewal = memory.add(rows[start:, None], forecasts[start:, None])
            own, start = slice(start, start + taken), start + taken
            if not is_renewal:
                yield Observations(rows[own], forecasts[own], largest[own])
                continue
            kept = memory.ring[memory.latest(len(memory)), 0]
            # They are all to be taken at the size that errors have now.
            newest = np.broadcast_to(forecasts[start - 1], (len(kept), *forecasts.shape[1:]))
            yield Observations(kept, newest, np.broadcast_to(largest[start - 1], kept.shape), True)

    def _as_demand(self, row: Batch) -> Batch:
        """Replace the row's sold-out cells by demand that is drawn from above them."""
        assert self.sold_out is not None
        forecast = self.model.forecast_for(row) if self.model else None
        has_own_scale = self.model is not None and self.model.has_own_scale and forecast is not None
        forecast = forecast if self.has_begun or has_own_scale else None
        drawn, expected = self.sold_out.demand(
            row.rows[0], row.fields[SOLD_OUT][0], forecast, has_own_scale
        )
        if self.model and self.sold_out.unseen.any():
            self.model.forget(self.sold_out.unseen)
        return Batch(drawn[None], {**row.fields, "expected": expected[None]})

    def _observe(self, samples: Batch) -> Observations:
        had_begun = self.has_begun
        if self.on_samples:
            self.on_samples(samples, self.sold_out.likely_factor if self.sold_out else 1.0)
        rows, forecasts, *_ = self._as_errors(samples) if self.model else Observations(samples.rows)
        if self.sold_out:
            if "expected" in samples.fields and len(rows):
                most = FAR if self._largest is not None and self.has_begun else np.inf
                rows = np.vstack([rows[:-1], self.sold_out.stand_ins(rows[-1], most)])
            if forecasts is not None and self._largest is not None:
                self.sold_out.learn_tail(rows, np.ascontiguousarray(forecasts[:, 1]))
            self.sold_out.passed(samples.size, rows, is_afresh=had_begun != self.has_begun)
        if self.model is None:
            self._watch.add(rows)
        if forecasts is None or self._largest is None or not len(rows):
            return Observations(rows, forecasts)
        sizes = np.maximum(np.abs(rows) * forecasts[:, 1], self._largest)
        largest = np.maximum.accumulate(sizes) if len(rows) > 1 else sizes
        self._largest = largest[-1].copy()
        return Observations(rows, forecasts, largest)

    def _as_errors(self, samples: Batch) -> Observations:
        assert self.model is not None
        rows, forecasts = samples.rows, self.model.add(samples)
        if np.isnan(forecasts[:, 1].min()):
            made = ~np.isnan(forecasts[:, 1]).any(axis=1)
            rows, forecasts = rows[made], forecasts[made]
        errors, had_begun = standardised(rows, forecasts, self._errors), self.has_begun
        self._errors += len(rows)
        if had_begun:
            return Observations(errors, forecasts)
        errors = np.concatenate([self._first_errors, np.nan_to_num(errors)])
        forecasts = np.concatenate([self._first_forecasts, forecasts])
        if self.has_begun:
            return Observations(errors, forecasts)
        self._first_errors, self._first_forecasts = errors, forecasts
        return Observations(samples.rows)

    def expect(self, forecast: Matrix) -> None:
        """Take the user's mean and scale for the next sample."""
        if self.model:
            self.model.expect(forecast)

    def look_ahead(self, skipped: int) -> None:
        """Turn to the forecast for the next sample, or for the one after so many ``skipped``."""
        if self.model:
            self._turn_to(self.model.prediction(skipped))

    def look_at(self, row: Batch) -> None:
        """Turn to a row whose time has passed, with its features, in place of the next sample."""
        forecast = self.model.hindcast_for(row) if self.model else None
        if forecast is not None:
            self._turn_to(Prediction.of(forecast))

    def _turn_to(self, prediction: Prediction | None) -> None:
        self.prediction = prediction and prediction._replace(largest_errors=self._largest)

    def describe(self) -> dict[str, Any] | None:
        """Return the certificate's field for the forecast."""
        coming = self.prediction
        if coming is None:
            return None
        when = {} if coming.time is None else {"time": published(coming.time, self._zone)}
        return {"mean": coming.mean.tolist(), "scale": coming.scale.tolist()} | when

    def notes(self) -> list[str]:
        if self.model is None:
            return self._watch.notes()
        return self.model.notes() if self.has_begun else [TOO_EARLY]

    def state(self) -> State:
        sold_out = nest("sold_out", self.sold_out.state()) if self.sold_out else {}
        if self.model is None:
            return sold_out | nest("dependence", self._watch.state())
        own: State = {"first": self._first_errors, "first_forecasts": self._first_forecasts}
        own["errors"] = np.array(self._errors)
        own |= {} if self._largest is None else {"largest": self._largest}
        own |= {} if self._memory is None else nest("memory", self._memory.state())
        return sold_out | nest("forecast", own | nest("model", self.model.state()))

    def load(self, state: State) -> None:
        if self.sold_out:
            self.sold_out.load(unnest("sold_out", state), int(state["n"]))
        if self.model is None:
            return self._watch.load(unnest("dependence", state))
        own = unnest("forecast", state)
        self._errors = int(own["errors"])
        self._largest = own.get("largest")
        if self._memory is not None:
            self._memory.load(unnest("memory", own))
        self._first_errors, self._first_forecasts = own["first"], own["first_forecasts"]
        self.model.load(unnest("model", own))
