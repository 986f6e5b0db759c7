"""Branch and bound. Every decision that it publishes obeys the rules, and is certified."""

import heapq
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import cast

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.feasible import FeasibleSet
from onda_core.model.problem import Problem
from onda_core.model.rounding import BRIEF, Effort, allowed_near
from onda_core.model.whole import Whole
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Chooser, Method, best_so_far, solved_worst_case
from onda_core.solvers.whole.branching import Part, by_holdings, divide, part_of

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
        for fixed in best_so_far(self._choose(self._problem.pinned(self.x), self.x).steps(ball)):
            yield fixed._replace(lower=-math.inf)
        self._best, self._tried = fixed, set[bytes]()
        lower, upper = (side[: self._size] for side in (self._feasible.lower, self._feasible.upper))
        root = cast(Part, part_of(self._whole, lower, upper, np.zeros(self._size, bool)))
        order, closed = count(), math.inf
        waiting = [(-math.inf, next(order), root, self._relaxed_x)]
        for visit in range(max(1, _PARTS * self._settings.max_iterations // max(self._size, 10))):
            if not waiting or self._is_settled(waiting[0][0]):
                break
            known, _, part, near = heapq.heappop(waiting)
            bound, parts, near = yield from self._visit(part, near, ball, visit)
            closed = min(closed, max(bound, known)) if parts is None else closed
            for smaller in parts or ():
                heapq.heappush(waiting, (max(bound, known), next(order), smaller, near))
            least = min(waiting[0][0] if waiting else math.inf, closed, self._best.upper)
            yield self._best._replace(lower=least)

    def _visit(
        self, part: Part, near: Vector, ball: Ball, visit: int
    ) -> Generator[None, None, tuple[float, list[Part] | None, Vector]]:
        """The part's lower bound, its smaller parts if it needs dividing, and its best point."""
        try:
            found = yield from self._solve(part.relaxed(self._feasible, self._whole), near, ball)
        except UnboundedError:  # which fewer holdings may cure
            if (parts := by_holdings(self._whole, part)) is None:
                raise
            return -math.inf, parts, near
        if found is None:
            return math.inf, [], near
        self._relaxed_x = self._relaxed_x if visit else found.x
        parts, is_due = divide(self._whole, part, found.x[: self._size]), not visit & (visit - 1)
        if found.lower < self._best.upper and (parts is None or is_due):  # due ever more rarely
            for x in (self._suggestion, found.x):
                if x is not None:
                    yield from self._try(x, ball, BRIEF if is_due and visit < 8 else ())
        return found.lower, parts, found.x

    def worst_case(self, ball: Ball) -> Distribution:
        return solved_worst_case(self._choose(self._problem.pinned(self.x), self.x), ball)

    def _is_settled(self, lower: float) -> bool:
        best, settings = self._best, self._settings
        if self._is_large and not settings.decision_tolerance:
            return best.upper - lower <= _NEAR * abs(lower) and lower > -math.inf
        return best.upper - lower <= settings.decision_goal(best.size) / 2

    def _try(self, x: Vector, ball: Ball, efforts: tuple[Effort, ...]) -> Iterator[None]:
        """Make x's discrete choices, and then the best of the rest."""
        if (allowed := allowed_near(self._feasible, x, efforts)) is None:
            return
        rest = self._feasible.choosing(allowed)
        if (key := rest.lower.tobytes() + rest.upper.tobytes()) not in self._tried:
            self._tried.add(key)
            found = yield from self._solve(rest, allowed, ball)
            if found is not None and found.upper < self._best.upper:
                self._best = found._replace(attained=max(found.attained, found.lower))
                self.x = found.x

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
        self._suggestion = method.suggestion
        return found and found._replace(lower=lower)
