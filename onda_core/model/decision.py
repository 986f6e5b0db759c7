"""The [decision] table."""

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import SpecError
from onda_core.model.costs.base import Cost
from onda_core.model.feasible import FeasibleSet
from onda_core.model.programmes import Polyhedron
from onda_core.table import Limit, Number, Numbers, Rows, Table, box, matrix, vector


class Decision(Table):
    """Bounds and linear constraints on x, named as in SciPy's ``linprog``, and a first guess."""

    lower: Limit = None
    upper: Limit = None
    A_ub: Rows | None = None
    b_ub: Numbers | None = None
    A_eq: Rows | None = None
    b_eq: Numbers | None = None
    initial: Number | Numbers | None = None

    def build(self, cost: Cost) -> tuple[FeasibleSet, Vector]:
        """The feasible set, with the cost's own constraints, and a point to start from."""
        d = cost.decision_size
        given = cost.default_lower if self.lower is None else self.lower
        lower = np.maximum(vector("decision.lower", given, d, -np.inf), cost.hard_lower)
        limits = Polyhedron(np.zeros((0, d)), *box("decision", lower, self.upper, d))
        names = []
        if cost.sums_to_one:
            limits = limits.with_rows(np.ones((1, d)), 1.0, 1.0)
            names.append("the cost's sum(x) = 1")
        for kind, rows, sides in (("ub", self.A_ub, self.b_ub), ("eq", self.A_eq, self.b_eq)):
            if (rows is None) != (sides is None):
                raise SpecError(f"decision.A_{kind} and decision.b_{kind} must be given together")
            if rows is not None:
                coefficients = matrix(f"decision.A_{kind}", rows, len(rows), d)
                side = vector(f"decision.b_{kind}", sides, len(rows))
                limits = limits.with_rows(coefficients, side if kind == "eq" else -np.inf, side)
                names += [f"decision.A_{kind} row {i + 1}" for i in range(len(rows))]
        start = self._start(FeasibleSet(limits, names), cost)
        for _ in cost.auxiliary:
            limits, start = limits.with_variables(), np.append(start, 0.0)
        return FeasibleSet(limits, names), start

    def _start(self, feasible: FeasibleSet, cost: Cost) -> Vector:
        guess = vector("decision.initial", self.initial, cost.decision_size)
        start = feasible.project(guess)
        if start is None:
            closest, conflict = feasible.least_violation()
            start = feasible.project(closest)
            if start is None:
                listed = " and ".join(conflict or feasible.names)
                raise SpecError(f"decision: infeasible; no x meets {listed}")
        if cost.barrier and start.min() <= 1e-12:
            start = feasible.deepest_positive()
            if start is None or start.min() <= 1e-12:
                raise SpecError(
                    "decision: the barrier needs every weight above 0, which the constraints "
                    "forbid; loosen them or set cost.barrier = 0"
                )
        return start
