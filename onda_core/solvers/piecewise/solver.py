"""Solve on groups of atoms, and split them until the cost and every limit are exact."""

from collections.abc import Iterator, Sequence

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import IllScaledError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import Scan, terms_of
from onda_core.model.limits import Risk
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Method, Takes, tolerance_size
from onda_core.solvers.piecewise.groups import Groups, choices
from onda_core.solvers.piecewise.programme import Found, Programme
from onda_core.solvers.piecewise.support import BoundedRisk, bounds_in_reach
from onda_core.solvers.piecewise.units import Units, may_be_nudged
from onda_core.solvers.piecewise.worst_case import from_shares, in_one_direction, needs_shares
from onda_core.solvers.reductions.chain import reduced_for

_ON_BOUND = 1e-9
"""An interior-point method ends about this far from the bounds that hold."""
_MOST_RETRIES = 4


class Aggregation(Method):
    """The solver for any piecewise cost, under any norm, with any limits.

    A group at its mean can only understate a convex function, so each programme is a relaxation.
    Its solution may break the limits until the groups at their kinks have been split. Only the few
    atoms near a kink end up alone, which keeps the programme small at any n.
    """

    takes = Takes(("piecewise",), orders=(1, 2, np.inf), any_basis=True, limits=True)

    def __init__(self, problem: Problem, x: Vector, goal: Risk | None = None) -> None:
        """A ``goal`` is minimised in place of the problem's cost."""
        super().__init__(problem, x)
        self._goal = goal
        self._groups: Groups | None = None
        self._most_slots = 0
        self._take(problem)

    def revise(self, problem: Problem) -> bool:
        if problem.fees or problem.feasible.distances:  # which a reduction must first rewrite
            return False
        self._take(problem)
        if problem.feasible.violation(self.x, 1e-9):
            self.x = problem.start
        return True

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        self._prepare(ball)
        if self._feasible.is_point:
            bounds = self._certify(ball, self._feasible.lower)
            yield bounds._replace(lower=bounds.upper)
            return
        yield self._certify(ball, self.x, prices=[np.inf] * self._kept)
        yield from self._solve(ball)

    def worst_case(self, ball: Ball) -> Distribution:
        goal = self._bounded[0]
        if not needs_shares(goal, ball):
            return in_one_direction(goal.terms, self.x, ball)
        if self._feasible.is_point:  # which took no programme to certify
            for _ in self._solve(ball):
                pass
        assert self._groups is not None
        return from_shares(goal, self.x, ball, self._groups)

    def _take(self, problem: Problem) -> None:
        """Turn to this problem. The programme follows at the next solve, if it can."""
        feasible = self._feasible = problem.feasible
        self._minimised = self._goal.terms if self._goal else problem.cost
        risks = [self._goal or Risk(terms_of(problem.cost)), *problem.limits]
        is_fixed = feasible.lower == feasible.upper
        is_given = bool(is_fixed[: problem.cost.decision_size].all())
        if is_given:  # so that its slopes are known numbers
            risks = [r._replace(terms=r.terms.with_fixed(feasible.lower, is_fixed)) for r in risks]
        self._risks = risks
        self._kept = 1 if is_given else len(risks)
        """How many risks the programme has. The limits of a given decision are only reported."""
        self._prepared_for: tuple[object, Matrix] | None = None
        self._is_loaded = False

    def _prepare(self, ball: Ball) -> None:
        """Work out what depends on the ball's radii, its metric and its support."""
        self._spread = ball.with_radius(0.0).spread()
        limit_radii = ball.limit_radii or [ball.radius] * (len(self._risks) - 1)
        self._radii = np.array([ball.radius, *limit_radii])

        widths = ball.support.upper - ball.support.lower
        self._reach = self._spread + np.minimum(self._radii.max() * ball.metric.scale, widths)
        """The size of the samples once the adversary has moved them."""
        bounds, known = bounds_in_reach(ball.support, self._reach), self._prepared_for
        if known and known[0] is ball.metric and np.array_equal(known[1], bounds):
            return
        self._prepared_for, self._is_loaded = (ball.metric, bounds), False
        self._bounded = [BoundedRisk(risk, bounds, ball.metric.scale) for risk in self._risks]
        self._priced, self._variables = list[Risk](), len(self.x)
        for bounded in self._bounded[: self._kept]:
            terms, excesses = bounded.with_excesses(self._variables)
            self._priced.append(bounded.risk._replace(terms=terms))
            self._variables += excesses

    def _solve(self, ball: Ball) -> Iterator[Bounds | None]:
        try:
            yield from self._refine(
                ball, self._reused_groups(ball) or self._new_groups(ball, self.x)
            )
        except IllScaledError:  # as when a decision that costs next to nothing has set the units
            typical = np.maximum(np.abs(self.x), self._feasible.magnitude)
            yield from self._refine(ball, self._new_groups(ball, typical))

    def _refine(self, ball: Ball, groups: Groups) -> Iterator[Bounds | None]:
        """Solve the programme and split its groups, until its solution is exact."""
        programme = groups.programme
        room, retries = np.zeros(self._kept - 1), 0
        programme.centre_on(ball, self._radii, room)
        for _ in range(self._settings.max_iterations):
            found = yield from programme.solve()
            if found.lower == -np.inf:
                if not self._split(ball, groups, self._scans(ball, found.variables, 0.0), found):
                    raise UnboundedError
                yield None
                continue

            x = self._decision_in(found, programme.units)
            if x is None:
                return
            variables = np.append(x, found.variables[len(x) :])
            scans = self._scans(ball, variables)
            bounds = self._certify(ball, x, self._prices(ball, variables), scans)
            excess = np.array([limit.excess for limit in bounds.limits[: len(room)]])
            is_solved = not excess.any() and bounds.upper - found.lower <= 1e-11 * bounds.size
            is_exact = is_solved or not self._split(ball, groups, scans, found)
            if is_exact and any(limit.honours_bounds for limit in self._bounded[1 : self._kept]):
                # The programme has no reason to find the best price for a limit that is slack.
                bounds = self._certify(ball, x, self._prices(ball, variables)[:1], scans)
            self.x = x
            yield self._with_lower(bounds, found)

            if is_exact and not (bounds.breaks_a_limit and room.size and retries < _MOST_RETRIES):
                return
            if is_exact:  # the solver's own tolerance let a limit be broken
                room, retries = 2 * room + 2 * excess, retries + 1
                programme.centre_on(ball, self._radii, room)

    def _split(self, ball: Ball, groups: Groups, scans: Sequence[Scan], found: Found) -> bool:
        """Split the groups that straddle a kink at this solution. False if none does."""
        return groups.split(choices(self._priced, scans, found.thresholds)) and groups.load(ball)

    def _scans(self, ball: Ball, variables: Vector, one: float = 1.0) -> list[Scan]:
        """Evaluate the programme's risks on every atom. With ``one`` at 0, along a direction."""
        sums = (risk.terms for risk in self._priced)
        return [terms.scan(terms.coefficients(variables, one), ball.points) for terms in sums]

    def _prices(self, ball: Ball, variables: Vector) -> list[float]:
        """Return the price λ at which the programme has each of its risks, where bounds count."""
        return [
            priced.terms.lipschitz(variables, ball.metric) if bounded.honours_bounds else np.inf
            for priced, bounded in zip(self._priced, self._bounded, strict=False)
        ]

    def _decision_in(self, found: Found, units: Units) -> Vector | None:
        """Return the solution's x, exactly inside the rules; or None if that cannot be had."""
        size = len(self.x)
        x, near = found.variables[:size], _ON_BOUND * units.variables[:size]
        for bound in (self._feasible.lower, self._feasible.upper):
            x = np.where(np.abs(x - bound) < near, bound, x)
        return self._feasible.project(x)

    def _certify(
        self, ball: Ball, x: Vector, prices: Sequence[float] = (), scans: Sequence[Scan] = ()
    ) -> Bounds:
        """Return the true bounds of x. A risk beyond the ``prices`` gets its own best price."""
        assessed, cost_values = [], np.zeros(0)
        for k, (bounded, radius) in enumerate(
            zip(self._bounded, self._radii.tolist(), strict=True)
        ):
            is_scanned = k < len(scans) and not bounded.honours_bounds
            values = scans[k].values if is_scanned else bounded.risk.terms.value(x, ball.points)
            price = prices[k] if k < len(prices) else None
            own = bounded.assess(x, values, ball, radius, price)
            assessed.append(bounded.risk.against_limit(own, x, self._spread))
            cost_values = values if k == 0 else cost_values

        cost, *limits = assessed
        size = float(ball.weights @ np.abs(cost_values)) + cost.bound - cost.empirical
        size = self._tolerance_size(size, ball, x)
        is_tight = not (prices and self._bounded[0].honours_bounds)
        attained = cost.bound if is_tight and self._is_exact(ball) else cost.empirical
        return Bounds(x, cost.bound, attained, -np.inf, cost.empirical, size, limits=tuple(limits))

    def _with_lower(self, bounds: Bounds, found: Found) -> Bounds:
        """Add what the programme proves. Its value is also at most the worst case of its own x."""
        bounds = bounds.priced(found.limit_prices)._replace(lower=found.lower)
        if not self._bounded[0].honours_bounds or self._bounded[0].ignores_bounds:
            return bounds
        return bounds._replace(attained=min(max(bounds.attained, found.lower), bounds.upper))

    def _is_exact(self, ball: Ball) -> bool:
        """Tell whether the cost's bound is its true worst case, and not only above it."""
        goal = self._bounded[0]
        return not goal.ignores_bounds and (ball.metric.order == 1 or goal.terms.count <= 2)

    def _tolerance_size(self, size: float, ball: Ball, x: Vector) -> float:
        if self._groups:
            natural = self._groups.programme.units.natural
        else:
            natural = float(self._risks[0].terms.magnitudes(x, self._spread).sum())
        # An interior point, unlike a vertex, never lands exactly on a cost of 0.
        least = 1e-3 * natural if ball.metric.order == 2 else 0.0
        return max(tolerance_size(size, natural), least)

    @property
    def _sizes(self) -> Vector:
        """The size of the samples in the programme, where a cost with bounds may move them far."""
        return self._reach if self._bounded[0].honours_bounds else self._spread

    def _reused_groups(self, ball: Ball) -> Groups | None:
        """Return the last solve's groups with the new atoms, unless a fresh start is better."""
        groups, n = self._groups, len(ball.points)
        if groups is None or groups.count_for(n) > self._most_slots:
            return None
        programme = groups.programme
        if programme.metric is not ball.metric or not programme.units.suit(self._sizes):
            return None
        if not (self._is_loaded or programme.revise(self._priced, self._feasible, self._variables)):
            return None
        self._is_loaded = True
        groups.resize(n)
        return groups if groups.load(ball, self._most_slots) else None

    def _new_groups(self, ball: Ball, typical: Vector) -> Groups:
        """Start a programme in units for decisions like ``typical``, with groups around x."""
        risks = self._priced
        is_nudged = may_be_nudged(self._minimised, self._feasible)
        units = Units.of(risks, self._variables, self._feasible, self._sizes, typical, is_nudged)
        programme = Programme(risks, self._feasible, ball, units)
        scans = self._scans(ball, np.append(self.x, np.zeros(self._variables - len(self.x))))
        pairs = zip(risks, scans, strict=True)
        thresholds = np.array([risk.threshold(scan.values, ball) for risk, scan in pairs])

        # At an optimum, about one atom sits on a kink for each variable.
        per_block = len(self.x) // max(1, len(programme.template.risk_of))
        self._groups = Groups(programme, risks, scans, thresholds, 3 + 2 * min(48, per_block))
        self._groups.load(ball)
        self._most_slots, self._is_loaded = 3 * programme.slots + 60, True
        return self._groups


def general_path(problem: Problem, x: Vector) -> Method:
    """Return this solver for a problem that a more special solver hands over."""
    return reduced_for(lambda _: Aggregation, problem, x)
