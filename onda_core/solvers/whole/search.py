"""Branch and bound. Every decision that it publishes obeys the rules, and is certified."""

import heapq
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import cast

import numpy as np

from onda_core.arrays import Vector
from onda_core.model.ball import Ball
from onda_core.model.feasible import FeasibleSet
from onda_core.model.problem import Problem
from onda_core.model.rounding import allowed_near
from onda_core.model.whole import Whole
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Chooser, Method, best_so_far
from onda_core.solvers.whole.branching import Part, divide, part_of

_FEW = 50
"""With more discrete entries than this a proof is out of reach, and a gap of ``_NEAR`` will do."""
_NEAR = 1e-3
_PARTS = 200
"""For each of ``max_iterations``, and divided by the number of entries."""


class Search(Method):
    """The part with the lowest bound is divided next. Roundings supply the decisions."""

    def __init__(self, choose: Chooser, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        self._choose, self._problem = choose, problem
        self._whole = cast(Whole, problem.feasible.whole)
        self._size, self._is_large = len(self._whole.step), self._whole.discrete.sum() > _FEW
        self._relaxed_x = x

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        feasible, whole, size = self._feasible, self._whole, self._size
        for fixed in best_so_far(self._choose(self._problem.pinned(self.x), self.x).steps(ball)):
            yield fixed._replace(lower=-math.inf)
        self._best = fixed
        self._tried: set[bytes] = set()
        root = part_of(whole, feasible.lower[:size], feasible.upper[:size], np.zeros(size, bool))
        order, closed = count(), math.inf
        waiting = [(-math.inf, next(order), cast(Part, root), self._relaxed_x)]
        for visit in range(max(1, _PARTS * self._settings.max_iterations // max(size, 10))):
            if not waiting or self._is_settled(waiting[0][0]):
                break
            bound, _, part, near = heapq.heappop(waiting)
            found = yield from self._solve(part.relaxed(feasible, whole), near, ball)
            if found is not None:
                self._relaxed_x = self._relaxed_x if visit else found.x
                bound, parts = max(bound, found.lower), divide(whole, part, found.x[:size])
                # Roundings are tried ever more rarely.
                if bound < self._best.upper and (parts is None or not visit & (visit - 1)):
                    yield from self._try(
                        found.x,
                        ball,
                        thorough=not visit & (visit - 1) and (visit < 8 or not self._is_large),
                    )
                closed = min(closed, bound) if parts is None else closed
                for smaller in parts or ():
                    heapq.heappush(waiting, (bound, next(order), smaller, found.x))
            lower = min(waiting[0][0] if waiting else math.inf, closed, self._best.upper)
            yield self._best._replace(lower=lower)

    def worst_case(self, ball: Ball) -> Distribution:
        pinned = self._choose(self._problem.pinned(self.x), self.x)
        for _ in pinned.steps(ball):
            pass
        return pinned.worst_case(ball)

    def _is_settled(self, lower: float) -> bool:
        best, settings = self._best, self._settings
        if self._is_large and not settings.decision_tolerance:
            return best.upper - lower <= _NEAR * abs(lower) and lower > -math.inf
        return best.upper - lower <= settings.decision_goal(best.size) / 2

    def _try(self, x: Vector, ball: Ball, thorough: bool) -> Iterator[None]:
        """Make x's discrete choices, and then the best of the rest."""
        if (allowed := allowed_near(self._feasible, x, thorough)) is None:
            return
        rest = self._feasible.choosing(allowed)
        if (key := rest.lower.tobytes() + rest.upper.tobytes()) not in self._tried:
            self._tried.add(key)
            found = yield from self._solve(rest, allowed, ball)
            if found is not None and found.upper < self._best.upper:
                self._best, self.x = (
                    found._replace(attained=max(found.attained, found.lower)),
                    found.x,
                )

    def _solve(
        self, within: FeasibleSet, near: Vector, ball: Ball
    ) -> Generator[None, None, Bounds | None]:
        """None if the set is empty."""
        if (start := within.point_near(near)) is None:
            return None
        method = self._choose(replace(self._problem, feasible=within, start=start), start)
        found, lower = None, -math.inf
        for bounds in method.steps(ball):
            # The last decision is the relaxation's own, which a better upper bound may not be.
            if bounds is not None and (
                found is None or bounds.lower > -math.inf or bounds.upper < found.upper
            ):
                found, lower = bounds, max(lower, bounds.lower)
            yield None
        return found and found._replace(lower=lower)
