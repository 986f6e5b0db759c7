"""Solve on groups of atoms, and split them until the cost and every limit are exact."""

from collections.abc import Iterator, Sequence

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import IllScaledError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import Scan, Terms, terms_of
from onda_core.model.limits import Risk
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Method, Takes, tolerance_size
from onda_core.solvers.terms.groups import Groups, choices
from onda_core.solvers.terms.programme import Programme
from onda_core.solvers.terms.worst import Shifted

_ON_BOUND = 1e-9
"""An interior-point method ends about this far from the bounds that hold."""
_MOST_RETRIES = 4


class TermMethod(Method):
    """A group at its mean can only understate a convex function, so each programme is a
    relaxation. Its solution breaks the limits until the groups at their kinks have been split."""

    takes = Takes(("piecewise",), orders=(1, 2, np.inf), any_basis=True)

    @classmethod
    def lacks(cls, problem: Problem) -> str | None:
        is_needed = problem.limits or isinstance(problem.cost, Terms)
        return super().lacks(problem) or (None if is_needed else "equal blocks with no limits")

    def __init__(self, problem: Problem, x: Vector, goal: Risk | None = None) -> None:
        """It minimises the ``goal`` in place of the cost, if there is one."""
        super().__init__(problem, x)
        self._risks = (goal or Risk(terms_of(problem.cost)), *problem.limits)
        is_fixed = problem.feasible.lower == problem.feasible.upper
        # The limits of a decision that is given can only be reported.
        self._kept = 1 if is_fixed[: problem.cost.decision_size].all() else len(self._risks)
        self._groups: Groups | None = None
        self._most_groups = 0

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        self._spread = ball.with_radius(0.0).spread()
        self._radii = np.append(
            ball.radius, ball.limit_radii or [ball.radius] * len(self._risks[1:])
        )
        if self._feasible.is_point:
            bounds = self._certify(ball, self._feasible.lower, in_full=False)[0]
            yield bounds._replace(lower=bounds.upper)
            return
        yield self._certify(ball, self.x, in_full=False)[0]
        try:
            yield from self._refine(ball, self._groups_for(ball))
        except IllScaledError:
            self._groups = None
            yield from self._refine(ball, self._groups_for(ball))

    def _refine(self, ball: Ball, groups: Groups) -> Iterator[Bounds | None]:
        risks, programme = self._risks[: self._kept], groups.programme
        room, retries = np.zeros(len(risks) - 1), 0
        programme.centre_on(ball, self._radii, room)
        for _ in range(self._settings.max_iterations):
            found = yield from programme.solve()
            if found.lower == -np.inf:
                scans = [risk.terms.scan(found.x, ball.points, one=0.0) for risk in risks]
                if not groups.split(choices(risks, scans, found.thresholds)):
                    raise UnboundedError
                groups.load(ball)
                yield None
                continue
            if (
                x := self._feasible.project(self._on_bounds(found.x, programme.units_of_x))
            ) is None:
                return
            bounds, scans = self._certify(ball, x)
            bounds, self.x = bounds.priced(found.prices)._replace(lower=found.lower), x
            yield bounds
            excess = np.array([limit.excess for limit in bounds.limits[: len(room)]])
            if not excess.any() and bounds.upper - found.lower <= 1e-11 * bounds.size:
                return
            if groups.split(choices(risks, scans[: len(risks)], found.thresholds)):
                groups.load(ball)
            elif excess.any() and (retries := retries + 1) <= _MOST_RETRIES:
                room = 2 * room + 2 * excess  # for what the solver's own tolerance lets through
                programme.centre_on(ball, self._radii, room)
            else:
                return

    def worst_case(self, ball: Ball) -> Distribution:
        return Shifted(self._risks[0].terms, self.x, ball)

    def _on_bounds(self, x: Vector, units: Vector) -> Vector:
        for bound in (self._feasible.lower, self._feasible.upper):
            x = np.where(np.abs(x - bound) < _ON_BOUND * units, bound, x)
        return x

    def _certify(self, ball: Ball, x: Vector, in_full: bool = True) -> tuple[Bounds, list[Scan]]:
        scans = [risk.terms.scan(x, ball.points, in_full=in_full) for risk in self._risks]
        goal, *limits = (
            risk.assess(x, scan.values, ball, radius, self._spread)
            for risk, scan, radius in zip(self._risks, scans, self._radii.tolist(), strict=True)
        )
        terms = self._risks[0].terms
        size = float(ball.weights @ np.abs(scans[0].values)) + goal.bound - goal.empirical
        natural = float(terms.magnitudes(x, self._spread).sum())
        natural = self._groups.programme.natural if self._groups else natural
        size = max(tolerance_size(size, natural), 1e-3 * natural * (ball.metric.order == 2))
        is_exact = ball.support.is_everything and (ball.metric.order == 1 or terms.count <= 2)
        attained = goal.bound if is_exact else goal.empirical
        bounds = Bounds(
            x, goal.bound, attained, -np.inf, goal.empirical, size, limits=tuple(limits)
        )
        return bounds, scans

    def _groups_for(self, ball: Ball) -> Groups:
        """The last ones with the new atoms; or, once those have grown too many, a fresh start."""
        groups, n = self._groups, len(ball.points)
        if groups and groups.programme.metric is ball.metric:
            change = self._spread / groups.programme.spread
            is_alike = 0.1 < change.min() <= change.max() < 10
            if is_alike and groups.loaded + groups.to_add(n) <= self._most_groups:
                groups.resize(n)
                if groups.load(ball, self._most_groups):
                    return groups
        risks = self._risks[: self._kept]
        scans = [risk.terms.scan(self.x, ball.points) for risk in risks]
        thresholds = [risk.threshold(s.values, ball) for risk, s in zip(risks, scans, strict=True)]
        programme = Programme(risks, self._feasible, ball, self._spread, self.x)
        singles = _singles(risks, len(self.x))
        self._groups = groups = Groups(programme, risks, scans, np.array(thresholds), singles)
        groups.load(ball)
        self._most_groups = 3 * groups.loaded + 60
        return groups


def _singles(risks: Sequence[Risk], variables: int) -> int:
    """At an optimum, about one atom sits on a kink for each variable."""
    units = sum(1 if risk.tail else risk.terms.count - 1 for risk in risks)
    return 3 + 2 * min(48, variables // max(units, 1))
