"""Newton's method on a quadratic cost's dual, in (x, λ)."""

from collections.abc import Generator, Iterator
from typing import cast

import numpy as np
from scipy.linalg.lapack import dposv

from onda_core.arrays import Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.quadratic import Quadratic
from onda_core.model.problem import Problem
from onda_core.model.programmes import Solution, minimise_quadratic
from onda_core.solvers.distribution import Distribution, MovedAtoms
from onda_core.solvers.method import Bounds, Method
from onda_core.solvers.quadratic.dual import DualPoint, QuadraticDual
from onda_core.solvers.quadratic_bound import QuadraticBound

_MAX_STEPS = 200
_DAMPING = 1e-8
"""Relative to the curvature that the dual would have if every atom moved."""
_POLISH = 1e-10
"""The relative gap to aim for: one more step is cheap, and makes streaming agree with batch."""
_FULL_STEPS = 4
_MOST_COMPILED = 150
"""For a larger decision, LAPACK's steps are the faster."""


class Newton(Method):
    """The dual is piecewise quadratic, so a step from the last solution is almost exact."""

    def __init__(self, problem: Problem, x: Vector, bound: QuadraticBound) -> None:
        super().__init__(problem, x)
        self._cost = cast(Quadratic, problem.cost)
        self._dual = QuadraticDual(self._cost, problem.transport.order)
        self._bound = bound
        self._limits = problem.feasible.limits.with_variables(lower=0.0)
        self._price: float | None = None
        is_small = len(x) <= _MOST_COMPILED
        self._full_steps = _FULL_STEPS if self._feasible.is_everything and is_small else 0
        self._full_curvature = np.zeros(0)

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        reach = self._feasible.reach(self.x) if self._dual.is_singular else 0.0
        self._dual.load(ball, self.x, reach)
        if self._dual.is_singular or not len(self._full_curvature):
            self._full_curvature = self._dual.full_curvature()
            self._has_linear_coordinate = not self._full_curvature.all()
            self._damping = _DAMPING * self._full_curvature
        if self._price is None:
            self._price = self._dual.first_price(self.x)
        at = np.empty(len(self.x) + 1)
        at[:-1], at[-1] = self.x, self._price
        steps = 0 if self._has_linear_coordinate else self._full_steps
        point = self._dual.descend(at, self._damping, steps) or (yield from self._first_point(at))
        for _ in range(min(_MAX_STEPS, self._settings.max_iterations)):
            self.x, self._price = point.at[:-1], float(point.at[-1])
            # Without constraints the bound needs no multipliers, which can spare the last step.
            step = None if self._feasible.is_everything else self._newton_step(point)
            multipliers = None if step is None else np.delete(step.multipliers, len(self.x))
            descent = self._bound.descent(self.x, point.attained_gradient, multipliers, ball)
            lower = point.attained - descent
            yield Bounds(self.x, point.upper, point.attained, lower, point.empirical, point.size)
            goal = self._settings.decision_tolerance or _POLISH * point.size
            certified = point.upper - point.attained <= self._settings.certificate_goal(point.size)
            if certified and point.upper - lower <= goal:
                break
            if point.gradient[-1] == ball.radius > 0:  # no atom moves, so D is flat in λ
                guess = self._dual.first_price(self.x)
                if guess < self._price / 100:
                    point = yield from self._dual.evaluate(np.append(self.x, guess))
                    continue
            step = step or self._newton_step(point)
            reached = None if step is None else (yield from self._line_search(point, step.x))
            may_stop = reached is None and certified
            if may_stop and point.upper - lower <= self._settings.decision_goal(point.size):
                break
            if self._dual.is_singular and (
                reached is None or point.dual - reached.dual < reached.strain / 100
            ):
                at = (reached or point).at
                if reached is None:  # a failed search leaves the shifts somewhere else
                    yield from self._dual.evaluate(at)
                self._dual.retether()
                reached = yield from self._dual.evaluate(at)
            if reached is None:
                break
            point = reached
        yield from self._dual.summarise(point.at)

    def worst_case(self, ball: Ball) -> Distribution:
        return MovedAtoms(ball, self._dual.moved_points(np.append(self.x, self._price or 0.0)))

    def _first_point(self, at: Vector) -> Generator[Bounds | None, None, DualPoint]:
        """If the pass takes more than one step, a rough bound stands in until it ends."""
        first_pass = self._dual.evaluate(at)
        try:
            next(first_pass)
        except StopIteration as finished:
            return finished.value
        empirical, upper = self._dual.rough_bounds(self.x)
        yield Bounds(self.x, upper, empirical, -np.inf, empirical, abs(empirical))
        return (yield from first_pass)

    def _newton_step(self, point: DualPoint) -> Solution | None:
        damping = self._full_curvature
        if self._has_linear_coordinate:
            linear = np.abs(point.gradient[:-1]).max() / self._feasible.reach(self.x)
            damping = np.where(damping > 0, damping, linear or 1.0)
        hessian = point.hessian.copy()
        hessian.ravel()[:: len(hessian) + 1] += _DAMPING * damping
        if self._feasible.is_everything:
            _, step, failed = dposv(hessian.T, -point.gradient)
            if not failed and point.at[-1] + step[-1] >= 0:
                return Solution(step, np.zeros(len(step)))
        steps = self._limits.around(point.at)
        if self._cost.barrier:
            inside = steps.lower[: len(self.x)]
            np.maximum(inside, -0.9 * self.x, out=inside)
        size = point.size or float(point.gradient**2 @ (1 / damping)) or 1.0
        return minimise_quadratic(hessian, point.gradient, steps, size)

    def _line_search(
        self, start: DualPoint, step: Vector
    ) -> Generator[None, None, DualPoint | None]:
        """Search on the slope, which stays accurate after the values differ only by rounding."""
        first = float(start.gradient @ step)
        noise = 1e-13 * start.size
        if not first < noise or (first > -noise and np.array_equal(start.at + step, start.at)):
            return None
        low, high, length, best = 0.0, 1.0, 1.0, None
        for _ in range(60):
            at = start.at + length * step
            x = self._feasible.project(at[:-1])
            if x is None or (self._cost.barrier and x.min() <= 0):
                return best
            at[:-1], at[-1] = x, max(at[-1], 0.0)
            trial = yield from self._dual.evaluate(at)
            slope = float(trial.gradient @ step)
            descended = trial.dual <= start.dual + noise
            if descended and (
                abs(slope) <= max(-0.2 * first, noise) or (slope < 0 and length == 1)
            ):
                return trial
            yield None
            if slope < 0 and descended:
                low, best = length, trial
            else:
                high = length
            bend = float(step @ trial.hessian @ step)
            length = length - slope / bend if bend > 0 else high
            if not low < length < high:
                length = (low + high) / 2 if low else high / 10
        return best
