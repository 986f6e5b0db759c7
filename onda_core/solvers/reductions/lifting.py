"""Absolute values in the rules and the trading costs become hidden variables and linear rows."""

from dataclasses import replace
from typing import cast

from onda_core.arrays import Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.feasible import FeasibleSet
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds, Takes
from onda_core.solvers.reductions.base import Reduction


class LiftedDistances(Reduction):
    """A problem with ``gross``, ``max_turnover`` or trading costs, made linear by more variables.

    ``model.distance.Lifting`` has the rows.
    """

    @staticmethod
    def applies(problem: Problem, takes: Takes) -> bool:
        return bool(problem.feasible.distances) or (problem.fees is not None and not takes.fees)

    def __init__(self, problem: Problem, ball: Ball) -> None:
        feasible, cost = _with_fees(problem), problem.cost
        lifting = self._lifting = feasible.lifting
        if len(lifting.mirrors):
            cost = cost.padded(lifting.mirrors)
        if problem.fees is not None:
            cost = cast(PiecewiseCost, cost).plus(lifting.fees, lifting.fixed_fee)
        start = lifting.lift(problem.start)
        self.reduced = replace(problem, cost=cost, feasible=feasible.linear, start=start, fees=None)

    def decision_in(self, x: Vector) -> Vector:
        return self._lifting.lift(x)

    def decision_out(self, x: Vector) -> Vector:
        return x[: self._lifting.size]

    def bounds_out(self, bounds: Bounds, ball: Ball) -> Bounds:
        # Hidden variables above their least values overstate the fees.
        x = self.decision_out(bounds.x)
        overstated = float(self._lifting.fees @ (bounds.x - self.decision_in(x)))
        return bounds._replace(
            x=x,
            upper=bounds.upper - overstated,
            attained=bounds.attained - overstated,
            empirical=bounds.empirical - overstated,
        )


def _with_fees(problem: Problem) -> FeasibleSet:
    """Add the trading costs to the distances. They share their variables with ``max_turnover``."""
    feasible, fees = problem.feasible, problem.fees
    if fees is None:
        return feasible
    turnover = [own for own in feasible.distances if own.centre is fees.centre]
    others = [own for own in feasible.distances if own.centre is not fees.centre]
    both = turnover[0]._replace(fees=fees.fees) if turnover else fees
    return feasible.with_distances(*others, both)
