"""The linear programme for a piecewise cost, over groups of atoms that stand at their means.

To ``formulation`` it adds one *surplus* for each group: how far the highest piece lies above the
first. With n samples, and the count c of each group:

    minimise  n·λε + n·(first priced piece at the mean) + Σ c·surplus
    where     surplus ≥ 0,  surplus ≥ (difference j at the group's mean)
"""

from collections.abc import Generator
from typing import Any

import numpy as np
from highspy import HighsModelStatus

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.errors import IllScaledError
from onda_core.model.ball import Ball, Box
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.feasible import FeasibleSet
from onda_core.model.programmes import accepted, new_highs, run_in_bursts
from onda_core.solvers.piecewise.formulation import Formulation
from onda_core.solvers.piecewise.units import Units

_FAR = 1e8
"""A wall this many times the data's size away is treated as open."""
_UNBOUNDED = (HighsModelStatus.kUnbounded, HighsModelStatus.kUnboundedOrInfeasible)


class GroupedProgramme:
    """A live HiGHS model, in ``units``. It only ever grows."""

    units: Units

    def __init__(self, cost: PiecewiseCost, feasible: FeasibleSet, support: Box) -> None:
        self._cost, self._feasible, self._support = cost, feasible, support
        self._form = Formulation(cost, feasible, support)
        self._first_surplus_row, self._first_surplus = self._form.matrix.shape
        self._highs = new_highs()
        # Exact edge weights would be recomputed after every change to the model.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self.groups = 0

    def reset(self, spread: Vector, x: Vector) -> None:
        """Drop all groups, and choose units for data of size ``spread`` and decisions near x."""
        self.units, self.groups = Units(self._cost, self._feasible, spread, x), 0
        distances = np.abs([self._support.upper, self._support.lower])[:, None] / spread
        is_open = np.broadcast_to(distances > _FAR, self._form.excess.shape)
        self._highs.clearModel()
        self._load_columns(distances, is_open)
        self._load_rows(is_open)
        self._set_costs(self._form.x, self.units.nudge)

    def _load_columns(self, distances: Cube, is_open: Any) -> None:
        form, units = self._form, self.units
        self._column_units = unit = np.empty(self._first_surplus)
        lower, upper = np.zeros(len(unit)), np.full(len(unit), np.inf)

        unit[form.x] = units.x
        lower[form.x] = self._feasible.lower / units.x
        upper[form.x] = self._feasible.upper / units.x
        unit[form.price] = units.slopes.max()
        # An excess is multiplied by its wall's distance, so it is smaller by that much.
        unit[form.excess] = units.slopes / np.where(is_open, 1.0, np.maximum(distances, 1.0))
        upper[form.excess[is_open]] = 0.0
        unit[form.priced], lower[form.priced] = units.piece, -np.inf
        accepted(self._highs.addVars(len(unit), lower, upper))

    def _load_rows(self, is_open: Any) -> None:
        form, units, offsets = self._form, self.units, self._cost.offsets
        self._row_units = unit = np.empty(self._first_surplus_row)
        lower, upper = np.full(len(unit), -np.inf), np.empty(len(unit))

        unit[form.definitions] = units.piece
        lower[form.definitions] = upper[form.definitions] = offsets
        slopes = offsets[:, : self._cost.dimension]
        unit[form.steepness], upper[form.steepness] = units.slopes, [-slopes, slopes]
        limits, rows = self._feasible.limits, slice(len(form.x), None)
        unit[form.limits] = limits.in_units(units.x)[1][rows]
        lower[form.limits], upper[form.limits] = limits.lower[rows], limits.upper[rows]

        matrix, column_units = form.matrix, self._column_units.copy()
        column_units[form.excess[is_open]] = 0.0
        values = matrix.data * column_units[matrix.indices] / unit.repeat(np.diff(matrix.indptr))
        self._add_rows(lower / unit, upper / unit, matrix.indptr[:-1], matrix.indices, values)

    def centre_on(self, ball: Ball) -> None:
        """Set the terms that depend on the ball as a whole."""
        columns = np.append(self._form.price, self._form.priced[0])
        mean, intercepts = ball.weights @ ball.points, np.ones(self._cost.blocks)
        per_sample = np.concatenate([[ball.radius], mean, intercepts]) * self._column_units[columns]
        self._total = ball.total
        self._set_costs(columns, ball.total * per_sample / self.units.objective)

    def add_groups(self, blocks: Indices, means: Matrix, counts: Vector) -> Indices:
        """Returns the slots of the new groups."""
        units, (number, width) = self.units, means.shape
        slots = self.groups + np.arange(number)
        self.groups += number
        accepted(self._highs.addVars(number, np.zeros(number), np.full(number, np.inf)))
        self._set_costs(
            self._first_surplus + slots, counts * units.blocks[blocks] / units.objective
        )

        # For each group and later piece: surplus - slopes·mean - intercept ≥ 0.
        coordinates, differences = blocks[:, None] * width + np.arange(width), self._form.priced[1:]
        slopes, intercept, surplus = slice(width), width, width + 1
        columns = np.empty((number, len(differences), width + 2), np.int64)
        values = np.empty(columns.shape)
        columns[..., slopes] = differences[:, coordinates].swapaxes(0, 1)
        values[..., slopes] = -(means / units.spread[coordinates])[:, None]
        columns[..., intercept] = differences[:, self._cost.dimension + blocks].T
        values[..., intercept] = -1.0
        columns[..., surplus], values[..., surplus] = self._first_surplus + slots[:, None], 1.0
        rows = number * len(differences)
        starts = np.arange(rows) * (width + 2)
        self._add_rows(np.zeros(rows), np.full(rows, np.inf), starts, columns, values)
        return slots

    def retire(self, slots: Indices) -> None:
        """A free surplus binds nothing, and unlike deleting its rows it keeps the basis."""
        self._set_costs(self._first_surplus + slots, np.zeros(len(slots)))

    def solve(self) -> Generator[None, None, tuple[Vector, float]]:
        """(x, λ) and the optimal value; or, with the value -inf, a direction of endless descent."""
        highs, wanted = self._highs, slice(self._form.price + 1)
        for scaling in (0, 2):  # a second try starts afresh, with HiGHS's own scaling
            highs.setOptionValue("simplex_scale_strategy", scaling)
            yield from run_in_bursts(highs)
            if highs.getModelStatus() == HighsModelStatus.kOptimal:
                found = np.array(highs.getSolution().col_value[wanted])
                return found * self._column_units[wanted], self._lower_bound(found[:-1])
            if highs.getModelStatus() in _UNBOUNDED:
                _, exists, ray = highs.getPrimalRay()
                if exists and ray[: self._cost.decision_size].any():
                    direction = ray[wanted] / np.abs(ray[wanted]).max()
                    return direction * self._column_units[wanted], -np.inf
            highs.clearSolver()
        raise IllScaledError

    def _lower_bound(self, scaled_x: Vector) -> float:
        units = self.units
        value = self._highs.getObjectiveValue() - float(units.nudge @ scaled_x)
        # Blocks too small for HiGHS's tolerances may not have been optimised at all.
        unresolved = units.blocks[units.blocks < 1e-8 * units.objective].sum()
        return value * units.objective / self._total - 10 * float(unresolved)

    def multipliers(self) -> tuple[Matrix, Cube]:
        """How each slot's mass splits among the pieces, and the transport for each piece."""
        duals = np.array(self._highs.getSolution().row_dual)
        masses = np.array(self._highs.getLp().col_cost_)[self._first_surplus :, None]
        later = duals[self._first_surplus_row :].reshape(self.groups, self._cost.pieces - 1)
        later = np.clip(later / np.where(masses > 0, masses, np.inf), 0.0, 1.0)
        shares = np.hstack([1 - later.sum(axis=1, keepdims=True), later])
        steepness = self._form.steepness
        transport = -duals[steepness] / self._row_units[steepness] * self.units.objective
        return np.where(shares > 1e-12, shares, 0.0), (transport / self._total).clip(0.0)

    def _set_costs(self, columns: Indices, costs: Vector) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs)

    def _add_rows(
        self, lower: Vector, upper: Vector, starts: Indices, columns: Indices, values: Vector
    ) -> None:
        entries = starts.astype(np.int32), columns.astype(np.int32).ravel(), values.ravel()
        accepted(self._highs.addRows(len(lower), lower, upper, values.size, *entries))
