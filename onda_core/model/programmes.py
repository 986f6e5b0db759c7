"""Small linear, integer and quadratic programmes, through HiGHS and DAQP."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import daqp
import highspy
import numpy as np
from scipy import sparse

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import IllScaledError

_DAQP_INFINITY = 1e30
_DAQP_EQUALITY = 5


class Polyhedron(NamedTuple):
    """lower ≤ (x, rows @ x) ≤ upper: the bounds on x come first."""

    rows: Matrix
    lower: Vector
    upper: Vector

    def image(self, x: Vector) -> Vector:
        return np.concatenate([x, self.rows @ x])

    def around(self, x: Vector) -> "Polyhedron":
        """The steps that may be taken from x."""
        image = self.image(x)
        return Polyhedron(self.rows, self.lower - image, self.upper - image)

    def with_variables(
        self, count: int = 1, lower: float = -np.inf, upper: float = np.inf
    ) -> "Polyhedron":
        size = self.rows.shape[1]
        return Polyhedron(
            np.hstack([self.rows, np.zeros((len(self.rows), count))]),
            np.concatenate([self.lower[:size], [lower] * count, self.lower[size:]]),
            np.concatenate([self.upper[:size], [upper] * count, self.upper[size:]]),
        )

    def with_rows(self, rows: Matrix, lower: Vector | float, upper: Vector | float) -> "Polyhedron":
        return Polyhedron(
            np.vstack([self.rows, rows]),
            np.append(self.lower, np.broadcast_to(lower, len(rows))),
            np.append(self.upper, np.broadcast_to(upper, len(rows))),
        )

    def in_units(self, units: Vector) -> tuple["Polyhedron", Vector]:
        """The same set for x / units, with rows of size 1; and what each limit was divided by."""
        rows = self.rows * units
        norms = np.abs(rows).max(axis=1, initial=0.0)
        norms[norms == 0] = 1.0
        divisors = np.concatenate([units, norms])
        scaled = Polyhedron(rows / norms[:, None], self.lower / divisors, self.upper / divisors)
        return scaled, divisors


class Solution(NamedTuple):
    x: Vector
    multipliers: Vector
    """One per limit of the polyhedron: positive at an upper limit, negative at a lower one."""


def minimise_quadratic(
    hessian: Matrix, gradient: Vector, within: Polyhedron, size: float
) -> Solution | None:
    """Minimise x'Hx/2 + g'x for H ≻ 0. ``size`` is the rough magnitude of that objective."""
    units = np.sqrt(size / hessian.diagonal())
    scaled, divisors = within.in_units(units)
    x, _, flag, info = daqp.solve(
        hessian * np.outer(units, units / size),
        gradient * units / size,
        scaled.rows,
        np.minimum(scaled.upper, _DAQP_INFINITY),
        np.maximum(scaled.lower, -_DAQP_INFINITY),
        np.where(within.lower == within.upper, _DAQP_EQUALITY, 0).astype(np.intc),
        primal_tol=1e-11,
    )
    if flag < 1 or not np.isfinite(x).all():
        return None
    return Solution(x * units, info["lam"] * size / divisors)


def new_highs() -> highspy.Highs:
    """A silent simplex solver with tight tolerances, for problems scaled to order 1."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def run_in_bursts(highs: highspy.Highs) -> Iterator[None]:
    burst = max(100, 4_000_000 // (1 + highs.getNumNz() + 10 * highs.getNumRow()))
    highs.setOptionValue("simplex_iteration_limit", burst)
    for _ in range(100 + 100 * highs.getNumRow() // burst):
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kIterationLimit:
            return
        yield None


def is_infeasible(highs: highspy.Highs) -> bool:
    """A second opinion, since at tight tolerances the dual simplex method often cannot say."""
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return True
    other, model = highspy.Highs(), highs.getLp()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("simplex_strategy", 4)  # the primal method
    model.col_cost_ = np.zeros(model.num_col_)
    other.passModel(model)
    other.run()
    return other.getModelStatus() == highspy.HighsModelStatus.kInfeasible


def minimise_linear(
    cost: Vector, within: Polyhedron, units: Vector, fineness: float = 1.0
) -> Solution | None:
    """Minimise c'x, or return None if no minimum is found. ``units`` is the rough size of x.

    Costs are told apart ``fineness`` times more finely than usual.
    """
    scaled, divisors = within.in_units(units)
    size = (float(np.abs(cost * units).max()) or 1.0) / fineness
    highs = new_highs()
    rows = sparse.csr_array(scaled.rows)
    if not _load(highs, cost * units / size, rows, scaled.lower, scaled.upper):
        return None
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    found = highs.getSolution()
    duals = np.concatenate([found.col_dual, found.row_dual])
    return Solution(np.array(found.col_value) * units, -duals * size / divisors)


def minimise_in_integers(
    cost: Vector, rows: Any, lower: Vector, upper: Vector, integers: Indices, nodes: int
) -> Vector | None:
    """A fair solution within so many ``nodes``, or None. The limits are as in ``Polyhedron``."""
    highs = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 0.5, "mip_max_nodes": nodes}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    if not _load(highs, cost, rows, lower, upper):
        return None
    highs.changeColsIntegrality(
        len(integers), integers.astype(np.int32), np.ones(len(integers), np.uint8)
    )
    highs.run()
    is_found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if is_found else None


def accepted(status: highspy.HighsStatus) -> None:
    """HiGHS refuses numbers that are too large, and would then solve what is left of the model."""
    if status == highspy.HighsStatus.kError:
        raise IllScaledError


def _load(highs: highspy.Highs, cost: Vector, rows: Any, lower: Vector, upper: Vector) -> bool:
    entries = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32), rows.data
    count = len(cost)
    return highspy.HighsStatus.kError not in (
        highs.addVars(count, lower[:count], upper[:count]),
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), cost),
        highs.addRows(rows.shape[0], lower[count:], upper[count:], rows.nnz, *entries),
    )
