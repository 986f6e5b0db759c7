"""The samples are written in the basis in which the ball's metric is a plain norm."""

from dataclasses import replace

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball, Box
from onda_core.model.metric import Metric
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution, Page
from onda_core.solvers.method import Bounds, Takes
from onda_core.solvers.reductions.base import Reduction

_FAR = 100.0
"""A column whose mean is this many of its own units from 0 is measured from that mean."""


class ChangeOfBasis(Reduction):
    """The problem in y, where ξ = origin + Ly and L is the metric's basis.

    The origin is 0 except in columns that hardly vary, whose y would drown the rest in a rotation.
    """

    @staticmethod
    def applies(problem: Problem, takes: Takes) -> bool:
        return not (takes.any_basis or problem.transport.is_plain or problem.is_rebased)

    def __init__(self, problem: Problem, ball: Ball) -> None:
        self._cost, self._metric = problem.cost, ball.metric
        basis, scale, centre = ball.metric.basis, ball.metric.scale, ball.weights @ ball.points
        self._basis = problem.cost.simplest_rotation(basis) if ball.metric.order == 2 else basis
        self._origin = np.where(np.abs(centre) > _FAR * scale, centre, 0.0)
        self._unmixing = np.linalg.inv(self._basis / scale[:, None])
        self._norm = Metric(ball.metric.order, np.ones(len(scale)))

        bounds = problem.ball_support
        self._support = Box(self._scaled(bounds.lower), self._scaled(bounds.upper))
        cost = problem.cost.in_basis(self._basis, self._origin)
        self.reduced = replace(problem, cost=cost, support=self._support, is_rebased=True)
        self._evaluated: tuple[Vector, float] | None = None

    def suits(self, ball: Ball) -> bool:
        drift = np.abs(ball.weights @ ball.points - self._origin)
        return ball.metric is self._metric and not (drift > 10 * _FAR * ball.metric.scale).any()

    def ball_in(self, ball: Ball) -> Ball:
        self._evaluated = None
        points = self._scaled(ball.points)  # as the bounds were, so a sample on one stays there
        if self._norm.order == 2:
            points = points @ self._unmixing.T
        return Ball(points, ball.counts, ball.radius, self._support, self._norm)

    def bounds_out(self, bounds: Bounds, ball: Ball) -> Bounds:
        """Widen the bounds by whatever the change of basis lost of the true empirical cost."""
        if self._evaluated is None or self._evaluated[0] is not bounds.x:
            self._evaluated = (
                bounds.x,
                float(ball.weights @ self._cost.value(bounds.x, ball.points)),
            )
        empirical = self._evaluated[1]
        lost = empirical - bounds.empirical
        if not abs(lost) > bounds.rounding:
            return bounds
        return bounds._replace(
            upper=bounds.upper + max(lost, 0.0),
            attained=bounds.attained + min(lost, 0.0),
            lower=bounds.lower + min(lost, 0.0),
            empirical=empirical,
        )

    def distribution_out(self, distribution: Distribution, ball: Ball) -> Distribution:
        return _InOriginalBasis(distribution, self._basis, self._origin, ball.support)

    def _scaled(self, points: Matrix) -> Matrix:
        return (points - self._origin) / self._metric.scale


class _InOriginalBasis:
    """A distribution of y, read as one of ξ."""

    def __init__(self, inner: Distribution, basis: Matrix, origin: Vector, support: Box) -> None:
        self._inner, self._basis, self._origin, self._support = inner, basis, origin, support

    def __len__(self) -> int:
        return len(self._inner)

    def page(self, start: int, stop: int) -> Page:
        atoms, weights, origins = self._inner.page(start, stop)
        return Page(self._original(atoms), weights, self._original(origins))

    def _original(self, points: Matrix) -> Matrix:
        return self._support.clip(self._origin + points @ self._basis.T)
