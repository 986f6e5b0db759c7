"""The linear programme for a piecewise cost, over groups of atoms that stand at their means.

Its variables are x, the price λ, the slopes p and q in excess of λ upward and downward, the
priced pieces (the first, then each other's difference from it), and one excess u per group:

    minimise  λε + (first piece at the mean) + Σ weight·u
    where     u ≥ 0,  u ≥ (difference j at the group's mean),  ±slope - λ ≤ p, q

p and q belong to pieces, not to samples, so the programme's size does not depend on n.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
from highspy import HighsModelStatus, HighsStatus

from onda_core.ambiguity.ball import Ball, Box
from onda_core.arrays import Indices, Matrix, Vector
from onda_core.costs.piecewise import PiecewiseCost
from onda_core.decide.feasible import FeasibleSet
from onda_core.decide.programme_rows import fixed_rows
from onda_core.decide.programmes import new_highs
from onda_core.errors import SolverError

_FAR = 1e8
"""A wall this many times the data's size away is treated as open."""
_TIE_BREAK = 1e-8
"""A nudge, far below one sample's weight, so that warm and cold solves pick the same optimum."""
_ILL_SCALED = "the samples or coefficients span too many orders of magnitude; look for an outlier"
_UNBOUNDED = (HighsModelStatus.kUnbounded, HighsModelStatus.kUnboundedOrInfeasible)


