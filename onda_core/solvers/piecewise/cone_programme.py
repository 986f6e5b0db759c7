"""The grouped programme under the 2-norm and the ∞-norm, for one block and no walls.

With the groups' shares w and means ξ̄, and the dual norm ‖·‖*:

    minimise  λε + Σ w·cost
    where     cost ≥ αⱼ(x)'ξ̄ + bⱼ(x)  and  λ ≥ ‖αⱼ(x)‖*,  for each piece j

It is built afresh for each solve. What carries over is the partition, which keeps it small.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.errors import IllScaledError
from onda_core.model.ball import Ball
from onda_core.model.blocks import Blocks
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.feasible import FeasibleSet
from onda_core.solvers.cones import minimise_in_cones
from onda_core.solvers.piecewise.units import Units

_ON_BOUND = 1e-8
"""An interior-point method ends about this far from the bounds that hold."""


class ConeProgramme:
    units: Units

    def __init__(self, cost: PiecewiseCost, feasible: FeasibleSet) -> None:
        self._cost, self._feasible = cost, feasible
        self._counts = np.zeros(0)

    @property
    def groups(self) -> int:
        return len(self._counts)

    def reset(self, spread: Vector, x: Vector) -> None:
        self.units = Units(self._cost, self._feasible, spread, x)
        self._means, self._counts = np.zeros((0, len(spread))), np.zeros(0)

    def centre_on(self, ball: Ball) -> None:
        self._ball = ball

    def add_groups(self, blocks: Indices, means: Matrix, counts: Vector) -> Indices:
        self._means, self._counts = np.vstack([self._means, means]), np.append(self._counts, counts)
        return np.arange(self.groups - len(counts), self.groups)

    def retire(self, slots: Indices) -> None:
        self._counts[slots] = 0.0

    def solve(self) -> Generator[None, None, tuple[Vector, float]]:
        """(x, λ) and a lower bound; or, with the bound -inf, a direction of endless descent."""
        cost, units, live = self._cost, self.units, np.flatnonzero(self._counts)
        limits, _ = self._feasible.limits.in_units(units.x)
        model, weights = Blocks(), self._counts[live] / self._ball.total
        x, premium = model.columns(len(units.x)), model.columns()
        pieces, group_costs = model.columns(*cost.offsets.shape), model.columns(len(live))
        within = model.rows(len(limits.lower))
        definitions, above = model.rows(*pieces.shape), model.rows(len(live), cost.pieces)

        model.put_matrix(within, x, np.vstack([np.eye(len(x)), limits.rows]))
        in_units = -cost.affine[..., :-1].reshape(pieces.size, -1) * units.x
        model.put_matrix(definitions, x, in_units / np.tile(units.piece, cost.pieces)[:, None])
        model.put(definitions, pieces, 1.0)
        points = np.column_stack([self._means[live] / units.spread, np.ones(len(live))])
        model.put(above[..., None], pieces, points[:, None])
        model.put(above, group_costs[:, None], -1.0)
        cones = self._limit_premium(model, premium, pieces[:, :-1])

        matrix, objective = model.matrix(), np.zeros(model.width)
        objective[premium], objective[group_costs] = 1.0, weights
        lower, upper = np.full(model.height, -np.inf), np.zeros(model.height)
        lower[within], upper[within] = limits.lower, limits.upper
        lower[definitions] = upper[definitions] = cost.offsets / units.piece
        upper[cones] = np.inf
        yield None
        found = minimise_in_cones(objective, matrix, lower, upper, cones)
        if found is None:
            raise IllScaledError
        decision = found.x[x] * units.x
        if found.lower > -np.inf:
            self._shares = np.zeros((self.groups, cost.pieces))
            self._shares[live] = found.multipliers[above] / weights[:, None]
            for bound in (self._feasible.lower, self._feasible.upper):
                decision = np.where(np.abs(decision - bound) < _ON_BOUND * units.x, bound, decision)
            self._found = decision
        return np.append(decision, 0.0), found.lower * units.objective

    def _limit_premium(self, model: Blocks, premium: Indices, slopes: Indices) -> Any:
        """Hold the premium λε above ε‖αⱼ‖*. Returns the rows that form cones."""
        (count, m), reach = slopes.shape, self._ball.radius / self.units.spread
        if self._ball.metric.order == 2:
            cones = model.rows(count, 1 + m)
            model.put(cones[:, 0], premium, 1.0)
            model.put(cones[:, 1:], slopes, reach)
            return cones
        sizes, sums, sides = model.columns(count, m), model.rows(count), model.rows(2, count, m)
        model.put(sides, slopes, np.array([reach, -reach])[:, None])
        model.put(sides, sizes, -1.0)
        model.put(sums[:, None], sizes, 1.0)
        model.put(sums, premium, -1.0)
        return np.zeros((0, 0), np.int64)

    def multipliers(self) -> tuple[Matrix, Cube]:
        """How each slot's mass splits among the pieces, and the transport for each piece.

        The whole radius goes up the steepest piece, along its steepest direction.
        """
        slopes, metric = self._cost.coefficients(self._found)[:, :-1], self._ball.metric
        steepness = metric.steepness(slopes)
        piece, shift = steepness.argmax(), np.zeros(slopes.shape)
        if steepness[piece]:
            along = (
                slopes[piece] / steepness[piece] if metric.order == 2 else np.sign(slopes[piece])
            )
            shift[piece] = self._ball.radius * along
        shares = np.where(self._shares > 1e-7, self._shares, 0.0)
        shares[~shares.any(axis=1), 0] = 1.0
        return shares, np.array([shift, -shift]).clip(0.0)
