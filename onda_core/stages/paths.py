"""The atoms for a state that the samples move: one for each path of the coming samples."""

import math
from collections.abc import Generator, Iterator
from typing import cast

import numpy as np

from onda_core.arrays import Matrix, State, Vector, nest, unnest
from onda_core.dynamics.base import Fitted
from onda_core.dynamics.paths import Paths
from onda_core.dynamics.scenarios import Scenarios
from onda_core.forecast.base import Forecaster
from onda_core.model.ball import Ball
from onda_core.model.metric import Metric
from onda_core.model.prediction import Prediction
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds
from onda_core.spec.model import Model
from onda_core.stages.atoms import Atoms
from onda_core.stages.forecast import TOO_EARLY, Observations


class PathAtoms(Atoms):
    """Atoms that the dynamics make of paths, anew for each state.

    A decision is certified on the columns' own paths, in which they move together as they did. The
    dynamics may choose it themselves. Otherwise it is chosen on a *plan*: atoms from longer paths,
    which similar columns may pool.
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
        return self.scenarios.own_share

    def add(self, observed: Observations) -> None:
        self._paths.add(observed.rows, observed.forecasts)

    def begin_period(self) -> None:
        self._ball: Ball | None = None
        self._plan: Ball | None = None
        self._decision: Vector | None = None
        """The decision that the ball's atoms were simulated for, if they depend on it."""
        self._is_chosen = False
        self.least_planned = -math.inf
        is_by_column = self._dynamics.is_by_column
        self.scenarios = Scenarios(self._paths, self._forecaster, self._support, is_by_column)

    def ball(
        self, radius: float, centre: Prediction | None, limit_radii: tuple[float, ...] = ()
    ) -> Ball:
        for _ in self._prepare():
            pass
        return cast(Ball, self._ball).with_radius(radius, limit_radii)

    def choose(self, problem: Problem) -> Generator[None, None, Bounds | None]:
        chosen = yield from self._dynamics.choose(problem, self.scenarios)
        self._is_chosen = chosen is not None
        return chosen

    def turn_to(self, x: Vector) -> Iterator[None]:
        if self._dynamics.is_simulated and not np.array_equal(x, cast(Vector, self._decision)):
            self._ball, self._decision = None, x
        return self._prepare()

    def fitted(self) -> Iterator[Fitted] | None:
        return self._dynamics.fitted(self.scenarios)

    def plan(self) -> Generator[None, None, Ball]:
        yield from self._prepare()
        ball, dynamics = cast(Ball, self._ball), self._dynamics
        if not (self.own_share < 1 or dynamics.plans_apart):
            self._plan = ball
            return ball
        atoms = np.empty((self._width, self.scenarios.planning_count))
        for columns, paths in self.scenarios.for_planning():
            atoms[columns] = dynamics.planning_atoms(self._state, paths, columns)
            yield None
        points = np.ascontiguousarray(atoms.T)
        self._plan = Ball(points, np.ones(len(points)), 0.0, ball.support, ball.metric)
        return self._plan

    def gap(self, x: Vector) -> float:
        if self._is_chosen:
            return self._dynamics.regret(x)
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
        atoms, dynamics = np.empty((self.n_used, self._width)), self._dynamics
        for columns, paths in self.scenarios.own(dynamics.delay + 1):
            if self._decision is None:
                atoms[:, columns] = dynamics.atoms(self._state, paths, columns).T
            else:
                atoms[:, columns] = dynamics.simulated_atoms(self._decision, paths, columns).T
            yield None
        self._ball = self._problem.ball_around(atoms)

    def notes(self) -> list[str]:
        is_early = self._forecaster is not None and self.n and not self._paths.of_errors
        return [TOO_EARLY] if is_early else []

    def state(self) -> State:
        return {"n": np.array(self.n)} | nest("paths", self._paths.state())

    def load(self, state: State) -> None:
        self._paths.load(unnest("paths", state))