class GroupedProgramme:
    """A live HiGHS model, in units that make every quantity about 1. It only ever grows."""

    def __init__(self, cost: PiecewiseCost, feasible: FeasibleSet, support: Box) -> None:
        self._cost, self._feasible, self._support = cost, feasible, support
        self._highs = new_highs()
        # Exact edge weights would be recomputed after every change to the model.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._size = cost.linear.shape[1]
        self._moves = cost.pieces * cost.dimension
        self._first_piece = self._size + 1 + 2 * self._moves
        self._matrix = fixed_rows(cost, feasible, support)
        self._magnitudes = abs(cost.linear).tocoo()
        self._first_group_row, self._first_group = self._matrix.shape
        self.groups = 0

    def reset(self, spread: Vector, x: Vector) -> None:
        """Drop all groups, and choose units for data of size ``spread`` and decisions near x."""
        cost, matrix, size = self._cost, self._matrix, self._size
        self.spread, self.groups = spread, 0
        self.block_sizes = self._block_sizes(x)
        self._unit = float(self.block_sizes.max())
        slope_units = self.block_sizes.repeat(cost.dimension // cost.blocks) / spread
        piece_units = np.tile(np.append(slope_units, self.block_sizes), cost.pieces)
        move_units = np.tile(slope_units, 2 * cost.pieces)
        x_units, stakes = self._decision_units(piece_units)
        limits, divisors = self._feasible.limits.in_units(x_units)
        sides = np.abs([self._support.upper, self._support.lower]) / spread
        distances = sides.repeat(cost.pieces, axis=0).ravel()
        is_open = distances > _FAR
        # p and q are multiplied by their wall's distance, so they are smaller by that much.
        excess_units = move_units / np.where(is_open, 1.0, np.maximum(distances, 1.0))
        self._units = np.r_[x_units, slope_units.max(), excess_units, piece_units]
        self._row_units = np.r_[piece_units, move_units, divisors[size:]]

        values = matrix.data * self._units[matrix.indices]
        values /= self._row_units.repeat(np.diff(matrix.indptr))
        values[np.isin(matrix.indices, size + 1 + np.flatnonzero(is_open))] = 0.0
        free, offsets = np.full(len(piece_units), np.inf), cost.offsets.ravel() / piece_units
        slopes = cost.offsets[:, : cost.dimension].ravel()
        self._highs.clearModel()
        self._highs.addVars(
            len(self._units),
            np.r_[limits.lower[:size], np.zeros(1 + 2 * self._moves), -free],
            np.r_[limits.upper[:size], np.inf, np.where(is_open, 0.0, np.inf), free],
        )
        self._add_rows(
            np.r_[offsets, np.full(2 * self._moves, -np.inf), limits.lower[size:]],
            np.r_[offsets, np.r_[-slopes, slopes] / move_units, limits.upper[size:]],
            matrix.indptr[:-1], matrix.indices, values,
        )  # fmt: skip
        # Only where the nudge cannot open a way to infinity; a threshold is bounded by its cost.
        nudged = np.isfinite(self._feasible.lower) | (np.arange(size) >= cost.decision_size)
        self._nudge = _TIE_BREAK * np.sqrt(np.linspace(1, 4, size)) * nudged * stakes
        self._set_costs(np.arange(size), self._nudge)

    def _decision_units(self, piece_units: Vector) -> tuple[Vector, Vector]:
        """The change in each x that moves a piece by one unit, and its block's relative size."""
        cost, entries = self._cost, self._magnitudes
        shares = self.block_sizes / self._unit
        row_shares = np.tile(
            np.append(shares.repeat(cost.dimension // cost.blocks), shares), cost.pieces
        )
        effects, stakes = np.zeros((2, self._size))
        np.maximum.at(effects, entries.col, entries.data / piece_units[entries.row])
        np.maximum.at(stakes, entries.col, row_shares[entries.row] * (entries.data > 0))
        unused = np.full(self._size, self._feasible.magnitude)
        return np.divide(1, effects, unused, where=effects > 0), stakes

    def centre_on(self, ball: Ball) -> None:
        """Set the terms that depend on the ball as a whole. The objective counts samples."""
        columns = np.r_[self._size, self._first_piece + np.arange(self._cost.offsets.shape[1])]
        per_sample = np.r_[ball.radius, ball.weights @ ball.points, np.ones(self._cost.blocks)]
        self._total = ball.total
        self._set_costs(columns, ball.total * per_sample * self._units[columns] / self._unit)

    def add_groups(self, blocks: Indices, means: Matrix, counts: Vector) -> Indices:
        """Returns the slots of the new groups."""
        cost, (number, width) = self._cost, means.shape
        slots = self.groups + np.arange(number)
        self.groups += number
        self._highs.addVars(number, np.zeros(number), np.full(number, np.inf))
        self._set_costs(self._first_group + slots, counts * self.block_sizes[blocks] / self._unit)
        coordinates = blocks[:, None] * width + np.arange(width)
        pieces = self._first_piece + cost.offsets.shape[1] * np.arange(1, cost.pieces)
        columns = np.empty((number, len(pieces), width + 2), np.int64)
        columns[:, :, :width] = coordinates[:, None] + pieces[:, None]
        columns[:, :, -2] = cost.dimension + blocks[:, None] + pieces
        columns[:, :, -1] = self._first_group + slots[:, None]
        values = np.empty(columns.shape)
        values[:, :, :width] = -(means / self.spread[coordinates])[:, None]
        values[:, :, width:] = -1.0, 1.0
        rows = number * len(pieces)
        starts = np.arange(rows) * (width + 2)
        self._add_rows(
            np.zeros(rows), np.full(rows, np.inf), starts, columns.ravel(), values.ravel()
        )
        return slots

    def retire(self, slots: Indices) -> None:
        """A free excess binds nothing, and unlike deleting its rows it keeps the basis."""
        self._set_costs(self._first_group + slots, np.zeros(len(slots)))

    def solve(self) -> Generator[None, None, tuple[Vector, float]]:
        """(x, λ) and the optimal value; or, with the value -inf, a direction of endless descent."""
        highs = self._highs
        burst = max(100, 4_000_000 // (highs.getNumNz() + 10 * highs.getNumRow()))
        highs.setOptionValue("simplex_iteration_limit", burst)
        for scaling in (0, 2):  # a second try starts afresh, with HiGHS's own scaling
            highs.setOptionValue("simplex_scale_strategy", scaling)
            for _ in range(100 + 100 * highs.getNumRow() // burst):
                highs.run()
                if highs.getModelStatus() != HighsModelStatus.kIterationLimit:
                    break
                yield None
            status, units = highs.getModelStatus(), self._units[: self._size + 1]
            if status == HighsModelStatus.kOptimal:
                found = np.array(highs.getSolution().col_value[: len(units)])
                value = highs.getObjectiveValue() - float(self._nudge @ found[:-1])
                # Blocks too small for HiGHS's tolerances may not have been optimised at all.
                unresolved = self.block_sizes[self.block_sizes < 1e-8 * self._unit].sum()
                return found * units, value * self._unit / self._total - 10 * float(unresolved)
            if status in _UNBOUNDED:
                _, exists, ray = highs.getPrimalRay()
                if exists and ray[: self._cost.decision_size].any():
                    return ray[: len(units)] / np.abs(ray[: len(units)]).max() * units, -np.inf
            highs.clearSolver()
        raise SolverError(_ILL_SCALED)

    def multipliers(self) -> tuple[Matrix, Matrix]:
        """How each slot's mass splits among the pieces, and the transport for each piece."""
        cost = self._cost
        duals = np.array(self._highs.getSolution().row_dual)
        weights = np.array(self._highs.getLp().col_cost_)[self._first_group :, None]
        later = duals[self._first_group_row :].reshape(self.groups, cost.pieces - 1)
        shares = np.clip(later / np.where(weights > 0, weights, np.inf), 0.0, 1.0)
        shares = np.hstack([1 - shares.sum(axis=1, keepdims=True), shares])
        moves = slice(cost.offsets.size, cost.offsets.size + 2 * self._moves)
        transport = -duals[moves] / self._row_units[moves] * self._unit / self._total
        return np.where(shares > 1e-12, shares, 0.0), transport.clip(0.0).reshape(
            2, cost.pieces, -1
        )

    def _block_sizes(self, x: Vector) -> Vector:
        cost, entries = self._cost, self._magnitudes
        # A variable that multiplies ξ has a size even while it is zero.
        multiplies = np.zeros(self._size)
        multiplies[entries.col[entries.row % cost.offsets.shape[1] < cost.dimension]] = 1e-4
        typical = np.maximum(np.abs(x), multiplies * self._feasible.magnitude)
        rows = np.abs(cost.offsets) + (entries @ typical).reshape(cost.offsets.shape)
        sloped = (rows[:, : cost.dimension] * self.spread).reshape(cost.pieces, cost.blocks, -1)
        sizes = (sloped.max(axis=2) + rows[:, cost.dimension :]).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def _set_costs(self, columns: Indices, costs: Vector) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs)

    def _add_rows(
        self, lower: Vector, upper: Vector, starts: Any, columns: Any, values: Vector
    ) -> None:
        status = self._highs.addRows(
            len(lower),
            lower,
            upper,
            len(values),
            starts.astype(np.int32),
            columns.astype(np.int32),
            values,
        )
        if status == HighsStatus.kError:
            raise SolverError(_ILL_SCALED)
