"""The paper's Certificate Generation Algorithm (C-Gen)."""

from collections.abc import Iterator

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.base import SmoothCost
from onda_core.model.settings import Solver
from onda_core.solvers.paper.estimate import Estimate, estimate
from onda_core.solvers.paper.frank_wolfe import away_step_frank_wolfe
from onda_core.solvers.paper.point_search import Vertex, search_vertices

_STEPS_PER_YIELD = 10
_STEPS_PER_SUBPROBLEM = 2000
_PATIENCE = 30
"""Subproblems in a row that find no new corner and no smaller gap, before giving up."""


class CertificateGenerator:
    """Alternates Point Search, which finds corners, with AFWA over the corners found so far.

    The candidate set I and its weights γ carry over to the next decision and the next n.
    """

    def __init__(self, cost: SmoothCost, settings: Solver) -> None:
        self._cost = cost
        self._settings = settings
        self.candidates: list[Vertex] = []
        self._mix = np.ones(1)  # γ; its first entry is the origin's
        self.subproblems = 0

    def search(self, ball: Ball, x: Vector) -> Estimate:
        """One Point Search at the present mix of corners."""
        self._drop_missing_atoms(len(ball.points))
        hull = _Hull(self._cost, ball, x, self.candidates)
        shifts = np.zeros_like(ball.points)
        shifts[hull.atoms] = hull.shifts(self._mix)
        return estimate(self._cost, ball, x, shifts)

    def run(self, ball: Ball, x: Vector) -> Iterator[Estimate | None]:
        """Refine until η ≤ ε₁, yielding after each Point Search and between AFWA steps."""
        smallest, stalled = np.inf, 0
        while True:
            found = self.search(ball, x)
            yield found
            tolerance = self._settings.certificate_goal(found.size)
            if found.gap <= tolerance or stalled > _PATIENCE:
                return
            known = set(self.candidates)
            fresh = [vertex for vertex in search_vertices(found.gradients) if vertex not in known]
            stalled = 0 if fresh or found.gap < smallest else stalled + 1
            smallest = min(smallest, found.gap)
            self.candidates += fresh
            self._mix = np.append(self._mix, np.zeros(len(fresh)))
            # Solving a subproblem far beyond the outer gap is wasted once the next corner comes.
            yield from self._solve_subproblem(ball, x, max(tolerance, found.gap) / 2)

    def _solve_subproblem(self, ball: Ball, x: Vector, goal: float) -> Iterator[None]:
        self.subproblems += 1
        hull = _Hull(self._cost, ball, x, self.candidates)
        for step, gap in enumerate(away_step_frank_wolfe(hull.gradient, self._mix), start=1):
            if gap <= goal or step > _STEPS_PER_SUBPROBLEM:
                return
            if step % _STEPS_PER_YIELD == 0:
                yield None

    def _drop_missing_atoms(self, size: int) -> None:
        """A window can remove a cover's atom; the weight of its corners goes to the origin."""
        kept = np.array([True] + [vertex.atom < size for vertex in self.candidates])
        if not kept.all():
            self._mix[0] += self._mix[~kept].sum()
            self._mix = self._mix[kept]
            self.candidates = [vertex for vertex in self.candidates if vertex.atom < size]


class _Hull:
    """The paper's problem CP: the expected cost over mixtures of the origin and some corners."""

    def __init__(self, cost: SmoothCost, ball: Ball, x: Vector, corners: list[Vertex]) -> None:
        atom, coordinate, sign = np.array(corners, dtype=int).reshape(-1, 3).T
        self.atoms, row = np.unique(atom, return_inverse=True)
        self._cost, self._x = cost, x
        self._points = ball.points[self.atoms]
        self._cell = row * cost.dimension + coordinate
        self._spend = sign * ball.radius
        self._reach = self._spend / ball.weights[atom]

    def shifts(self, mix: Vector) -> Matrix:
        flat = np.bincount(self._cell, mix[1:] * self._reach, self._points.size)
        return flat.reshape(self._points.shape).astype(float, copy=False)

    def gradient(self, mix: Vector) -> Vector:
        slopes = self._cost.sample_gradient(self._x, self._points + self.shifts(mix))
        return np.concatenate([[0.0], self._spend * slopes.ravel()[self._cell]])
