"""Branch and bound. Every decision that it publishes obeys the rules, and is certified."""

import heapq
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import cast

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import InfeasibleError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.feasible import FeasibleSet
from onda_core.model.limits import Risk
from onda_core.model.problem import Problem
from onda_core.model.rounding import BRIEF, Effort, allowed_near
from onda_core.model.whole import Whole
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Chooser, Method, best_so_far, solved_worst_case
from onda_core.solvers.whole.branching import Part, by_holdings, divide, part_of

_FEW = 50
"""With more discrete entries than this a proof is out of reach, and a gap of ``_NEAR`` will do."""
_NEAR = 1e-3
_TIGHTENINGS = 8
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
        self._best, self._tried, self._prices = fixed, set[bytes](), list[float | None]()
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
            least = min(waiting[0][0] if waiting else math.inf, closed, self._best.merit)
            yield self._best._replace(lower=least).priced(self._prices)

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
        if not visit:
            self._relaxed_x, self._prices = found.x, [limit.price for limit in found.limits]
        parts, is_due = divide(self._whole, part, found.x[: self._size]), not visit & (visit - 1)
        if found.lower < self._best.merit and (parts is None or is_due):  # due ever more rarely
            for x in (self._suggestion, found.x):
                if x is not None:
                    yield from self._try(x, ball, BRIEF if is_due and visit < 8 else ())
            if found.limits and is_due and visit < 8:
                yield from self._try_with_room(part, found.x, ball)
        return found.lower, parts, found.x

    def worst_case(self, ball: Ball) -> Distribution:
        return solved_worst_case(self._choose(self._problem.pinned(self.x), self.x), ball)

    def _is_settled(self, lower: float) -> bool:
        best, settings = self._best, self._settings
        if best.breaks_a_limit:
            return False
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
            if found is not None and found.merit < self._best.merit:
                self._best = found._replace(attained=max(found.attained, found.lower))
                self.x = found.x

    def _try_with_room(self, part: Part, x: Vector, ball: Ball) -> Iterator[None]:
        """Where rounding breaks a limit, round the solution for a tighter one."""
        limits, room = self._problem.limits, np.zeros(len(self._problem.limits))
        for _ in range(_TIGHTENINGS):
            if (rounded := allowed_near(self._feasible, x, ())) is None:
                return
            *_, own = best_so_far(self._choose(self._problem.pinned(rounded), rounded).steps(ball))
            if not own.breaks_a_limit:
                return (yield from self._try(rounded, ball, ()))
            room = 1.5 * room + [limit.excess for limit in own.limits]
            pairs = zip(limits, room.tolist(), strict=True)
            tighter = tuple(limit._replace(at_most=limit.at_most - less) for limit, less in pairs)
            within = part.relaxed(self._feasible, self._whole)
            if (found := (yield from self._solve(within, x, ball, tighter))) is None:
                return
            x = found.x

    def _solve(
        self, within: FeasibleSet, near: Vector, ball: Ball, limits: tuple[Risk, ...] = ()
    ) -> Generator[None, None, Bounds | None]:
        """None if the set is empty."""
        if (start := within.point_near(near)) is None:
            return None
        limits = limits or self._problem.limits
        own = replace(self._problem, feasible=within, start=start, limits=limits)
        method, found, lower = self._choose(own, start), None, -math.inf
        try:
            for bounds in method.steps(ball):
                # The last decision is the relaxation's own, which a better upper bound may not be.
                if bounds is not None and (
                    found is None or bounds.lower > -math.inf or bounds.upper < found.upper
                ):
                    found, lower = bounds, max(lower, bounds.lower)
                yield None
        except InfeasibleError:
            return None
        self._suggestion = method.suggestion
        is_fixed = (within.lower == within.upper)[: self._size].all()
        if found is None or (is_fixed and found.breaks_a_limit):
            return None
        return found._replace(lower=lower)
