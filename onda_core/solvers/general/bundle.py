"""The tuned path for any concave cost: a proximal bundle method with a quasi-Newton metric."""

from collections.abc import Generator, Iterator
from typing import NamedTuple, cast

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import OutsideDomainError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.costs.base import SmoothCost
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution, MovedAtoms
from onda_core.solvers.general.ascent import Ascent
from onda_core.solvers.general.cuts import Cuts
from onda_core.solvers.general.evaluations import Evaluations
from onda_core.solvers.general.metric import adapt_metric
from onda_core.solvers.method import Bounds, Method, Takes, tolerance_size

_RUNAWAY = 1e10
"""A fall of this many times the size of the first costs counts as unbounded."""
_MAX_PROOFS = 12
_MAX_STALLS = 20
"""Inner solves that may miss their tolerance before the method gives up."""


class _Probe(NamedTuple):
    bounds: Bounds
    points: Matrix
    slope: Vector


class Bundle(Method):
    """Spends the paper's ε-subgradients on a model of Jₙ instead of a fixed step rule.

    The metric learns the smooth curvature and carries over to the next n. The cuts handle the
    kinks that the adversary causes, and their minimum proves optimality.
    """

    takes = Takes(("concave", "quadratic"), orders=(1, 2))

    def __init__(self, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        cost = self._cost = cast(SmoothCost, problem.cost)
        self._evaluations = Evaluations(cost)
        self._ascent = Ascent(self._evaluations, cost.dimension)
        self._bends = np.zeros(len(x))
        """The cost's curvature along each axis, with the adversary held still."""
        self._first_fall = 0.0
        """The fall in cost that the last solve's first step promised."""
        self._metric: Matrix | None = None
        self._points = np.zeros((0, cost.dimension))
        self._natural_size = 0.0

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        cuts = Cuts(self._feasible)
        centre = yield from self._probe(ball, self.x, cuts, self._first_fall)
        if self._first_fall and not centre.slope.any():
            centre = yield from self._probe(ball, self.x, cuts, 0.0)
        self._points = centre.points
        if self._feasible.is_point or not centre.slope.any():
            yield centre.bounds._replace(lower=centre.bounds.attained)
            return
        reach = self._feasible.reach(self.x)
        swing = float(np.abs(centre.slope).max() * reach)
        self._natural_size = self._natural_size or swing
        metric = (
            np.eye(len(self.x)) * (swing / reach / reach) if self._metric is None else self._metric
        )
        yield from self._descend(ball, cuts, centre, metric, swing)

    def _descend(
        self, ball: Ball, cuts: Cuts, centre: _Probe, metric: Matrix, swing: float
    ) -> Iterator[Bounds | None]:
        """``swing`` is about how much the cost changes over a decision's own size."""
        start, floor = self.x, centre.bounds.upper - _RUNAWAY * max(swing, centre.bounds.size)
        expected, proofs, stalls = swing, 0, 0
        for step_number in range(self._settings.max_iterations):
            size = tolerance_size(centre.bounds.size, self._natural_size)
            goal = self._settings.decision_tolerance or self._settings.decision_goal(size) / 10
            trial_x, promised = cuts.propose(self.x, metric, expected)
            expected = max(promised, goal / 100)
            if not step_number:
                self._first_fall = min(max(promised, 0.0), 1e-3 * size)
            if trial_x is None or promised <= goal / 100:
                proofs += 1
                if (yield from self._prove(ball, cuts, metric, goal)) or proofs == _MAX_PROOFS:
                    self._metric = metric if proofs <= 2 else None  # or it was misleading
                    return
                metric = metric * 10 if trial_x is None else metric / 10
                continue
            try:
                trial = yield from self._probe(ball, trial_x, cuts, promised / 100)
            except OutsideDomainError:
                metric = metric * 10
                continue
            if trial.bounds.upper < floor:
                self.x = start
                raise UnboundedError
            stalls += trial.bounds.upper - trial.bounds.attained > max(promised, goal)
            if stalls > _MAX_STALLS:
                return
            heights = cuts.heights(self.x)
            gained, miss = heights.max() - trial.bounds.attained, heights.max() - heights[-1]
            step, slope_change = trial_x - self.x, trial.slope - centre.slope
            metric = adapt_metric(metric, step, slope_change, promised, gained, miss)
            if gained >= promised / 10:
                centre, self.x, self._points, self._metric = trial, trial_x, trial.points, metric

    def _prove(
        self, ball: Ball, cuts: Cuts, metric: Matrix, goal: float
    ) -> Generator[Bounds | None, None, bool]:
        """Certify x fully, and tell whether the cuts show it to be optimal."""
        centre = yield from self._probe(ball, self.x, cuts, 0.0)
        self._points, units = centre.points, np.sqrt(goal / metric.diagonal())
        # Jₙ curves more than the cost does under one worst case, and its steps would be too short.
        units = np.where(
            self._bends > 0, np.sqrt(goal / self._bends).clip(units, 100 * units), units
        )
        count = yield from self._surround(ball, centre, cuts, units / 2)
        lower = cuts.balanced(self.x, units, count + 1)
        if centre.bounds.upper - lower > 2 * goal:
            lower = cuts.minimum(self.x, units, goal)
        yield centre.bounds._replace(lower=lower)
        return centre.bounds.upper - lower <= 2 * goal

    def worst_case(self, ball: Ball) -> Distribution:
        return MovedAtoms(ball, self._points)

    def _probe(
        self, ball: Ball, x: Vector, cuts: Cuts, slack: float
    ) -> Generator[Bounds, None, _Probe]:
        """Certify x to within ε₁ or ``slack``, and add its cut."""
        empirical = self._evaluations.empirical(ball, x)

        def goal(size: float) -> float:
            size = tolerance_size(size, self._natural_size)
            return max(slack, self._settings.certificate_goal(size) / 10)

        best = None
        for found in self._ascent.run(ball, goal):
            if best is None or found.gap < best.gap:
                best, size = found, tolerance_size(found.size, self._natural_size)
                bounds = Bounds(x, found.upper, found.value, -np.inf, empirical, size)
            yield bounds
        assert best is not None
        slope = self._cost.expected_gradient(x, best.points, ball.weights)
        cuts.add(x[None], np.array([best.value]), slope[None])
        return _Probe(bounds, best.points, slope)

    def _surround(
        self, ball: Ball, centre: _Probe, cuts: Cuts, units: Vector
    ) -> Generator[None, None, int]:
        """Add cuts on both sides of x along each axis, so that together they have a minimum.

        They keep the centre's worst case, and take their height from the centre's tangent, which
        lies below. So each costs one gradient. Returns how many there are.
        """
        lower, upper = self._feasible.lower, self._feasible.upper
        if self._cost.barrier:
            lower = np.maximum(lower, self.x / 2)
        around = np.clip(self.x + np.vstack([np.diag(units), -np.diag(units)]), lower, upper)
        slopes = np.full(around.shape, np.nan)
        for k, x in enumerate(around):
            try:
                slopes[k] = self._cost.expected_gradient(x, centre.points, ball.weights)
            except OutsideDomainError:
                continue
            yield None
        d, is_known = len(units), ~np.isnan(slopes[:, 0])
        self._bends = (slopes[:d] - slopes[d:]).diagonal() / (around[:d] - around[d:]).diagonal()
        values = centre.bounds.attained + (around - self.x) @ centre.slope
        cuts.add(around[is_known], values[is_known], slopes[is_known])
        return int(is_known.sum())
