"""The tuned path for quadratic costs."""

from collections.abc import Iterator

from onda_core.arrays import Vector
from onda_core.errors import UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.general.bundle import Bundle
from onda_core.solvers.method import Bounds, Method, Takes, best_so_far
from onda_core.solvers.quadratic.newton import Newton
from onda_core.solvers.quadratic_bound import QuadraticBound


class QuadraticMethod(Method):
    """Newton first, and the bundle method in the rare case that it ends without a proof."""

    takes = Takes(("quadratic",), orders=(1, 2))

    def __init__(self, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        self._bound = QuadraticBound(problem)
        self._methods = [Newton(problem, x, self._bound), Bundle(problem, x)]
        self._last = self._methods[0]

    def steps(self, ball: Ball) -> Iterator[Bounds]:
        bounded = False
        for method in self._methods:
            method.x, self._last = self.x, method
            for best in best_so_far(method.steps(ball)):
                self.x = best.x
                # The lowest bound may be an early one, whose own worst case was still rough.
                if best.attained < best.lower:
                    best = best._replace(attained=min(best.lower, best.upper))
                yield best
                if not bounded and self._bound.is_unbounded(ball):
                    raise UnboundedError
                bounded = True
            certified = best.upper - best.attained <= self._settings.certificate_goal(best.size)
            if certified and best.upper - best.lower <= self._settings.decision_goal(best.size):
                return

    def worst_case(self, ball: Ball) -> Distribution:
        return self._last.worst_case(ball)
