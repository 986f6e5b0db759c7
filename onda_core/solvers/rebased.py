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


def in_plain_norm(solver: type[Method], problem: Problem, x: Vector) -> Method:
    if solver.takes.any_basis or problem.transport.is_plain:
        return solver(problem, x)
    return _Rebased(solver, problem, x)


class _Rebased(Method):
    """The inner solver sees y, where ξ = Ly. It starts afresh, from x, whenever L changes."""

    def __init__(self, solver: type[Method], problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        self._solver, self._problem = solver, problem
        self._metric: Metric | None = None

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        if ball.metric is not self._metric:
            self._rebase(ball.metric)
        self._inner.x = self.x
        for bounds in self._inner.steps(self._plain(ball)):
            self.x = self._inner.x
            yield bounds
        self.x = self._inner.x

    def worst_case(self, ball: Ball) -> Distribution:
        return _Mapped(self._inner.worst_case(self._plain(ball)), self._basis, ball.support)

    def _rebase(self, metric: Metric) -> None:
        problem, basis = self._problem, metric.basis
        self._basis = problem.cost.simplest_rotation(basis) if metric.order == 2 else basis
        self._inverse = np.linalg.inv(self._basis)
        self._walls = Box(problem.walls.lower / metric.scale, problem.walls.upper / metric.scale)
        self._norm = Metric(metric.order, np.ones(len(basis)))
        plain = replace(problem, cost=problem.cost.in_basis(self._basis), support=self._walls)
        self._inner, self._metric = self._solver(plain, self.x), metric

    def _plain(self, ball: Ball) -> Ball:
        # Dividing, as for the walls, keeps a sample that lies on a wall exactly there.
        by_scale = self._norm.order != 2
        points = ball.points / ball.metric.scale if by_scale else ball.points @ self._inverse.T
        return Ball(points, ball.counts, ball.radius, self._walls, self._norm)


class _Mapped:
    def __init__(self, inner: Distribution, basis: Matrix, support: Box) -> None:
        self._inner, self._basis, self._support = inner, basis, support

    def __len__(self) -> int:
        return len(self._inner)

    def page(self, start: int, stop: int) -> Page:
        atoms, weights, origins = self._inner.page(start, stop)
        atoms, origins = (self._support.clip(y @ self._basis.T) for y in (atoms, origins))
        return Page(atoms, weights, origins)
