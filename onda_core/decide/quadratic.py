"""The tuned path for quadratic costs."""

from collections.abc import Iterator

from onda_core.ambiguity.ball import Ball
from onda_core.arrays import Vector
from onda_core.certify.distribution import Distribution
from onda_core.costs.quadratic import Quadratic
from onda_core.decide.bundle import Bundle
from onda_core.decide.feasible import FeasibleSet
from onda_core.decide.method import Bounds, Method, best_so_far
from onda_core.decide.newton import Newton
from onda_core.decide.quadratic_bound import QuadraticBound
from onda_core.decide.settings import Solver
from onda_core.errors import UnboundedError


class QuadraticMethod:
    """Newton first, and the bundle method in the rare case that it ends without a proof."""

    def __init__(self, cost: Quadratic, feasible: FeasibleSet, x: Vector, settings: Solver) -> None:
        self.x = x
        self._settings = settings
        self._bound = QuadraticBound(cost, feasible)
        self._methods: list[Method] = [
            Newton(cost, feasible, x, settings, self._bound),
            Bundle(cost, feasible, x, settings),
        ]
        self._last = self._methods[0]

    def steps(self, ball: Ball) -> Iterator[Bounds]:
        bounded = False
        for method in self._methods:
            method.x, self._last = self.x, method
            for best in best_so_far(method.steps(ball)):
                self.x = best.x
                yield best
                if not bounded and self._bound.is_unbounded(ball):
                    raise UnboundedError
                bounded = True
            certified = best.upper - best.attained <= self._settings.certificate_goal(best.size)
            if certified and best.upper - best.lower <= self._settings.decision_goal(best.size):
                return

    def worst_case(self, ball: Ball) -> Distribution:
        return self._last.worst_case(ball)
