"""Solving in the basis in which the ball's metric is a plain norm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball, Box
from onda_core.model.metric import Metric
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution, Page
from onda_core.solvers.method import Bounds, Method

_FAR = 100.0
"""A column whose mean is this many of its own units from 0 is measured from that mean."""


def in_plain_norm(solver: type[Method], problem: Problem, x: Vector) -> Method:
    if solver.takes.any_basis or problem.transport.is_plain:
        return solver(problem, x)
    return _Rebased(solver, problem, x)


class _Rebased(Method):
    """The inner solver sees y, where ξ = origin + Ly. It starts afresh, from x, when L changes.

    The origin is 0 but in columns that hardly vary, whose y would drown the others in a rotation.
    """

    def __init__(self, solver: type[Method], problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        self._solver, self._problem = solver, problem
        self._metric: Metric | None = None
        self._origin = np.zeros(problem.cost.dimension)

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        centre = ball.weights @ ball.points
        has_moved = (np.abs(centre - self._origin) > 10 * _FAR * ball.metric.scale).any()
        if ball.metric is not self._metric or has_moved:
            self._rebase(ball.metric, centre)
        self._inner.x, priced = self.x, None
        for bounds in self._inner.steps(self._plain(ball)):
            self.x = self._inner.x
            if bounds and bounds.x is not priced:
                priced = bounds.x
                empirical = float(ball.weights @ self._problem.cost.value(priced, ball.points))
            yield bounds and _corrected(bounds, empirical)
        self.x = self._inner.x

    def worst_case(self, ball: Ball) -> Distribution:
        inner = self._inner.worst_case(self._plain(ball))
        return _Mapped(inner, self._basis, self._origin, ball.support)

    def _rebase(self, metric: Metric, centre: Vector) -> None:
        problem, scale = self._problem, metric.scale
        basis = problem.cost.simplest_rotation(metric.basis) if metric.order == 2 else metric.basis
        origin = np.where(np.abs(centre) > _FAR * scale, centre, 0.0)
        self._basis, self._origin = basis, origin
        self._unmixing = np.linalg.inv(basis / scale[:, None])
        walls = problem.walls
        self._walls = Box((walls.lower - origin) / scale, (walls.upper - origin) / scale)
        self._norm = Metric(metric.order, np.ones(len(basis)))
        plain = replace(problem, cost=problem.cost.in_basis(basis, origin), support=self._walls)
        self._inner, self._metric = self._solver(plain, self.x), metric

    def _plain(self, ball: Ball) -> Ball:
        # As for the walls, which keeps a sample that lies on a wall exactly there.
        points = (ball.points - self._origin) / ball.metric.scale
        if self._norm.order == 2:
            points = points @ self._unmixing.T
        return Ball(points, ball.counts, ball.radius, self._walls, self._norm)


def _corrected(bounds: Bounds, empirical: float) -> Bounds:
    """Widened by whatever the change of basis lost of the true ``empirical`` cost."""
    lost = empirical - bounds.empirical
    if not abs(lost) > bounds.rounding:
        return bounds
    return bounds._replace(
        upper=bounds.upper + max(lost, 0.0),
        attained=bounds.attained + min(lost, 0.0),
        lower=bounds.lower + min(lost, 0.0),
        empirical=empirical,
    )


class _Mapped:
    def __init__(self, inner: Distribution, basis: Matrix, origin: Vector, support: Box) -> None:
        self._inner, self._basis, self._origin, self._support = inner, basis, origin, support

    def __len__(self) -> int:
        return len(self._inner)

    def page(self, start: int, stop: int) -> Page:
        atoms, weights, origins = self._inner.page(start, stop)
        return Page(self._original(atoms), weights, self._original(origins))

    def _original(self, points: Matrix) -> Matrix:
        return self._support.clip(self._origin + points @ self._basis.T)
