"""The tuned path for any concave cost: a proximal bundle method with a quasi-Newton metric."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from onda_core.ambiguity.ball import Ball
from onda_core.arrays import Matrix, Vector
from onda_core.certify.ascent import Ascent
from onda_core.costs.base import SmoothCost
from onda_core.costs.custom import OutsideDomainError
from onda_core.decide.cuts import Cuts
from onda_core.decide.feasible import FeasibleSet
from onda_core.decide.method import Bounds, tolerance_size
from onda_core.decide.settings import Solver
from onda_core.errors import UnboundedError

_RUNAWAY = 1e10
"""A fall of this many times the size of the first costs counts as unbounded."""
_MAX_PROOFS = 12
_MAX_STALLS = 20
"""Inner solves that may miss their tolerance before the method gives up."""


class _Probe(NamedTuple):
    bounds: Bounds
    points: Matrix
    slope: Vector


class Bundle:
    """Spends the paper's ε-subgradients on a model of Jₙ instead of a fixed step rule.

    The metric learns the smooth curvature and carries over to the next n. The cuts handle the
    kinks that the adversary causes, and their minimum proves optimality.
    """

    def __init__(
        self, cost: SmoothCost, feasible: FeasibleSet, x: Vector, settings: Solver
    ) -> None:
        self.x = x
        self._cost, self._feasible, self._settings = cost, feasible, settings
        self._ascent = Ascent(cost)
        self._metric: Matrix | None = None
        self._points = np.zeros((0, cost.dimension))
        self._natural_size = 0.0

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        cuts = Cuts(self._feasible)
        centre = yield from self._probe(ball, self.x, cuts, 0.0)
        self._points = centre.points
        if self._feasible.is_point or not centre.slope.any():
            yield centre.bounds._replace(lower=centre.bounds.attained)
            return
        reach = np.abs(self.x).max() or self._feasible.magnitude()
        swing = float(np.abs(centre.slope).max() * reach)
        if self._metric is None:
            self._natural_size = swing
        fresh = np.eye(len(self.x)) * swing / reach**2
        metric, self._metric = fresh if self._metric is None else self._metric, fresh
        start, floor = self.x, centre.bounds.upper - _RUNAWAY * max(swing, centre.bounds.size)
        expected, proofs, stalls = swing, 0, 0
        for _ in range(self._settings.max_iterations):
            size = tolerance_size(centre.bounds.size, self._natural_size)
            goal = self._settings.decision_tolerance or self._settings.decision_goal(size) / 10
            step = cuts.proximal_step(self.x, metric, expected)
            trial_x = None if step is None else self._feasible.project(self.x + step)
            gain = (
                0.0 if trial_x is None else cuts.heights(self.x).max() - cuts.heights(trial_x).max()
            )
            expected = max(gain, goal / 100)
            if trial_x is None or gain <= goal / 100:
                centre = yield from self._probe(ball, self.x, cuts, 0.0)
                units = np.sqrt(goal / metric.diagonal())
                yield from self._surround(ball, centre, cuts, units / 2)
                lower = cuts.minimum(self.x, units, goal)
                yield centre.bounds._replace(lower=lower)
                self._points, proofs = centre.points, proofs + 1
                if centre.bounds.upper - lower <= 2 * goal or proofs == _MAX_PROOFS:
                    self._metric = metric if proofs <= 2 else fresh
                    return
                metric = metric * 10 if trial_x is None else metric / 10
                continue
            try:
                trial = yield from self._probe(ball, trial_x, cuts, gain / 100)
            except OutsideDomainError:
                metric = metric * 10
                continue
            if trial.bounds.upper < floor:
                self.x = start
                raise UnboundedError
            stalls += trial.bounds.upper - trial.bounds.attained > max(gain, goal)
            if stalls > _MAX_STALLS:
                return
            level = cuts.heights(self.x)
            improved = trial.bounds.attained <= level.max() - gain / 10
            step, change, miss = (
                trial_x - self.x,
                trial.slope - centre.slope,
                level.max() - level[-1],
            )
            # On a parabola, the new cut misses the centre by half of s'y. A kink is for the cuts.
            if 0.35 <= miss / (step @ change) <= 0.65:
                metric = _bfgs(metric, step, change)
            elif not improved and miss > 10 * gain:
                metric = metric * 2
            if trial.bounds.attained <= level.max() - 0.95 * gain:  # no curvature in sight
                metric = metric / 3
            if improved:
                centre, self.x, self._points, self._metric = trial, trial_x, trial.points, metric

    def worst_case(self, ball: Ball) -> tuple[Matrix, Vector]:
        return self._points, ball.weights

    def _probe(
        self, ball: Ball, x: Vector, cuts: Cuts, slack: float
    ) -> Generator[Bounds, None, _Probe]:
        """Certify x to within ε₁ or ``slack``, and add its cut."""
        empirical = float(ball.weights @ self._cost.value(x, ball.points))

        def goal(size: float) -> float:
            return max(
                slack,
                self._settings.certificate_goal(tolerance_size(size, self._natural_size)) / 10,
            )

        best = None
        for found in self._ascent.run(ball, x, goal):
            if best is None or found.gap < best.gap:
                best, size = found, tolerance_size(found.size, self._natural_size)
                bounds = Bounds(x, found.upper, found.value, -np.inf, empirical, size)
            yield bounds
        assert best is not None
        slope = self._cost.expected_gradient(x, best.points, ball.weights)
        cuts.add(x, best.value, slope)
        return _Probe(bounds, best.points, slope)

    def _surround(self, ball: Ball, centre: _Probe, cuts: Cuts, units: Vector) -> Iterator[None]:
        """Add cuts on both sides of x along each axis, so that together they have a minimum.

        They keep the centre's worst case, so each costs one evaluation and no inner solve.
        """
        lower, upper = self._feasible.lower, self._feasible.upper
        if self._cost.barrier:
            lower = np.maximum(lower, self.x / 2)
        for offset in np.vstack([np.diag(units), -np.diag(units)]):
            x = np.clip(self.x + offset, lower, upper)
            with suppress(OutsideDomainError):
                value = float(ball.weights @ self._cost.value(x, centre.points))
                cuts.add(x, value, self._cost.expected_gradient(x, centre.points, ball.weights))
            yield None


def _bfgs(metric: Matrix, step: Vector, change: Vector) -> Matrix:
    """Powell's damped update, which stays positive definite along flat directions."""
    image = metric @ step
    assumed, observed = float(step @ image), float(step @ change)
    if observed < 0.2 * assumed:
        blend = 0.8 * assumed / (assumed - observed)
        change = blend * change + (1 - blend) * image
    elif observed > 1e3 * assumed:  # the metric is in the wrong units altogether
        return metric * min(observed / assumed / 10, 1e6)
    elif change @ np.linalg.solve(metric, change) > 1e4 * observed:  # a kink across the step
        return metric
    updated = metric - np.outer(image, image / assumed) + np.outer(change, change / (step @ change))
    return updated + 1e-9 * np.diag(updated.diagonal())
