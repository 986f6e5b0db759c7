"""Paths of the samples over the coming periods, made of earlier runs of samples or of errors."""

from collections import deque

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, State, Vector, nest, unnest
from onda_core.atoms.anchors import MOST_SAMPLES
from onda_core.atoms.recent import RecentRows
from onda_core.forecast.base import Forecaster, standardised

_MOST_CELLS, _LEAST_KEPT = 30_000_000, 200
_FEWEST_PATHS = 10
"""The fewest paths of errors that are used. Until then, runs of the samples stand in."""
POOLED_PATHS, _POOLED_ROWS = 400, 26


class Paths:
    """The store of paths, each of which is ``horizons`` samples or errors in a row.

    A path of errors has those of forecasts that were made at one time, and so keeps their
    dependence.
    """

    def __init__(
        self, items: int, horizons: int, window: int | None, model: Forecaster | None, fewest: int
    ) -> None:
        """``fewest`` is the number of paths that a confidence needs."""
        self._fewest = fewest
        self.horizons, self._items, self._model = horizons, items, model
        affordable = max(_LEAST_KEPT, _MOST_CELLS // (horizons * items))
        kept = min(window or MOST_SAMPLES, MOST_SAMPLES, affordable)
        self._samples, self._errors = RecentRows(items, kept), RecentRows(horizons * items, kept)
        self._origins = RecentRows(2 * items, kept)
        """The mean and the scale that were forecast for each path of errors, on average."""
        self._open: deque[Cube] = deque()
        """Newest first: for each horizon, the forecast's mean and scale, and then its error."""
        self.lowest = np.zeros(items)
        """The least sample that a path may have: 0, unless the item has been negative."""

    @property
    def of_errors(self) -> bool:
        """Whether the paths in use are made of a forecast's errors."""
        return self._errors.seen >= (_FEWEST_PATHS if self.horizons > 1 else 1)

    @property
    def _rows(self) -> RecentRows:
        return self._errors if self.of_errors else self._samples

    @property
    def seen(self) -> int:
        """The number of paths of the kind in use that there have ever been."""
        return self._rows.seen

    def __len__(self) -> int:
        """The paths in use. Errors from before a season had been seen go as soon as they can."""
        early = self._model.longest_period if self._model and self.of_errors else 0
        return min(len(self._rows), max(self.seen - early, self._fewest))

    def add(self, rows: Matrix, forecasts: Cube | None) -> None:
        """Take samples; or, with ``forecasts``, their errors, one at a time if paths are longer."""
        if forecasts is None:
            return self._samples.add(rows)
        samples = forecasts[:, 0] + forecasts[:, 1] * rows
        is_negative = samples < -1e-9 * np.abs(forecasts[:, 0])
        self.lowest[is_negative.any(axis=0)] = -np.inf
        if self.horizons == 1:
            self._origins.add(forecasts.reshape(len(rows), -1))
            return self._errors.add(rows)
        if not self.of_errors:
            self._samples.add(samples[-1:])
        self._extend(samples[-1])

    def _extend(self, sample: Matrix) -> None:
        assert self._model is not None
        shift, factor = self._model.last_effect
        for age, path in enumerate(self._open):
            mean, scale, _ = path[age]
            forecast = np.array([[np.maximum(mean + shift, self.lowest), scale * factor]])
            path[age, 2] = standardised(sample[None], forecast, self._errors.seen + 7 * age)
        if len(self._open) == self.horizons:
            path = self._open.pop()
            self._origins.add(path[:, :2].mean(axis=0).reshape(1, -1))
            self._errors.add(path[:, 2].reshape(1, -1))
        coming = self._model.ahead(self.horizons, with_features=False)
        self._open.appendleft(np.concatenate([coming, coming[:, :1]], axis=1))

    def own(self, items: slice, horizons: int) -> Cube:
        """Return these items' own paths, by item, horizon and path, oldest first.

        Runs of samples go round from the newest to the oldest, so that each sample counts alike.
        """
        rows, n = self._rows.atoms()[0], len(self)
        order = self._latest(n)
        if self.of_errors:
            errors = rows.reshape(len(rows), self.horizons, -1)[order, :horizons, items]
            return np.ascontiguousarray(errors.T)
        return rows[order, items].T[:, (np.arange(horizons)[:, None] + np.arange(n)) % n]

    def pooled(self, volumes: Vector, share: float) -> Cube:
        """Return paths of errors for each of these volumes, by volume, horizon and path.

        They are taken from the ``share`` of all items' recent paths whose forecasts were nearest.
        """
        rows = self._latest(max(_POOLED_ROWS, int(POOLED_PATHS / share / self._items)))
        then, sizes = self._origins.atoms()[0][rows].reshape(-1, 2, self._items).transpose(1, 0, 2)
        places = np.flatnonzero(sizes) if sizes.any() else np.arange(sizes.size)
        places = places[then.flat[places].argsort(kind="stable")]
        width = max(1, int(share * len(places)))
        starts = np.searchsorted(then.flat[places], volumes) - width // 2
        spread = np.arange(POOLED_PATHS) * width // POOLED_PATHS
        row, item = np.divmod(
            places[starts.clip(0, len(places) - width)[:, None] + spread], self._items
        )
        errors = self._errors.atoms()[0].reshape(-1, self.horizons, self._items)
        return np.ascontiguousarray(errors[rows[row], :, item].transpose(0, 2, 1))

    def sizes(self, items: slice) -> Matrix:
        """Return for each item and path of errors the scale that was forecast then."""
        return self._origins.atoms()[0][self._latest(len(self)), self._items :][:, items].T

    def _latest(self, count: int) -> Indices:
        return np.arange(self.seen - min(count, len(self)), self.seen) % len(self._rows)

    def _parts(self) -> dict[str, RecentRows]:
        return {"samples": self._samples, "errors": self._errors, "origins": self._origins}

    def state(self) -> State:
        state: State = {"open": np.array(self._open), "lowest": self.lowest}
        for name, part in self._parts().items():
            state |= nest(name, part.state())
        return state

    def load(self, state: State) -> None:
        self._open, self.lowest = deque(state["open"]), state["lowest"]
        for name, part in self._parts().items():
            part.load(unnest(name, state))
