"""Lower bounds on min Jₙ for a quadratic cost, and the proof that there is none."""

from typing import cast

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.quadratic import Quadratic
from onda_core.model.problem import Problem
from onda_core.model.programmes import Polyhedron, minimise_linear, minimise_quadratic
from onda_core.solvers.cones import minimise_in_cones

_ROUNDING = 1e-10
"""A slope this small, relative to the terms that sum to it, counts as zero."""


class QuadraticBound:
    """Any Q in the ball gives min E_Q f(x, ξ) ≤ min Jₙ; weak duality bounds that minimum."""

    def __init__(self, problem: Problem) -> None:
        cost, feasible = cast(Quadratic, problem.cost), problem.feasible
        self._cost, self._feasible = cost, feasible
        units = np.sqrt(np.abs(cost.A.diagonal()))
        units[units == 0] = 1.0
        spectrum, basis = np.linalg.eigh(cost.A / np.outer(units, units))
        curved = spectrum > 1e-12 * spectrum[-1]
        self._whiten = (basis[:, curved] / np.sqrt(spectrum[curved])).T / units
        self._curved = basis[:, curved].T * units
        flat = basis[:, ~curved]
        self._onto_flat = (flat * units[:, None]) @ (flat.T / units) if flat.size else None
        self._lower = feasible.lower
        self._upper = feasible.upper
        if cost.sums_to_one:
            self._upper = np.minimum(self._upper, feasible.budget or np.inf)
        self._is_boxed = bool(np.isfinite([self._lower, self._upper]).all())

    def descent(self, x: Vector, gradient: Vector, multipliers: Vector | None, ball: Ball) -> float:
        """How far E_Q f can fall below its value at x, given its ``gradient`` there."""
        if self._feasible.is_point:
            return 0.0
        limits, drop = self._feasible.limits, 0.0
        if multipliers is not None:
            side = np.where(multipliers > 0, limits.upper, limits.lower)
            usable = np.isfinite(side)
            multipliers = np.where(usable, multipliers, 0.0)
            drop = float(multipliers[usable] @ (side - limits.image(x))[usable])
            gradient = gradient + multipliers[: len(x)] + multipliers[len(x) :] @ limits.rows
        if self._onto_flat is not None:
            # Where A does not curve the cost, only a bound stops the fall.
            flat = self._onto_flat @ gradient
            gradient = gradient - flat
            room = np.where(flat > 0, x - self._lower, self._upper - x)
            sloped = np.abs(flat) > _ROUNDING * (
                np.abs(self._onto_flat) @ self._slope_sizes(x, ball)
            )
            drop += float(np.abs(flat[sloped]) @ room[sloped])
        whitened = self._whiten.dot(gradient)
        # Far from the optimum this nearly cancels the cost, so its rounding must not count.
        return (drop + float(whitened.dot(whitened)) / 4) * (1 + 1e-6)

    def multipliers(self, x: Vector, gradient: Vector, size: float) -> Vector | None:
        """Good multipliers for ``descent``, for a method that has none of its own."""
        if self._feasible.is_everything or self._feasible.is_point:
            return None
        hessian = self._cost.own_hessian(x)
        damping = np.abs(gradient).max() / self._feasible.reach(x)
        hessian += 1e-6 * (damping or 1.0) * np.eye(len(x))
        found = minimise_quadratic(hessian, gradient, self._feasible.limits.around(x), size or 1.0)
        return None if found is None else found.multipliers

    def is_unbounded(self, ball: Ball) -> bool:
        """Whether Jₙ falls for ever along some feasible direction v with Av = 0.

        Far along v, only the adversary's shift of the mean counts, and the slope is
        v'(a + B·mean) + min over λ of λε + Σ (B'v - λ)₊·room above + (-B'v - λ)₊·room below.
        """
        if self._onto_flat is None or self._is_boxed:
            return False
        cost, limits = self._cost, self._feasible.limits
        d, m, mean = cost.decision_size, cost.dimension, ball.weights @ ball.points
        rooms = np.concatenate([ball.support.upper - mean, mean - ball.support.lower])
        slopes = self._slope_sizes(np.zeros(d), ball)
        if not slopes.any():
            return False
        units = 1 / np.where(slopes > 0, slopes, slopes.max())
        below, above = (np.where(np.isfinite(side), 0.0, side) for side in limits[1:])
        directions = Polyhedron(
            limits.rows,
            np.append(np.maximum(below[:d], -units), below[d:]),
            np.append(np.minimum(above[:d], units), above[d:]),
        ).with_rows(self._curved, 0.0, 0.0)
        if ball.metric.order == 2:
            return _falls_in_a_round_ball(
                cost.a + cost.B @ mean, ball.radius * cost.B, directions, units
            )
        # Further variables: λ, and the slopes in excess of λ, upward and downward.
        excesses = np.hstack(
            [np.vstack([cost.B.T, -cost.B.T]), -np.ones((2 * m, 1)), -np.eye(2 * m)]
        )
        directions = directions.with_variables(1 + 2 * m, 0.0).with_rows(excesses, -np.inf, 0.0)
        # The mean moves by ε at most, so a longer room acts like one of length ε.
        rooms = np.minimum(rooms, ball.radius)
        objective = np.concatenate([cost.a + cost.B @ mean, [ball.radius], rooms])
        price_units = np.full(2 * m + 1, 1 / ball.spread().max())
        found = minimise_linear(objective, directions, np.append(units, price_units))
        return found is not None and float(objective @ found.x) < -10 * _ROUNDING

    def _slope_sizes(self, x: Vector, ball: Ball) -> Vector:
        cost = self._cost
        return 2 * np.abs(cost.A) @ np.abs(x) + np.abs(cost.a) + np.abs(cost.B) @ ball.spread()


def _falls_in_a_round_ball(slope: Vector, reach: Matrix, within: Polyhedron, units: Vector) -> bool:
    """Whether slope'v + ‖reach'v‖₂ is negative for some direction v."""
    scaled, _ = within.in_units(units)
    rows = np.pad(np.vstack([np.eye(len(units)), scaled.rows]), ((0, 0), (0, 1)))
    cone = np.pad(reach.T * units, ((1, 0), (0, 1)))
    cone[0, -1] = 1.0
    objective = np.append(slope * units, 1.0)
    free = np.full(len(cone), np.inf)
    sides = np.append(scaled.lower, -free), np.append(scaled.upper, free)
    places = len(rows) + np.arange(len(cone))
    found = minimise_in_cones(objective, np.vstack([rows, cone]), *sides, [places])
    return found is not None and float(objective @ found.x) < -1e-7
