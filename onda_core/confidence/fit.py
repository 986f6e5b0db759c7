"""Finding, on a fixed set of samples, the radius that buys the margin a decision needs."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.atoms.anchors import FEWEST_SAMPLES
from onda_core.confidence.margin import Spread
from onda_core.errors import SolverError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds, best_so_far
from onda_core.solvers.table import solver_for

FOLDS = 5
_MAX_TRIALS = 12


class Fit(NamedTuple):
    """At ``radius``, the certificate of the decision x lay ``margin`` above its empirical cost."""

    x: Vector
    radius: float
    margin: float
    in_sample: Spread
    optimism: float = 0.0
    """How much more the out-of-fold costs were than the empirical cost."""
    held_out: Vector | None = None
    """The out-of-fold costs; None if they could not be had."""


def first_radius(ball: Ball, log_beta: float) -> float:
    """About right for a cost that depends on one coordinate, and in the data's units."""
    spread = ball.points.std(axis=0) / ball.metric.scale
    return float(spread.mean()) * math.sqrt(-2 * log_beta / round(ball.total))


class Fitter:
    """Starts from nothing but its arguments, so that a replayed log gives the same fit."""

    def __init__(self, problem: Problem, points: Matrix, log_beta: float) -> None:
        self._problem, self._points, self._log_beta = problem, points, log_beta
        self.ball = problem.ball_around(points)
        self._method = solver_for(problem)

    def run(self) -> Generator[None, None, Fit]:
        n = len(self._points)
        radius = first_radius(self.ball, self._log_beta)
        fit = Fit(self._problem.start, radius, 0.0, Spread(0.0, 0.0))
        try:
            fit = yield from self._search(radius, optimism=0.0, precision=1.3)
            if n < FEWEST_SAMPLES:
                return fit
            held_out, radius = yield from self._cross_validate(fit.radius)
            empirical = self._problem.cost.value(fit.x, self._points).mean()
            optimism = max(0.0, float(held_out.mean() - empirical))
            needed = optimism + fit.in_sample.width(n, self._log_beta)
            if radius > fit.radius or not fit.margin / 1.1 <= needed <= 1.1 * fit.margin:
                guess = fit.radius * min(needed / fit.margin, 10) if fit.margin else radius
                fit = yield from self._search(max(guess, radius / 2), optimism, precision=1.1)
        except SolverError:
            return fit
        return fit._replace(optimism=optimism, held_out=held_out)

    def _search(
        self, radius: float, optimism: float, precision: float
    ) -> Generator[None, None, Fit]:
        """Rescale the radius by the margin's shortfall, inside a bracket that keeps this stable."""
        too_small, enough, previous = 0.0, None, None
        for _ in range(_MAX_TRIALS):
            try:
                bounds = yield from self._solve(self.ball, radius)
            except UnboundedError:
                too_small = radius
                radius = math.sqrt(radius * enough.radius) if enough else 2 * radius
                continue
            spread = Spread.of(self._problem.cost.value(bounds.x, self._points))
            margin, noise = bounds.margin, bounds.rounding
            needed = optimism + spread.width(len(self._points), self._log_beta)
            fit = Fit(bounds.x, radius, margin if margin > noise else 0.0, spread)
            if not fit.margin or needed <= noise or 1 / precision <= needed / margin <= precision:
                return fit
            if needed < margin:
                enough = fit
            elif previous and not enough and margin <= 1.001 * previous.margin:
                return previous  # the adversary has nowhere left to go
            else:
                too_small = radius
            previous, radius = fit, radius * min(max(needed / margin, 0.01), 100)
            if enough and enough.radius <= precision * too_small:
                break
            if enough and not too_small < radius < enough.radius:
                radius = math.sqrt(too_small * enough.radius)
        if found := enough or previous:
            return found
        raise UnboundedError

    def _cross_validate(self, radius: float) -> Generator[None, None, tuple[Vector, float]]:
        """Each sample's cost under a decision made without it, and the radius that this took."""
        points = self._points
        fold_of = (
            np.random.default_rng(self._problem.settings.seed).permutation(len(points)) % FOLDS
        )
        costs = np.empty(len(points))
        for fold in range(FOLDS):
            rest = self._problem.ball_around(points[fold_of != fold])
            for attempt in range(_MAX_TRIALS):
                try:
                    bounds = yield from self._solve(rest, radius)
                    break
                except UnboundedError:
                    if attempt == _MAX_TRIALS - 1:
                        raise
                    radius *= 1.5
            costs[fold_of == fold] = self._problem.cost.value(bounds.x, points[fold_of == fold])
        return costs, radius

    def _solve(self, ball: Ball, radius: float) -> Generator[None, None, Bounds]:
        for bounds in best_so_far(self._method.steps(ball.with_radius(radius))):  # noqa: B007
            yield None
        return bounds
