"""Paths of the samples over the coming periods, made of earlier runs of samples or of errors."""

import math

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, State, Vector, nest, unnest
from onda_core.atoms.anchors import FEWEST_APART, FEWEST_SAMPLES, MOST_SAMPLES
from onda_core.atoms.recent import RecentRows
from onda_core.dynamics.open_paths import OpenPaths
from onda_core.forecast.base import Forecaster
from onda_core.forecast.errors import ErrorMemory, Forecasts

_MOST_CELLS, _LEAST_KEPT = 30_000_000, 200
_PLENTY = 300
"""More paths than this add little to a decision, or to its certificate."""
POOLED_PATHS, _POOLED_ROWS = 400, 26
_CANDIDATES = 3
"""The paths that are looked at for each pooled one."""
_OUTGROWN, _MOST_SCALES = 8.0, 30.0
"""Limits on an error that other items borrow: on its scale's growth since, and on its size."""


class Paths:
    """The store of paths, each of which is ``horizons`` samples or errors in a row.

    A path of errors has those of forecasts that were made at one time, and so keeps their
    dependence.
    """

    def __init__(
        self, items: int, horizons: int, served: int, window: int | None, model: Forecaster | None
    ) -> None:
        """A decision's cost rests on the first ``served`` samples of a path."""
        self.horizons, self._served, self._items, self._model = horizons, served, items, model
        affordable = max(_LEAST_KEPT, _MOST_CELLS // (horizons * items))
        kept = min(window or MOST_SAMPLES, MOST_SAMPLES, affordable)
        self._samples = RecentRows(items, kept)
        self._errors = ErrorMemory(items, horizons, kept, model, keeps_origins=True)
        self._phases = RecentRows(1, kept)
        """The phase of the short season at which each starts, if they have several samples."""
        self._open = OpenPaths(items, horizons)
        self._fewest = max(model.fewest_errors, 3) if model and horizons > 1 else 1
        """The fewest paths of errors that are used. Until then, runs of the samples stand in."""
        self._in_use: Indices | None = None
        self._is_by_phase = False
        self.lowest = np.zeros(items)
        """The least sample that a path may have: 0, unless the item has been negative."""

    @property
    def of_errors(self) -> bool:
        """Whether the paths in use are made of a forecast's errors."""
        return self._errors.seen >= self._fewest

    @property
    def seen(self) -> int:
        """The number of paths of the kind in use that there have ever been."""
        return self._errors.seen if self.of_errors else self._samples.seen

    def __len__(self) -> int:
        return len(self._places) if self.of_errors else len(self._samples)

    @property
    def overlap(self) -> int:
        """The number of paths in use that share any one served sample."""
        if self._model and self.of_errors and len(self) and self._is_by_phase:
            return math.ceil(self._served / self._model.phases)
        return self._served

    def add(self, rows: Matrix, forecasts: Cube | None) -> None:
        """Take samples; or, with ``forecasts``, their errors, one at a time if paths are longer."""
        self._in_use = None
        if forecasts is None:
            return self._samples.add(rows)
        samples = forecasts[:, 0] + forecasts[:, 1] * rows
        if samples.min() < 0:
            is_negative = samples < -1e-9 * np.abs(forecasts[:, 0])
            self.lowest[is_negative.any(axis=0)] = -np.inf
        if self.horizons == 1:
            return self._store(rows[:, None], forecasts[:, None])
        if not self.of_errors:
            self._samples.add(samples[-1:])
        if self._model and self._model.is_learnt:
            self._extend(samples[-1])
        else:
            self._extend_run(rows[-1], forecasts[-1])

    def _extend(self, sample: Vector) -> None:
        assert self._model is not None
        path = self._open.extend(sample, self._model.last_effect, self.lowest)
        if path:
            self._phases.add(np.full((1, 1), path.phase))
            self._store(path.errors[None], path.forecasts[None])
        coming = self._model.ahead(self.horizons, with_features=False)
        self._open.begin(coming, self._model.coming_phase)

    def _extend_run(self, error: Vector, forecast: Matrix) -> None:
        """Make paths of the errors of successive forecasts, as a user's own have no further
        ones."""
        standard = np.zeros((self.horizons, 2, self._items))
        standard[:, 1] = 1.0
        self._open.begin(standard, 0)
        path = self._open.extend(error, (0.0, 1.0), np.full(self._items, -np.inf))
        if path:
            self._phases.add(np.zeros((1, 1)))
            self._store(path.errors[None], np.tile(forecast, (1, self.horizons, 1, 1)))

    def _store(self, errors: Cube, forecasts: Forecasts) -> None:
        while len(errors):
            taken = self._errors.add(errors, forecasts)[0]
            errors, forecasts = errors[taken:], forecasts[taken:]

    @property
    def _places(self) -> Indices:
        """The ring's places for the paths of errors that are in use, oldest first.

        The first ones of a forecast with a long season go as soon as a confidence can do without
        them. The rest start at the coming phase of the season if enough do: plenty, or else about
        as many as there are paths that share no sample.
        """
        if self._in_use is None:
            young = min(self._model.first_season, FEWEST_SAMPLES) if self._model else 0
            needed = max(FEWEST_SAMPLES, FEWEST_APART * self._served)
            self._in_use = places = self._errors.latest(max(self.seen - young, needed))
            self._is_by_phase = False
            if self._model and self.horizons > 1:
                alike = places[self._phases.atoms()[0][places, 0] == self._model.coming_phase]
                apart = len(places) // self._served - 1
                if len(alike) >= max(FEWEST_SAMPLES, min(_PLENTY, apart)):
                    self._in_use, self._is_by_phase = alike, True
        return self._in_use

    def own(self, items: slice, horizons: int) -> Cube:
        """Return these items' own paths, by item, horizon and path, oldest first.

        Runs of samples go round from the newest to the oldest, so that each sample counts alike.
        """
        if self.of_errors:
            return np.ascontiguousarray(self._errors.ring[self._places, :horizons, items].T)
        rows, n = self._samples.atoms()[0], len(self)
        order = np.arange(self.seen - n, self.seen) % n
        return rows[order, items].T[:, (np.arange(horizons)[:, None] + np.arange(n)) % n]

    def stored(self) -> tuple[Cube, Cube, Indices]:
        """Return the ring by path, horizon and item; its origins; and the places that are in use.

        Samples are a ring of one horizon, and have no origins. The oldest place comes first.
        """
        if self.of_errors:
            return self._errors.ring, self._errors.origins, self._places
        rows, n = self._samples.atoms()[0], len(self)
        return rows[:, None], np.zeros((0, 2, 0)), np.arange(self.seen - n, self.seen) % n

    def pooled(self, volumes: Vector, share: float, scales: Vector) -> Cube:
        """Return paths of errors for each of these volumes, by volume, horizon and path.

        They are taken from the ``share`` of all items' recent paths whose forecasts were nearest.
        A path is left out if its item's scale was far smaller then than it is in ``scales``.
        """
        rows = self._places[-max(_POOLED_ROWS, int(POOLED_PATHS / share / self._items)) :]
        then, sizes = self._errors.origins[rows].transpose(1, 0, 2)
        is_usable = sizes > scales / _OUTGROWN
        places = np.flatnonzero(is_usable) if is_usable.any() else np.arange(sizes.size)
        places = places[then.flat[places].argsort(kind="stable")]
        width = max(1, int(share * len(places)))
        starts = np.searchsorted(then.flat[places], volumes) - width // 2
        spread = np.arange(_CANDIDATES * POOLED_PATHS) * width // (_CANDIDATES * POOLED_PATHS)
        candidates = places[starts.clip(0, len(places) - width)[:, None] + spread]
        # Taken evenly by their totals, a few paths have the quantiles of many.
        totals = self._errors.ring[rows, : self._served].sum(axis=1).ravel()
        order = totals[candidates].argsort(axis=1, kind="stable")[
            :, _CANDIDATES // 2 :: _CANDIDATES
        ]
        row, item = np.divmod(np.take_along_axis(candidates, order, axis=1), self._items)
        errors = self._errors.ring[rows[row], :, item].clip(-_MOST_SCALES, _MOST_SCALES)
        return np.ascontiguousarray(errors.transpose(0, 2, 1))

    def sizes(self, items: slice) -> Matrix:
        """Return for each item and path of errors the scale that was forecast then."""
        return self._errors.origins[self._places, 1, items].T

    def _parts(self) -> dict[str, RecentRows | ErrorMemory | OpenPaths]:
        return {
            "samples": self._samples,
            "errors": self._errors,
            "phases": self._phases,
            "open": self._open,
        }

    def state(self) -> State:
        state: State = {"lowest": self.lowest}
        for name, part in self._parts().items():
            state |= nest(name, part.state())
        return state

    def load(self, state: State) -> None:
        self.lowest, self._in_use = state["lowest"], None
        for name, part in self._parts().items():
            if self._model or name == "samples":  # there is no more in a snapshot of 0.1
                part.load(unnest(name, state))
