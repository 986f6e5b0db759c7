"""The live model: minimise the first risk, while each other one stays within its limit.

Everything is n times its mean, so that a new sample changes no group that is already there.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from highspy import HighsModelStatus, MatrixFormat
from scipy import sparse

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import IllScaledError, InfeasibleError
from onda_core.model.ball import Ball
from onda_core.model.blocks import Blocks
from onda_core.model.feasible import FeasibleSet
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.limits import Risk
from onda_core.model.programmes import accepted, is_infeasible, new_highs, run_in_bursts
from onda_core.solvers.cones import minimise_in_cones
from onda_core.solvers.piecewise.units import tie_break
from onda_core.solvers.terms.premium import Premium
from onda_core.solvers.terms.template import Template

_UNBOUNDED = (HighsModelStatus.kUnbounded, HighsModelStatus.kUnboundedOrInfeasible)


class Found(NamedTuple):
    """With a ``lower`` of -inf, x and the thresholds are a direction of endless descent."""

    x: Vector
    thresholds: Vector
    lower: float
    prices: Vector
    """Of the limits."""


class Programme:
    def __init__(
        self, risks: Sequence[Risk], feasible: FeasibleSet, ball: Ball, spread: Vector, x: Vector
    ) -> None:
        """In units for data of the size ``spread``, and decisions near x."""
        self._risks, self._size, self.metric, self.spread = risks, len(x), ball.metric, spread
        self.units_of_x = units = _units_of_x(risks, feasible, spread, x)
        sizes = [_positive(risk.terms.magnitudes(units, spread)) for risk in risks]
        self.natural = float(sizes[0].sum())
        self._sizes = np.array([size.max() for size in sizes])
        self._units = np.concatenate([units, self._sizes, [1.0]])
        self._row_scale = ball.total**-0.5
        self.template = Template(risks, self._units, sizes)
        self._nudge = np.zeros(len(self._units))
        self._nudge[: len(x)] = tie_break(len(x)) * np.isfinite(feasible.lower)
        self._highs = new_highs()
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._load(feasible)

    def _load(self, feasible: FeasibleSet) -> None:
        model, size, risks = Blocks(), self._size, self._risks
        limits, _ = feasible.limits.in_units(self._units[:size])
        x, thresholds, one = model.columns(size), model.columns(len(risks)), model.columns()
        model.rows(len(risks) - 1)
        within = model.rows(len(limits.rows))
        model.put_matrix(within, x, limits.rows)
        self._premiums = [
            None
            if risk.terms.has_fixed_slopes
            else Premium(model, risk.terms, self.metric, self._units)
            for risk in risks
        ]
        self._cones = [cone for premium in self._premiums if premium for cone in premium.cones]
        lower, upper = np.full(model.width, -np.inf), np.full(model.width, np.inf)
        lower[x], upper[x], lower[one], upper[one] = limits.lower[:size], limits.upper[:size], 1, 1
        unused = thresholds[[not risk.tail for risk in risks]]
        lower[unused] = upper[unused] = 0.0
        lower[[premium.price for premium in self._premiums if premium]] = 0.0
        accepted(self._highs.addVars(model.width, lower, upper))
        lower, upper = np.full(model.height, -np.inf), np.zeros(model.height)
        lower[within], upper[within] = limits.lower[size:], limits.upper[size:]
        for cone in self._cones:
            upper[cone] = np.inf
        matrix = model.matrix()
        self._add_rows(lower, upper, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._weights = np.zeros((len(risks), len(self._units)))

    def centre_on(self, ball: Ball, radii: Vector, room: Vector) -> None:
        """Set what depends on the ball as a whole. Each limit is kept with this ``room``."""
        mean, self._total = np.append(ball.weights @ ball.points, 1.0), ball.total
        self._room = room
        for f, (risk, base) in enumerate(zip(self._risks, self.template.bases, strict=True)):
            values = base.value * mean[base.column]
            weights = np.bincount(base.variable, values, len(self._units)).astype(float)
            reach = radii[f] / (risk.tail or 1.0) / self._sizes[f]
            if premium := self._premiums[f]:
                self._set(
                    f, np.array([premium.price]), np.array([reach * premium.unit * ball.total])
                )
            elif reach:
                weights[ONE] += reach * risk.terms.lipschitz(self._units, self.metric)
            weights[ONE] -= (risk.at_most - room[f - 1]) / self._sizes[f] if f else 0.0
            weights = weights * ball.total + (0.0 if f else self._nudge)
            changed = np.flatnonzero(weights != self._weights[f])
            self._set(f, changed, weights[changed])
            self._weights[f] = weights

    def add_groups(self, units: Indices, totals: Matrix) -> Indices:
        """Each has the sums of its unit's columns, and then its count. Returns the columns that
        are charged."""
        template, counts = self.template, totals[:, -1]
        own, risk = template.own_columns[units], template.risk_of[units]
        charged, width = own.cumsum() - own, int(own.sum())
        costs, weights = np.zeros(width), counts * template.charges[units]
        costs[charged] = weights * (risk == 0)
        starts = np.searchsorted(charged[risk > 0], np.arange(width)).astype(np.int32)
        rows, values = (risk[risk > 0] - 1).astype(np.int32), self._row_scale * weights[risk > 0]
        charged += self._highs.getNumCol()
        bounds = np.zeros(width), np.full(width, np.inf)
        accepted(self._highs.addCols(width, costs, *bounds, len(rows), starts, rows, values))
        found = template.rows(units, totals / counts[:, None], charged)
        self._add_rows(np.full(len(found.starts), -np.inf), np.zeros(len(found.starts)), *found)
        return charged

    def retire(self, units: Indices, charged: Indices) -> None:
        """A column that is not charged binds nothing, and unlike deleting it keeps the basis."""
        risks = self.template.risk_of[units]
        for f in np.unique(risks).tolist():
            self._set(f, own := charged[risks == f], np.zeros(len(own)))

    def solve(self) -> Generator[None, None, Found]:
        values, objective, duals = self._in_cones() if self._cones else (yield from self._linear())
        first = values[: len(self._units)]
        x, thresholds = np.split((first * self._units)[:-1], [self._size])
        prices = duals[: len(self._risks) - 1] * self._row_scale * self._sizes[0] / self._sizes[1:]
        lower = (objective - self._nudge @ first) * self._sizes[0] / self._total
        return Found(x, thresholds, float(lower - prices @ self._room), prices.clip(0) + 0.0)

    def _linear(self) -> Generator[None, None, tuple[Vector, float, Vector]]:
        highs, limits = self._highs, len(self._risks) - 1
        for scaling in (0, 2):  # a second try starts afresh, with HiGHS's own scaling
            highs.setOptionValue("simplex_scale_strategy", scaling)
            yield from run_in_bursts(highs)
            status = highs.getModelStatus()
            if status == HighsModelStatus.kOptimal:
                found = highs.getSolution()
                values = np.array(found.col_value[: len(self._units)])
                duals = -np.array(found.row_dual[:limits]) if limits else np.zeros(0)
                return values, highs.getObjectiveValue(), duals
            if limits and status not in _UNBOUNDED and is_infeasible(highs):
                raise InfeasibleError
            if status in _UNBOUNDED:
                _, exists, ray = highs.getPrimalRay()
                if exists and ray.any():
                    return ray / np.abs(ray).max(), -np.inf, np.zeros(limits)
            highs.clearSolver()
        raise IllScaledError

    def _in_cones(self) -> tuple[Vector, float, Vector]:
        """HiGHS only keeps the model. Clarabel solves it, from nothing."""
        model = self._highs.getLp()
        entries, shape = model.a_matrix_, (model.num_row_, model.num_col_)
        kind = sparse.csc_array if entries.format_ == MatrixFormat.kColwise else sparse.csr_array
        rows = sparse.csr_array(kind((entries.value_, entries.index_, entries.start_), shape))
        found = minimise_in_cones(
            np.array(model.col_cost_) / self._total,
            sparse.vstack([rows, sparse.eye_array(shape[1], format="csr")]),
            np.append(model.row_lower_, model.col_lower_),
            np.append(model.row_upper_, model.col_upper_),
            self._cones,
        )
        if found is None:
            raise InfeasibleError if len(self._risks) > 1 else IllScaledError
        return found.x, found.lower * self._total, found.multipliers * self._total

    def _set(self, risk: int, columns: Indices, weights: Vector) -> None:
        if not risk:
            self._highs.changeColsCost(len(columns), columns.astype(np.int32), weights)
            return
        for column, weight in zip(columns.tolist(), weights.tolist(), strict=True):
            self._highs.changeCoeff(risk - 1, column, weight * self._row_scale)

    def _add_rows(
        self, lower: Vector, upper: Vector, starts: Indices, columns: Indices, values: Vector
    ) -> None:
        entries = starts.astype(np.int32), columns.astype(np.int32), values
        accepted(self._highs.addRows(len(lower), lower, upper, len(values), *entries))


def _positive(sizes: Vector) -> Vector:
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _units_of_x(risks: Sequence[Risk], feasible: FeasibleSet, spread: Vector, x: Vector) -> Vector:
    """As large as it takes to match the rest of some maximum, but no larger than its bounds."""
    extent = np.maximum(np.abs(feasible.lower), np.abs(feasible.upper))
    known = np.maximum(np.abs(x), np.minimum(extent, feasible.magnitude)) * np.isfinite(extent)
    known = np.maximum(known, np.abs(x))
    matching = np.full(len(x), np.inf)
    for risk in risks:
        terms = risk.terms
        piece, column, variable, value = terms.entries.where(terms.entries.variable != ONE)
        rest = terms.magnitudes(known, spread)
        rest[0] = max(rest[0], abs(risk.at_most) if risk.at_most < np.inf else 0.0)
        ratios = rest[terms.term_of[piece]] / np.abs(value * np.append(spread, 1.0)[column])
        counts = (ratios > 0) & ((piece > 0) | (terms.count == 1))
        np.minimum.at(matching, variable[counts], ratios[counts])
    matching[np.isinf(matching)] = feasible.magnitude
    return _positive(np.maximum(np.minimum(matching, extent), np.abs(x)))
