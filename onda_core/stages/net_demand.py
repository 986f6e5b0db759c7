"""The atoms under [inventory]: on each path, the demand that is left for the order to meet."""

import math
from collections.abc import Generator, Iterator
from typing import cast

import numpy as np

from onda_core.arrays import Cube, Indices, State, Vector, chunks, nest, unnest
from onda_core.forecast.base import Forecaster
from onda_core.inventory.look_ahead import ITEM, shifts
from onda_core.inventory.paths import POOLED_PATHS, Paths
from onda_core.inventory.shelves import padded
from onda_core.model.ball import Ball, Box
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.metric import Metric
from onda_core.model.prediction import Prediction
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds
from onda_core.stages.forecast import TOO_EARLY, Observations
from onda_core.stages.stock import StockStage

_FAR = 2.0
"""In scales."""
_CLASSES, _NEIGHBOURS, _FEWEST_NEIGHBOURS = 32, 1 / 8, 8
"""Under ``pooled``, each class of items takes its errors from this share of them all."""


class NetDemandStage:
    """An order is certified on each item's own paths, in which the items move together as they
    did. It is chosen on a *plan*: atoms that are shifted by looking ahead, and may be pooled."""

    def __init__(
        self, problem: Problem, support: Box, stock: StockStage, model: Forecaster | None,
        horizons: int, window: int | None, fewest: int,
    ) -> None:  # fmt: skip
        self._problem, self._support, self._stock, self._model = problem, support, stock, model
        self._cost, shelves = cast(Newsvendor, problem.cost), stock.shelves
        self._paths = Paths(self._cost.dimension, horizons, window, model, fewest)
        self.overlap = shelves.longest + 1
        """So many paths share a sample."""
        self._items = items = np.zeros(self._cost.dimension, ITEM)
        items["holding"], items["shortage"] = self._cost.holding, self._cost.shortage
        items["lead_time"] = shelves.lead_times
        items["step"] = problem.feasible.whole.step if problem.feasible.whole else 0.0
        self.begin_period()

    @property
    def n(self) -> int:
        return self._paths.seen

    @property
    def n_used(self) -> int:
        return len(self._paths)

    @property
    def of_errors(self) -> bool:
        return self._paths.of_errors

    @property
    def metric(self) -> Metric:
        return self.ball(0.0, None).metric

    @property
    def own_share(self) -> float:
        """Of the paths that an item's order is chosen on, the share that are its own."""
        count = len(self._items)
        is_pooled = self.of_errors and cast(Forecaster, self._model).pools_items
        if not is_pooled or count < 2 * _FEWEST_NEIGHBOURS:
            return 1.0
        return 1 / max(_FEWEST_NEIGHBOURS, _NEIGHBOURS * count)

    def add(self, observed: Observations) -> None:
        self._paths.add(*observed)

    def begin_period(self) -> None:
        self._ball: Ball | None = None
        self._forecasts: Cube | None = None
        self._plan: Ball | None = None
        self.least_planned = -math.inf
        """A lower bound on the plan's cost."""

    def prepare(self) -> Iterator[None]:
        """In short steps, what ``ball`` would otherwise do at once."""
        if self._ball is None:
            net = np.empty((self.n_used, len(self._items)))
            for items in chunks(len(self._items), self.n_used * self.overlap):
                demand = self._demand(self._own(items, self.overlap), items)
                net[:, items] = self._stock.shelves.net_demand(self._stock.held, demand, items).T
                yield None
            self._ball = self._problem.ball_around(net)

    def ball(
        self, radius: float, centre: Prediction | None, limit_radii: tuple[float, ...] = ()
    ) -> Ball:
        for _ in self.prepare():
            pass
        return cast(Ball, self._ball).with_radius(radius, limit_radii)

    def plan(self) -> Generator[None, None, Ball]:
        yield from self.prepare()
        ball, horizons = cast(Ball, self._ball), self._paths.horizons
        is_pooled = self.own_share < 1
        if not is_pooled and horizons == self.overlap:
            self._plan = ball
            return ball
        shelves, stock = self._stock.shelves, padded(self._stock.held, horizons + 1)
        atoms = np.empty((len(self._items), POOLED_PATHS if is_pooled else self.n_used))
        for items, paths in self._planning_paths():
            demand = self._demand(paths, items)
            net = np.sort(shelves.net_demand(stock, demand, items), axis=1)
            if horizons > self.overlap:
                own = np.ascontiguousarray(stock[:, items])
                net += shifts(self._items[items].copy(), own, demand, net)[:, None]
            atoms[items] = net
            yield None
        points = np.ascontiguousarray(atoms.T)
        self._plan = Ball(points, np.ones(len(points)), 0.0, ball.support, ball.metric)
        return self._plan

    def gap(self, x: Vector) -> float:
        """How much more the order costs on the plan than the best one may."""
        if self._plan is None:
            return math.inf
        return max(0.0, float(self._cost.value(x, self._plan.points).mean()) - self.least_planned)

    def _planning_paths(self) -> Iterator[tuple[Indices | slice, Cube]]:
        horizons, count = self._paths.horizons, len(self._items)
        if self.own_share == 1:
            for part in chunks(count, self.n_used * horizons):
                yield part, self._own(part, horizons)
            return
        volumes = self._coming()[:, 0].mean(axis=0)
        classes = np.array_split(volumes.argsort(kind="stable"), min(count, _CLASSES))
        typical = volumes[[members[len(members) // 2] for members in classes]]
        pooled = self._paths.pooled(typical, 1 / (self.own_share * count))
        for members, paths in zip(classes, pooled, strict=True):
            for part in chunks(len(members), paths.size):
                yield members[part], paths[None]

    def _own(self, items: slice, horizons: int) -> Cube:
        """A jump from next to nothing is a huge z. Far out, errors keep the size that they had."""
        paths = self._paths.own(items, horizons)
        if self.of_errors:
            now = self._coming()[:, 1, items].mean(axis=0)[:, None]
            then = self._paths.sizes(items)
            shrink = np.divide(then, now, np.ones(then.shape), where=then < now)
            paths -= (paths - paths.clip(-_FAR, _FAR)) * (1 - shrink[:, None])
        return paths

    def _coming(self) -> Cube:
        if self._forecasts is None:
            self._forecasts = cast(Forecaster, self._model).ahead(self._paths.horizons)
        return self._forecasts

    def _demand(self, paths: Cube, items: Indices | slice) -> Cube:
        """μ + σ∘z inside the support, and not below 0 unless the item has been."""
        if not self.of_errors:
            return np.ascontiguousarray(paths)
        means, scales = self._coming()[: paths.shape[1], :, items].transpose(1, 2, 0)[..., None]
        lower = np.maximum(self._support.lower[items], self._paths.lowest[items])
        demand: Cube = np.multiply(scales, paths, order="C")
        demand += means
        upper = self._support.upper[items]
        return np.clip(demand, lower[:, None, None], upper[:, None, None], out=demand)

    def empirical_cost(self, bounds: Bounds, ball: Ball) -> float:
        return bounds.empirical

    def notes(self) -> list[str]:
        is_early = self._model is not None and self.n and not self.of_errors
        return [TOO_EARLY] if is_early else []

    def state(self) -> State:
        return {"n": np.array(self.n)} | nest("paths", self._paths.state())

    def load(self, state: State) -> None:
        self._paths.load(unnest("paths", state))
