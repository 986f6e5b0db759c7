"""From observations to the weighted atoms at the centre of the ball, and the ball's shape."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from typing import Any, cast

import numpy as np

from onda_core.arrays import State, Vector, nest, unnest
from onda_core.atoms.compression import Compression
from onda_core.atoms.moments import Moments
from onda_core.atoms.shape import Shape
from onda_core.dynamics.base import Fitted
from onda_core.dynamics.scenarios import Scenarios
from onda_core.model.ball import Ball, Support
from onda_core.model.metric import Metric
from onda_core.model.prediction import ForecastBall, Prediction
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds
from onda_core.stages.forecast import Observations


class Atoms(ABC):
    """What the loop needs of the centre of the ball. ``stages.paths`` has the other kind."""

    takes_errors: bool
    """Whether a forecast's errors may be added. If not, they need new atoms."""
    least_planned = -math.inf
    """A lower bound on the cost of any decision on this period's plan."""
    scenarios: Scenarios
    """This period's paths of the coming samples, where the samples move a state."""

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of observations so far."""

    @property
    @abstractmethod
    def n_used(self) -> int:
        """The number of observations that the atoms stand for."""

    @property
    @abstractmethod
    def metric(self) -> Metric:
        """The ball's shape."""

    @property
    def overlap(self) -> int:
        """The number of atoms that any one sample has a part in."""
        return 1

    @property
    def own_share(self) -> float:
        """The share of the plan's atoms that come of a column's own observations."""
        return 1.0

    @abstractmethod
    def add(self, observed: Observations) -> None:
        """Take in samples, or errors."""

    @abstractmethod
    def ball(
        self, radius: float, centre: Prediction | None, limit_radii: tuple[float, ...] = ()
    ) -> Ball:
        """Return the ball of this radius. Errors become samples under the forecast ``centre``."""

    def begin_period(self) -> None:  # noqa: B027
        """Forget what was worked out for the last period."""

    def choose(self, problem: Problem) -> Generator[None, None, Bounds | None]:
        """Let the dynamics choose the decision, in short steps, if they have a way of their own."""
        yield from ()
        return None

    def turn_to(self, x: Vector) -> Iterator[None]:
        """Get ready, in short steps, to certify x. That matters if the atoms depend on it."""
        return iter(())

    def fitted(self) -> Iterator[Fitted] | None:
        """Return what shows a decision's fit to the paths, where the atoms do not."""
        return None

    def plan(self) -> Generator[None, None, Ball | None]:
        """Make, in short steps, the atoms that a decision is chosen on, if not on the ball."""
        yield from ()
        return None

    def gap(self, x: Vector) -> float | None:
        """Return how much more x may cost on the plan than the best decision; None without one."""
        return None

    def empirical_cost(self, bounds: Bounds, ball: Ball) -> float:
        """Return the mean cost on the observations, where it is known better than on the atoms."""
        return bounds.empirical

    @abstractmethod
    def notes(self) -> list[str]:
        """Return notes for the certificate."""

    @abstractmethod
    def state(self) -> State:
        """Return this stage's part of a snapshot."""

    @abstractmethod
    def load(self, state: State) -> None:
        """Take this stage's part of a snapshot."""


class SampleAtoms(Atoms):
    """The paper's empirical distribution, after the window and any compression."""

    def __init__(
        self, problem: Problem, compression: Compression, window: int | None, of_errors: bool
    ) -> None:
        self._n, self.takes_errors = 0, of_errors
        self._problem, self._window = problem, window
        support, concave = problem.support, problem.cost.concave
        if of_errors:
            # A cluster's mean, moved and then kept inside the support, is no longer their mean.
            concave = concave and support.is_everything
            support = Support().build(problem.cost.dimension)
        self._atoms = compression.build(support, window, concave)
        self._moments = None if self._atoms.exact or of_errors else Moments.of(problem.cost, window)
        self._shape = None if problem.metric else Shape(problem, window)

    @property
    def n(self) -> int:
        return self._n

    @property
    def n_used(self) -> int:
        return min(self.n, self._window or self.n)

    @property
    def metric(self) -> Metric:
        return self._shape.metric if self._shape else cast(Metric, self._problem.metric)

    def add(self, observed: Observations) -> None:
        rows, forecasts = observed.rows, observed.forecasts
        self._atoms.add(rows)
        if self._moments:
            self._moments.add(rows)
        if self._shape:  # in the samples' units: a shape that followed each forecast is too noisy
            self._shape.add(rows if forecasts is None else rows * forecasts[:, 1])
        self._n += len(rows)

    def ball(
        self, radius: float, centre: Prediction | None, limit_radii: tuple[float, ...] = ()
    ) -> Ball:
        """Return a ball that holds the one of this radius around the uncompressed samples."""
        atoms, metric = self._atoms, self.metric
        moved = atoms.transport  # in the 1-norm
        if moved:
            moved *= (metric.axis_lengths * (centre.scale if centre else 1.0)).max()
            radius, limit_radii = radius + moved, tuple(own + moved for own in limit_radii)
        journal = atoms.journal
        total = None if journal is None else self.n_used
        ball = Ball(*atoms.atoms(), radius, self._problem.ball_support, metric, journal, total)
        ball.limit_radii = limit_radii
        return ForecastBall(ball, centre, self._problem.support) if centre else ball

    def empirical_cost(self, bounds: Bounds, ball: Ball) -> float:
        if self._moments and (len(ball.counts) < self.n_used or self._atoms.transport):
            return self._moments.average_cost(bounds.x, self.n_used)
        return bounds.empirical

    def notes(self) -> list[str]:
        return self._atoms.notes()

    def _parts(self) -> dict[str, Any]:
        parts = {"atoms": self._atoms, "moments": self._moments, "shape": self._shape}
        return {name: part for name, part in parts.items() if part is not None}

    def state(self) -> State:
        state: State = {"n": np.array(self.n)}
        for name, part in self._parts().items():
            state |= nest(name, part.state())
        return state

    def load(self, state: State) -> None:
        self._n = int(state["n"])
        for name, part in self._parts().items():
            part.load(unnest(name, state))
