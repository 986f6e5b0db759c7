"""One period's paths of the coming samples: the stored paths, put around today's forecast."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, cast

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Cube, Indices, Mask, Matrix, Vector, chunks
from onda_core.dynamics.paths import POOLED_PATHS, Paths
from onda_core.forecast.base import Forecaster
from onda_core.forecast.errors import NORMAL_DEVIATION
from onda_core.kernel import kernel
from onda_core.model.ball import Box

Columns = Indices | slice
"""Some of the samples' columns."""
_Places = Annotated[NDArray[np.int64], "i8", 2]

_FAR = 2.0
"""An error of more than this many scales is far out."""
_CLASSES, _NEIGHBOURS, _FEWEST_NEIGHBOURS = 32, 1 / 8, 8
"""Under ``pooled``, each class of items takes its errors from this share of them all."""
_FURTHEST_FORECAST = 28
"""Beyond so many samples, or beyond the stored paths, a long path repeats the last season."""
_LONG_PATHS_IN_ALL, _FEWEST_LONG_PATHS = 200_000, 128
"""The long paths of all columns together, and the fewest for each."""


class Scenarios:
    """Paths of samples, by column, period and path. They hold for one period only."""

    def __init__(
        self, paths: Paths, forecaster: Forecaster | None, support: Box, is_by_column: bool
    ) -> None:
        """If the state ``is_by_column``, paths come for a few columns at a time."""
        self._paths, self._forecaster, self._support = paths, forecaster, support
        self._is_by_column, self._width = is_by_column, len(support.lower)
        self._forecasts = np.zeros((0, 2, self._width))

    def __len__(self) -> int:
        """Return the number of a column's own paths."""
        return len(self._paths)

    @property
    def own_share(self) -> float:
        """The share of the paths that a decision is chosen on which are a column's own."""
        may_pool = self._is_by_column and self._width >= 2 * _FEWEST_NEIGHBOURS
        if may_pool and self._paths.of_errors and cast(Forecaster, self._forecaster).pools_items:
            return 1 / max(_FEWEST_NEIGHBOURS, _NEIGHBOURS * self._width)
        return 1.0

    def own(self, periods: int) -> Iterator[tuple[Columns, Cube]]:
        """Yield the columns' own paths, in which they move together as they did."""
        for part in (
            chunks(self._width, len(self) * periods) if self._is_by_column else [slice(None)]
        ):
            yield part, self.own_of(part, periods)

    def own_of(self, columns: slice, periods: int) -> Cube:
        """Return these columns' own paths. Errors that are far out keep the size that they had.

        A jump from next to nothing is a huge number of scales, which today's scale would blow up.
        """
        paths = self._paths.own(columns, periods)
        if self._paths.of_errors:
            now, then = self._mean_forecast[1, columns, None], self._paths.sizes(columns)
            shrink = np.divide(then, now, np.ones(then.shape), where=then < now)
            paths -= (paths - paths.clip(-_FAR, _FAR)) * (1 - shrink[:, None])
        return self._as_samples(paths, columns)

    @property
    def planning_count(self) -> int:
        """The number of paths that ``for_planning`` gives."""
        return POOLED_PATHS if self.own_share < 1 else len(self)

    def for_planning(self) -> Iterator[tuple[Columns, Cube]]:
        """Yield whole paths to choose a decision on. Columns of a like volume may share errors."""
        if self.own_share == 1:
            yield from self.own(self._paths.horizons)
            return
        for members, errors in zip(*self._pooled, strict=True):
            for part in chunks(len(members), errors.size):
                yield members[part], self._as_samples(errors[None], members[part])

    def long(self, columns: Indices, periods: int) -> Iterator[tuple[Indices, Cube]]:
        """Yield paths of any length to choose on, by joining stored ones end to end.

        The more columns there are, the fewer paths each gets.
        """
        if self.own_share == 1:
            ring, sizes, places = self._paths.stored()
            yield from self._joined(columns, periods, ring, sizes, places, ring.shape[1])
            return
        for members, errors in zip(*self._pooled, strict=True):
            own = members[np.isin(members, columns)]
            ring = np.ascontiguousarray(errors.T[:, :, None])
            # Pooled paths are sorted by their totals, so each is joined to one far from it.
            stride = round(0.382 * len(ring))
            yield from self._joined(own, periods, ring, _NO_SIZES, np.arange(len(ring)), stride)

    def moments(self) -> Matrix:
        """Return the mean and the deviation of each column's coming samples."""
        if self._paths.of_errors:
            return self._mean_forecast * [[1.0], [NORMAL_DEVIATION]]
        samples = self._paths.stored()[0][:, 0]
        return np.array([samples.mean(axis=0), samples.std(axis=0)])

    def are_whole(self) -> Mask:
        """Return the columns whose paths have only whole numbers."""
        if self._paths.of_errors:
            return np.zeros(self._width, bool)
        samples = self._paths.stored()[0][:, 0]
        return (samples == np.rint(samples)).all(axis=0)

    def _joined(
        self, columns: Indices, periods: int, ring: Cube, sizes: Cube, places: Indices, stride: int
    ) -> Iterator[tuple[Indices, Cube]]:
        """Yield long paths from the ``ring``, whose paths in use are at these ``places``."""
        stored = len(places)
        count = max(_LONG_PATHS_IN_ALL // self._width, _FEWEST_LONG_PATHS)
        if stored < count:  # a few paths are repeated, for more draws of what is late
            count = stored * -(-min(count, 2 * _FEWEST_LONG_PATHS) // stored)
        joints, ages = np.divmod(np.arange(periods), ring.shape[1])
        rows = places[(np.arange(count) * stored // count + stride * joints[:, None]) % stored]
        forecasts, now = self._far_ahead(periods), np.zeros(self._width)
        lower, upper = np.full(self._width, -np.inf), np.full(self._width, np.inf)
        if self._paths.of_errors:
            now, lower, upper = self._mean_forecast[1], self._lowest, self._support.upper
        for part in chunks(len(columns), periods * count):
            own = columns[part]
            bounds = np.array([now[own], lower[own], upper[own]])
            around = np.ascontiguousarray(forecasts[:, :, own])
            in_ring = own if ring.shape[2] == self._width else 0 * own
            yield own, _gather(ring, sizes, rows, ages, in_ring, around, bounds)

    def _far_ahead(self, periods: int) -> Cube:
        """Return the mean and scale that turn each period's errors into samples."""
        if not self._paths.of_errors:
            return np.broadcast_to([[0.0], [1.0]], (periods, 2, self._width))
        known = self._ahead(min(periods, max(_FURTHEST_FORECAST, self._paths.horizons)))
        if len(known) == periods:
            return known
        season = min(cast(Forecaster, self._forecaster).phases, len(known))
        again = len(known) - season + np.arange(periods - len(known)) % season
        return np.concatenate([known, known[again]])

    def _ahead(self, count: int) -> Cube:
        """Return the forecast's mean and scale for each of so many coming samples."""
        if len(self._forecasts) < count:
            forecaster = cast(Forecaster, self._forecaster)
            self._forecasts = forecaster.ahead(max(count, self._paths.horizons))
        return self._forecasts[:count]

    @cached_property
    def _mean_forecast(self) -> Matrix:
        """The mean and the scale of each column, on average over a stored path's periods."""
        return self._ahead(self._paths.horizons).mean(axis=0)

    @cached_property
    def _lowest(self) -> Vector:
        return np.maximum(self._support.lower, self._paths.lowest)

    @cached_property
    def _pooled(self) -> tuple[list[Indices], Cube]:
        """The classes of columns with a like volume, and the paths of errors that each shares."""
        volumes, scales = self._mean_forecast
        classes = np.array_split(volumes.argsort(kind="stable"), min(self._width, _CLASSES))
        typical = volumes[[members[len(members) // 2] for members in classes]]
        return classes, self._paths.pooled(typical, 1 / (self.own_share * self._width), scales)

    def _as_samples(self, paths: Cube, columns: Columns) -> Cube:
        """Turn errors into samples: inside the support, and not below 0 unless some have been."""
        if not self._paths.of_errors:
            return np.ascontiguousarray(paths)
        means, scales = self._ahead(paths.shape[1])[:, :, columns].transpose(1, 2, 0)[..., None]
        samples: Cube = np.multiply(scales, paths, order="C")
        samples += means
        lower, upper = self._lowest[columns, None, None], self._support.upper[columns, None, None]
        return np.clip(samples, lower, upper, out=samples)


_NO_SIZES = np.zeros((0, 2, 0))


@kernel
def _gather(
    ring: Cube,
    sizes: Cube,
    rows: _Places,
    ages: Indices,
    columns: Indices,
    forecasts: Cube,
    bounds: Matrix,
) -> Cube:
    """Return samples by column, period and path, as ``own_of`` makes them of stored paths.

    Period t of path k is at ``rows[t, k]`` and ``ages[t]`` in the ring. The rows of ``bounds`` are
    today's mean scale, and the least and the largest sample.
    """
    periods, paths = rows.shape
    samples = np.empty((len(columns), periods, paths))
    for t in range(periods):
        for i in range(len(columns)):
            column, now, mean, scale = (
                columns[i],
                bounds[0, i],
                forecasts[t, 0, i],
                forecasts[t, 1, i],
            )
            for k in range(paths):
                error = ring[rows[t, k], ages[t], column]
                if abs(error) > _FAR and len(sizes) and sizes[rows[t, k], 1, column] < now:
                    near = min(max(error, -_FAR), _FAR)
                    error = near + (error - near) * sizes[rows[t, k], 1, column] / now
                samples[i, t, k] = min(max(mean + scale * error, bounds[1, i]), bounds[2, i])
    return samples
