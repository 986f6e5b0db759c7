"""Solving with hidden variables in place of absolute values."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from onda_core.arrays import Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Chooser, Method


def with_plain_limits(choose: Chooser, problem: Problem, x: Vector) -> Method:
    is_plain = problem.fees is None and not problem.feasible.distances
    return choose(problem, x) if is_plain else _Lifted(choose, problem, x)


class _Lifted(Method):
    def __init__(self, choose: Chooser, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        feasible, cost, fees = problem.feasible, problem.cost, problem.fees
        if fees is not None:  # a limit on turnover needs the same variables
            same = [d for d in feasible.distances if d.centre is fees.centre]
            others = tuple(d for d in feasible.distances if d.centre is not fees.centre)
            both = same[0]._replace(fees=fees.fees) if same else fees
            feasible = feasible.with_distances(*others, both)
        self._lifting = lifting = feasible.lifting
        cost = cost.padded(lifting.mirrors) if len(lifting.mirrors) else cost
        if fees is not None:
            cost = cast(PiecewiseCost, cost).plus(lifting.fees, lifting.fixed_fee)
        start = lifting.lift(x)
        self._inner = choose(
            replace(problem, cost=cost, feasible=feasible.linear, start=start, fees=None), start
        )
        self._found = x

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        if self.x is not self._found:
            self._inner.x = self._lifting.lift(self.x)
        for bounds in self._inner.steps(ball):
            self._follow()
            yield bounds and self._unlifted(bounds)
        self._follow()

    def worst_case(self, ball: Ball) -> Distribution:
        return self._inner.worst_case(ball)

    def _follow(self) -> None:
        self.x = self._found = self._inner.x[: self._lifting.size]

    def _unlifted(self, bounds: Bounds) -> Bounds:
        """Hidden variables above their least values overstate the fees."""
        x = bounds.x[: self._lifting.size]
        excess = float(self._lifting.fees @ (bounds.x - self._lifting.lift(x)))
        upper, attained, empirical = (
            v - excess for v in (bounds.upper, bounds.attained, bounds.empirical)
        )
        return bounds._replace(x=x, upper=upper, attained=attained, empirical=empirical)
