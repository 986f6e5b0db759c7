"""The paper's ε-subgradient loop: ``method = "reference"``."""

import math
from collections.abc import Generator, Iterator
from typing import cast

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.costs.base import SmoothCost
from onda_core.model.problem import Problem
from onda_core.model.settings import Solver
from onda_core.solvers.distribution import Distribution, MovedAtoms
from onda_core.solvers.method import Bounds, Method, Takes
from onda_core.solvers.paper.cgen import CertificateGenerator
from onda_core.solvers.paper.estimate import Estimate
from onda_core.solvers.quadratic_bound import QuadraticBound


def step_length(settings: Solver, diameter: float, iteration: int) -> float:
    """α for an iteration counted from 1, with the cap on iterations as r̄."""
    if settings.step_rule == "harmonic":
        return diameter / iteration
    return diameter / math.sqrt(settings.max_iterations + 1)


class Subgradient(Method):
    """Lines 3 to 18 of the paper's OnDA listing, for one n."""

    takes = Takes(("concave", "quadratic"), method="reference", support=False)

    def __init__(self, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        cost = self._cost = cast(SmoothCost, problem.cost)
        self._generator = CertificateGenerator(cost, problem.settings)
        # The paper has no lower bound; a quadratic cost offers one.
        self._bound = QuadraticBound(problem) if cost.family == "quadratic" else None
        self._points = np.zeros((0, cost.dimension))
        self._best = math.inf

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        settings, x, lower = self._settings, self.x, -math.inf
        self._best = math.inf
        found = yield from self._certify(ball, x)
        if self._bound and self._bound.is_unbounded(ball):
            raise UnboundedError
        diameter = settings.diameter
        for iteration in range(1, settings.max_iterations + 1):
            gradient = self._cost.expected_gradient(x, found.points, ball.weights)
            lower = max(lower, self._lower_bound(ball, x, found, gradient))
            yield self._post(ball, x, found, lower)
            if self._feasible.is_point or self._best - lower <= settings.decision_goal(found.size):
                break
            diameter = diameter or self._default_diameter(x, gradient)
            length = step_length(settings, diameter, iteration)
            previous, x = x, self._step(x, length * gradient / max(np.abs(gradient).sum(), 1.0))
            found = self._generator.search(ball, x)
            if found.gap > settings.reuse_goal(found.size):
                found = yield from self._certify(ball, x)
            if np.linalg.norm(x - previous) < (settings.decision_tolerance or 1e-6 * diameter):
                break
        yield self._post(ball, x, found, lower)
        # The best decision may have been certified only to ε_SA.
        yield from self._certify(ball, self.x)

    def worst_case(self, ball: Ball) -> Distribution:
        return MovedAtoms(ball, self._points)

    @property
    def subproblems(self) -> int:
        return self._generator.subproblems

    def _certify(self, ball: Ball, x: Vector) -> Generator[Bounds | None, None, Estimate]:
        for found in self._generator.run(ball, x):
            yield None if found is None else self._post(ball, x, last := found, -math.inf)
        return last

    def _post(self, ball: Ball, x: Vector, found: Estimate, lower: float) -> Bounds:
        """Decisions are compared by value + η: the value alone flatters a stale distribution."""
        if found.upper <= self._best or x is self.x:
            self.x, self._points = x, found.points
            self._best = min(self._best, found.upper)
        empirical = float(ball.weights @ self._cost.value(x, ball.points))
        return Bounds(x, found.upper, found.value, lower, empirical, found.size)

    def _lower_bound(self, ball: Ball, x: Vector, found: Estimate, gradient: Vector) -> float:
        if self._bound is None:
            return -math.inf
        multipliers = self._bound.multipliers(x, gradient, found.size)
        return found.value - self._bound.descent(x, gradient, multipliers, ball)

    def _default_diameter(self, x: Vector, gradient: Vector) -> float:
        """A guess at M, the distance to the optimum."""
        across = float((self._feasible.upper - self._feasible.lower).sum())
        guess = 2 * max(1.0, float(np.abs(x).sum()), float(np.abs(gradient).sum()))
        return min(
            across, 2.0 * (self._feasible.budget or 1.0) if self._cost.sums_to_one else guess
        )

    def _step(self, x: Vector, step: Vector) -> Vector:
        target = self._feasible.project(x - step)
        if target is None:
            return x
        if self._cost.barrier and (falling := target < x / 2).any():
            # Stop halfway to the edge of the barrier's domain.
            share = (x[falling] / 2 / (x - target)[falling]).min()
            target = np.clip(x + share * (target - x), self._feasible.lower, self._feasible.upper)
        return target
