"""The atoms for a state that the samples move: one for each path of the coming samples."""

import math
from collections.abc import Generator, Iterator
from typing import cast

import numpy as np

from onda_core.arrays import Cube, Matrix, State, Vector, chunks, nest, unnest
from onda_core.dynamics.base import Columns
from onda_core.dynamics.paths import POOLED_PATHS, Paths
from onda_core.forecast.base import Forecaster
from onda_core.model.ball import Ball
from onda_core.model.metric import Metric
from onda_core.model.prediction import Prediction
from onda_core.spec.model import Model
from onda_core.stages.atoms import Atoms
from onda_core.stages.forecast import TOO_EARLY, Observations

_FAR = 2.0
"""An error of more than this many scales is far out."""
_CLASSES, _NEIGHBOURS, _FEWEST_NEIGHBOURS = 32, 1 / 8, 8
"""Under ``pooled``, each class of items takes its errors from this share of them all."""


class PathAtoms(Atoms):
    """Atoms that the dynamics make of paths, anew for each state.

    A decision is certified on the columns' own paths, in which they move together as they did. It
    is chosen on a *plan*: atoms from longer paths, which similar columns may pool.
    """

    takes_errors = True

    def __init__(self, model: Model, forecaster: Forecaster | None, window: int | None) -> None:
        self._problem, self._support, self._dynamics = model.problem, model.support, model.dynamics
        self._forecaster, self._width = forecaster, model.problem.cost.dimension
        horizons, served = model.dynamics.horizon, model.dynamics.delay + 1
        self._paths = Paths(self._width, horizons, served, window, forecaster)
        self.begin_period()

    @property
    def n(self) -> int:
        return self._paths.seen

    @property
    def n_used(self) -> int:
        return len(self._paths)

    @property
    def metric(self) -> Metric:
        return self.ball(0.0, None).metric

    @property
    def overlap(self) -> int:
        return self._paths.overlap

    @property
    def own_share(self) -> float:
        may_pool = self._dynamics.is_by_column and self._width >= 2 * _FEWEST_NEIGHBOURS
        if may_pool and self._paths.of_errors and cast(Forecaster, self._forecaster).pools_items:
            return 1 / max(_FEWEST_NEIGHBOURS, _NEIGHBOURS * self._width)
        return 1.0

    def add(self, observed: Observations) -> None:
        self._paths.add(observed.rows, observed.forecasts)

    def begin_period(self) -> None:
        self._ball: Ball | None = None
        self._forecasts: Cube | None = None
        self._plan: Ball | None = None
        self.least_planned = -math.inf

    def ball(
        self, radius: float, centre: Prediction | None, limit_radii: tuple[float, ...] = ()
    ) -> Ball:
        for _ in self._prepare():
            pass
        return cast(Ball, self._ball).with_radius(radius, limit_radii)

    def plan(self) -> Generator[None, None, Ball]:
        yield from self._prepare()
        ball, dynamics = cast(Ball, self._ball), self._dynamics
        is_pooled = self.own_share < 1
        if not (is_pooled or dynamics.plans_apart):
            self._plan = ball
            return ball
        atoms = np.empty((self._width, POOLED_PATHS if is_pooled else self.n_used))
        for columns, paths in (
            self._pooled_paths() if is_pooled else self._own_paths(dynamics.horizon)
        ):
            samples = self._as_samples(paths, columns)
            atoms[columns] = dynamics.planning_atoms(self._state, samples, columns)
            yield None
        points = np.ascontiguousarray(atoms.T)
        self._plan = Ball(points, np.ones(len(points)), 0.0, ball.support, ball.metric)
        return self._plan

    def gap(self, x: Vector) -> float:
        if self._plan is None:
            return math.inf
        planned = float(self._problem.cost.value(x, self._plan.points).mean())
        return max(0.0, planned - self.least_planned)

    @property
    def _state(self) -> Matrix:
        assert self._dynamics.state is not None
        return self._dynamics.state

    def _prepare(self) -> Iterator[None]:
        """Make the ball's atoms for this period, in short steps."""
        if self._ball is not None:
            return
        atoms = np.empty((self.n_used, self._width))
        for columns, paths in self._own_paths(self._dynamics.delay + 1):
            samples = self._as_samples(paths, columns)
            atoms[:, columns] = self._dynamics.atoms(self._state, samples, columns).T
            yield None
        self._ball = self._problem.ball_around(atoms)

    def _own_paths(self, periods: int) -> Iterator[tuple[Columns, Cube]]:
        """Yield the columns' own paths, a few columns at a time if the dynamics allow that."""
        is_by_column = self._dynamics.is_by_column
        for part in chunks(self._width, self.n_used * periods) if is_by_column else [slice(None)]:
            yield part, self._own(part, periods)

    def _pooled_paths(self) -> Iterator[tuple[Columns, Cube]]:
        """Yield the paths of errors that each class of columns with a like volume shares."""
        volumes, scales = self._coming().mean(axis=0)
        classes = np.array_split(volumes.argsort(kind="stable"), min(self._width, _CLASSES))
        typical = volumes[[members[len(members) // 2] for members in classes]]
        pooled = self._paths.pooled(typical, 1 / (self.own_share * self._width), scales)
        for members, paths in zip(classes, pooled, strict=True):
            for part in chunks(len(members), paths.size):
                yield members[part], paths[None]

    def _own(self, items: slice, horizons: int) -> Cube:
        """Return these columns' paths, in which errors that are far out keep the size they had.

        A jump from next to nothing is a huge number of scales, which today's scale would blow up.
        """
        paths = self._paths.own(items, horizons)
        if self._paths.of_errors:
            now = self._coming()[:, 1, items].mean(axis=0)[:, None]
            then = self._paths.sizes(items)
            shrink = np.divide(then, now, np.ones(then.shape), where=then < now)
            paths -= (paths - paths.clip(-_FAR, _FAR)) * (1 - shrink[:, None])
        return paths

    def _coming(self) -> Cube:
        """Return the forecast's mean and scale for each coming sample."""
        if self._forecasts is None:
            self._forecasts = cast(Forecaster, self._forecaster).ahead(self._paths.horizons)
        return self._forecasts

    def _as_samples(self, paths: Cube, items: Columns) -> Cube:
        """Turn errors into samples: inside the support, and not below 0 unless some have been."""
        if not self._paths.of_errors:
            return np.ascontiguousarray(paths)
        means, scales = self._coming()[: paths.shape[1], :, items].transpose(1, 2, 0)[..., None]
        lower = np.maximum(self._support.lower[items], self._paths.lowest[items])
        demand: Cube = np.multiply(scales, paths, order="C")
        demand += means
        upper = self._support.upper[items]
        return np.clip(demand, lower[:, None, None], upper[:, None, None], out=demand)

    def notes(self) -> list[str]:
        is_early = self._forecaster is not None and self.n and not self._paths.of_errors
        return [TOO_EARLY] if is_early else []

    def state(self) -> State:
        return {"n": np.array(self.n)} | nest("paths", self._paths.state())

    def load(self, state: State) -> None:
        self._paths.load(unnest("paths", state))
