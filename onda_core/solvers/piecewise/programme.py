"""The live model: minimise the first risk, while each other one stays within its limit.

Every risk is written as n times its mean, so that a new sample changes no group that is already
there. The model's first columns are the variables, a threshold for each risk, and a column that is
fixed at 1. Its first rows are the limits. The rules and the premiums follow, and then the groups.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from highspy import HighsModelStatus, MatrixFormat
from scipy import sparse

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import IllScaledError, InfeasibleError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.blocks import Blocks
from onda_core.model.feasible import FeasibleSet
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.limits import Risk
from onda_core.model.programmes import accepted, is_infeasible, new_highs, run_in_bursts
from onda_core.solvers.cones import minimise_in_cones
from onda_core.solvers.piecewise.premium import Premium
from onda_core.solvers.piecewise.template import Template
from onda_core.solvers.piecewise.units import Units

_UNBOUNDED = (HighsModelStatus.kUnbounded, HighsModelStatus.kUnboundedOrInfeasible)


class Found(NamedTuple):
    """A solution of the programme; or, with a ``lower`` of -inf, a ray of endless descent."""

    variables: Vector
    thresholds: Vector
    lower: float
    """A lower bound on the least risk that the limits allow."""
    limit_prices: Vector
    """How much the least risk would fall for one more unit of each limit."""


class _Frame(NamedTuple):
    """The part of the model that does not depend on the atoms."""

    matrix: sparse.csr_array
    column_bounds: Matrix
    row_bounds: Matrix
    premiums: list[Premium | None]
    """None for a risk whose steepest slope is a known number."""

    @property
    def cones(self) -> list[Indices]:
        return [cone for premium in self.premiums if premium for cone in premium.cones]


class Programme:
    """A HiGHS model that keeps its basis as groups come and go, and as its numbers change."""

    _charged: Indices
    """For each slot, the column that its group is charged for."""

    def __init__(
        self, risks: Sequence[Risk], feasible: FeasibleSet, ball: Ball, units: Units
    ) -> None:
        self.units, self.metric = units, ball.metric
        self._risks, self._risk_units = risks, units.risks
        self._column_units = np.concatenate([units.variables, self._risk_units, [1.0]])
        self._nudge = np.append(units.nudge, np.zeros(len(risks) + 1))
        self._limit_scale = ball.total**-0.5  # keeps a limit's row near 1, though it is a sum
        self.template = Template(risks, self._column_units, units.terms)
        self._frame = self._frame_for(risks, feasible)
        self._load_frame()

    def revise(self, risks: Sequence[Risk], feasible: FeasibleSet, variables: int) -> bool:
        """Take other coefficients and right-hand sides, and keep the groups and the basis.

        Returns False, and changes nothing, if the new model would have another shape.
        """
        counts = [risk.terms.count for risk in risks]
        if variables != len(self.units.variables) or counts != list(map(len, self.units.terms)):
            return False
        template = Template(risks, self._column_units, self.units.terms)
        old, new = self._frame, self._frame_for(risks, feasible)
        if not template.has_the_shape_of(self.template) or new.matrix.shape != old.matrix.shape:
            return False
        has_same_rows = (
            template.has_the_rows_of(self.template) and not (new.matrix != old.matrix).nnz
        )
        self._risks, self.template, self._frame = risks, template, new
        if has_same_rows:
            height, width = new.matrix.shape
            self._highs.changeColsBounds(
                width, np.arange(width, dtype=np.int32), *new.column_bounds
            )
            self._highs.changeRowsBounds(height, np.arange(height, dtype=np.int32), *new.row_bounds)
            return True

        # HiGHS changes a matrix only entry by entry, so loading it again is quicker.
        basis, added, retired = self._highs.getBasis(), self._added, self._retired
        self._load_frame()
        if added:
            self.add_groups(*map(np.concatenate, zip(*added, strict=True)))
        if retired:
            self.retire(*map(np.concatenate, zip(*retired, strict=True)))
        if basis.valid:
            self._highs.setBasis(basis)
        return True

    def centre_on(self, ball: Ball, radii: Vector, room: Vector) -> None:
        """Set what depends on the ball as a whole. Each limit is kept with this much ``room``."""
        mean = np.append(ball.weights @ ball.points, 1.0)
        self._total, self._room = ball.total, room
        for number, risk in enumerate(self._risks):
            base, unit = self.template.bases[number], self._risk_units[number]
            weights = np.zeros(len(self._column_units))
            weights += np.bincount(base.variable, base.value * mean[base.column], len(weights))
            reach = radii[number] / (risk.tail or 1.0) / unit
            if premium := self._frame.premiums[number]:
                charge = reach * premium.unit * ball.total
                self._charge(number, np.array([premium.price]), np.array([charge]))
            elif reach:
                weights[ONE] += reach * risk.terms.lipschitz(self._column_units, self.metric)
            if number:
                weights[ONE] -= (risk.at_most - room[number - 1]) / unit
            weights = weights * ball.total + (0.0 if number else self._nudge)

            changed = np.flatnonzero(weights != self._weights[number])
            self._charge(number, changed, weights[changed])
            self._weights[number] = weights

    def add_groups(self, blocks: Indices, totals: Matrix) -> Indices:
        """Add groups, each with the sums of its block's columns and then its count of samples.

        Returns their slots, which count the groups in the order of their coming.
        """
        template, counts = self.template, totals[:, -1]
        widths, risk = template.own_columns[blocks], template.risk_of[blocks]
        charged, width = widths.cumsum() - widths, int(widths.sum())
        charges = counts * template.charges[blocks]

        # A group of the first risk is charged in the objective, and any other in its limit's row.
        costs, of_a_limit = np.zeros(width), risk > 0
        costs[charged] = np.where(of_a_limit, 0.0, charges)
        starts = np.searchsorted(charged[of_a_limit], np.arange(width)).astype(np.int32)
        rows, values = (risk[of_a_limit] - 1).astype(np.int32), charges[of_a_limit]
        charged += self._highs.getNumCol()
        bounds = np.zeros(width), np.full(width, np.inf)
        entries = len(rows), starts, rows, self._limit_scale * values
        accepted(self._highs.addCols(width, costs, *bounds, *entries))

        new = template.rows(blocks, totals / counts[:, None], charged)
        self._add_rows(np.full(len(new.starts), -np.inf), np.zeros(len(new.starts)), *new)
        self._added.append((blocks, totals))
        self._charged = np.append(self._charged, charged)
        return np.arange(len(self._charged) - len(blocks), len(self._charged))

    def retire(self, blocks: Indices, slots: Indices) -> None:
        """Stop charging these groups. They then bind nothing; deleting would lose the basis."""
        risks = self.template.risk_of[blocks]
        for number in np.unique(risks).tolist():
            columns = self._charged[slots[risks == number]]
            self._charge(number, columns, np.zeros(len(columns)))
        self._retired.append((blocks, slots))

    @property
    def slots(self) -> int:
        """The number of groups that have been added, retired or not."""
        return len(self._charged)

    def solve(self) -> Generator[None, None, Found]:
        """Solve in short steps, or raise ``InfeasibleError`` if the limits leave no decision."""
        if self._frame.cones:
            values, objective, self._multipliers = self._solve_in_cones()
        else:
            values, objective, self._multipliers = yield from self._solve_linear()
        first = values[: len(self._column_units)]
        variables, thresholds = np.split((first * self._column_units)[:-1], [-len(self._risks)])
        sizes, limits = self._risk_units, len(self._risks) - 1
        prices = np.array(self._multipliers[:limits]) * self._limit_scale * sizes[0] / sizes[1:]
        prices = np.abs(prices)  # the two solvers differ in their signs
        lower = (objective - self._nudge @ first) * sizes[0] / self._total
        lower -= 10 * self.units.unresolved
        return Found(variables, thresholds, float(lower - prices @ self._room), prices)

    def shares(self) -> Matrix:
        """Return how the last solution divides each slot's mass among the pieces of its maximum.

        These are the multipliers of the group's rows. They mean this for the first risk only.
        """
        blocks, totals = map(np.concatenate, zip(*self._added, strict=True))
        heights = self.template.own_rows[blocks]
        multipliers = np.abs(self._multipliers[self._frame.matrix.shape[0] :][: heights.sum()])
        charges = totals[:, -1] * self.template.charges[blocks]
        later = np.zeros((len(blocks), heights.max()))
        later[np.arange(later.shape[1]) < heights[:, None]] = multipliers
        later = np.clip(later / charges[:, None], 0.0, 1.0)
        shares = np.column_stack([1 - later.sum(axis=1), later])
        return np.where(shares > (1e-7 if self._frame.cones else 1e-12), shares, 0.0)

    def _frame_for(self, risks: Sequence[Risk], feasible: FeasibleSet) -> _Frame:
        model, size, units = Blocks(), len(feasible.lower), self._column_units
        rules, _ = feasible.limits.in_units(units[:size])
        x, excesses = np.split(model.columns(len(self.units.variables)), [size])
        thresholds, one = model.columns(len(risks)), model.columns()
        model.rows(len(risks) - 1)  # the limits, which ``centre_on`` and the groups fill in
        rule_rows = model.rows(len(rules.rows))
        model.put_matrix(rule_rows, x, rules.rows)
        premiums = [
            None if risk.terms.has_fixed_slopes else Premium(model, risk.terms, self.metric, units)
            for risk in risks
        ]

        columns = np.array([np.full(model.width, -np.inf), np.full(model.width, np.inf)])
        columns[:, x] = rules.lower[:size], rules.upper[:size]
        columns[:, one] = 1.0
        columns[:, thresholds[[not risk.tail for risk in risks]]] = 0.0
        columns[0, excesses] = 0.0
        columns[0, [premium.price for premium in premiums if premium]] = 0.0
        rows = np.array([np.full(model.height, -np.inf), np.zeros(model.height)])
        rows[:, rule_rows] = rules.lower[size:], rules.upper[size:]
        frame = _Frame(model.matrix(), columns, rows, premiums)
        for cone in frame.cones:
            rows[1, cone] = np.inf
        return frame

    def _load_frame(self) -> None:
        """Begin a model with no groups."""
        matrix, column_bounds, (lower, upper), _ = self._frame
        self._highs = new_highs()
        # Exact edge weights would be worked out again after every change to the model.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        accepted(self._highs.addVars(matrix.shape[1], *column_bounds))
        self._add_rows(lower, upper, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._weights = np.zeros((len(self._risks), len(self._column_units)))
        self._charged = np.zeros(0, np.int64)
        self._added: list[tuple[Indices, Matrix]] = []
        self._retired: list[tuple[Indices, Indices]] = []

    def _solve_linear(self) -> Generator[None, None, tuple[Vector, float, Sequence[float]]]:
        """Return the first columns' values, the objective, and the rows' multipliers."""
        highs, limits = self._highs, len(self._risks) - 1
        for scaling in (0, 2):  # a second try starts afresh, with HiGHS's own scaling
            highs.setOptionValue("simplex_scale_strategy", scaling)
            yield from run_in_bursts(highs)
            status = highs.getModelStatus()
            if status == HighsModelStatus.kOptimal:
                found = highs.getSolution()
                values = np.array(found.col_value[: len(self._column_units)])
                return values, highs.getObjectiveValue(), found.row_dual
            if limits and status not in _UNBOUNDED and is_infeasible(highs):
                raise InfeasibleError
            if status in _UNBOUNDED:
                if not highs.getNumNz():  # HiGHS gives no ray then, and no group can bar one
                    raise UnboundedError
                _, exists, ray = highs.getPrimalRay()
                if exists and ray.any():
                    return ray / np.abs(ray).max(), -np.inf, [0.0] * limits
            highs.clearSolver()
        raise IllScaledError

    def _solve_in_cones(self) -> tuple[Vector, float, Sequence[float]]:
        """Do the same with Clarabel, from nothing. HiGHS then only keeps the model."""
        model = self._highs.getLp()
        entries, shape = model.a_matrix_, (model.num_row_, model.num_col_)
        kind = sparse.csc_array if entries.format_ == MatrixFormat.kColwise else sparse.csr_array
        rows = sparse.csr_array(kind((entries.value_, entries.index_, entries.start_), shape))
        found = minimise_in_cones(
            np.array(model.col_cost_) / self._total,
            sparse.vstack([rows, sparse.eye_array(shape[1], format="csr")]),
            np.append(model.row_lower_, model.col_lower_),
            np.append(model.row_upper_, model.col_upper_),
            self._frame.cones,
        )
        if found is None:
            raise InfeasibleError if len(self._risks) > 1 else IllScaledError
        return found.x, found.lower * self._total, (found.multipliers * self._total).tolist()

    def _charge(self, risk: int, columns: Indices, weights: Vector) -> None:
        """Set the columns' weights in the objective, or for a later risk in its limit's row."""
        if not risk:
            self._highs.changeColsCost(len(columns), columns.astype(np.int32), weights)
            return
        for column, weight in zip(columns.tolist(), weights.tolist(), strict=True):
            self._highs.changeCoeff(risk - 1, column, weight * self._limit_scale)

    def _add_rows(
        self, lower: Vector, upper: Vector, starts: Indices, columns: Indices, values: Vector
    ) -> None:
        entries = starts.astype(np.int32), columns.astype(np.int32), values
        accepted(self._highs.addRows(len(lower), lower, upper, len(values), *entries))
