"""The [decision] table."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from onda_core.arrays import Matrix, Vector
from onda_core.errors import SpecError
from onda_core.model.costs.base import Cost
from onda_core.model.distance import Distance
from onda_core.model.feasible import FeasibleSet
from onda_core.model.programmes import Polyhedron
from onda_core.model.rounding import allowed_near
from onda_core.model.rules import Rule, read_rule, rules_in
from onda_core.model.whole import Whole
from onda_core.names import Names, entry_names, fold
from onda_core.table import (
    ByName,
    Count,
    Limit,
    Name,
    NonNegative,
    Number,
    Numbers,
    PerColumn,
    Table,
    box,
    matrix,
    vector,
)

_Rows = Annotated[list[Numbers | ByName[Number]], Field(min_length=1)]


class Decision(Table):
    """What the decision x may be, and a first guess.

    A value for each entry may be one number, a list, or a dict by name in which "*" is the rest.

    Parameters
    ----------
    names : list of str, optional
        The entries of x. By default they are the columns.
    lower, upper : float, list or dict, optional
        Bounds on each entry.
    A_ub, b_ub, A_eq, b_eq : array_like, optional
        The rules A_ub x ≤ b_ub and A_eq x = b_eq, as in SciPy's ``linprog``.
    initial : float, list or dict, optional
        Where to start. It is projected onto the rules.
    constraints : list of str, optional
        Linear rules in words, which may use the entries' names, constants and ``sum(x)``.
    budget : float, optional
        The sum of the entries. It is 1 for a portfolio, and otherwise free.
    gross : float, optional
        The most that the entries' sizes may sum to.
    step : float, list or dict, optional
        Each entry is a whole multiple of this, unless it is 0.
    max_holdings : int, optional
        The most entries that are not 0.
    min_holding : float, list or dict, optional
        The least size of an entry that is not 0.

    Examples
    --------
    >>> from onda_core import Assimilator, Decision, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> rules = Decision(constraints=["2*rye <= 50"], step=4)
    >>> onda = Assimilator(cost, decision=rules, columns=["rye"])
    >>> onda.add([[10], [20], [30]])
    >>> onda.solve().decision.tolist()
    [24.0]
    """

    names: Annotated[list[Name], Field(min_length=1)] | None = None
    lower: Limit = None
    upper: Limit = None
    A_ub: _Rows | None = None
    b_ub: Numbers | None = None
    A_eq: _Rows | None = None
    b_eq: Numbers | None = None
    initial: PerColumn[Number] | None = None
    constraints: list[Annotated[str, Field(max_length=500_000)]] | None = None
    budget: Number | None = None
    gross: NonNegative | None = None
    step: PerColumn[NonNegative] | None = None
    max_holdings: Count | None = None
    min_holding: PerColumn[NonNegative] | None = None

    @field_validator("constraints")
    @classmethod
    def _are_readable(cls, texts: list[str] | None) -> list[str] | None:
        for text in texts or ():
            read_rule(text)
        return texts

    @field_validator("names")
    @classmethod
    def _differ(cls, names: list[str] | None) -> list[str] | None:
        if names and (most := Counter(map(fold, names)).most_common(1)[0])[1] > 1:
            raise ValueError(f"decision.names has {most[0]!r} twice")
        return names

    def entry_names(self, columns: Names, size: int, dimension: int) -> Names:
        if self.names and len(self.names) != size:
            raise SpecError(
                f"decision.names has {len(self.names)} names, but the cost takes {size}"
            )
        own, theirs = (list(map(fold, names or ())) for names in (self.names, columns))
        if own != theirs and sorted(own) == sorted(theirs):  # x and sample are paired by place
            raise SpecError(
                "decision.names has the columns' names in another order; leave it out, or list "
                f"them as {', '.join(columns or ()):.200}"
            )
        return self.names or entry_names(columns, size, dimension)

    def named_key(self) -> str | None:
        if self.names:
            return None
        return "constraints" if self.constraints else super().named_key()

    def row_count(self) -> int:
        """Count the rules that tie entries together."""
        listed = sum(len(rows or ()) for rows in (self.A_ub, self.A_eq))
        written = sum(len(read_rule(text).signs) for text in self.constraints or ())
        return listed + written + (self.budget is not None) + (self.gross is not None)

    def build(
        self, cost: Cost, names: Names, constants: Mapping[str, Any] | None = None
    ) -> tuple[FeasibleSet, Vector]:
        """Return the feasible set, with the cost's own constraints, and a point to start from."""
        d, whole = cost.decision_size, self._whole(cost, names)
        lower, upper = self._bounds(cost, names, whole)
        budget = 1.0 if self.budget is None and cost.sums_to_one else self.budget
        if cost.sums_to_one and budget is not None and budget <= 0 and lower.min() >= 0:
            raise SpecError(
                f"decision.budget = {budget:g} needs short sales: set decision.lower below 0"
            )
        rows = list(self._rows(d, names, budget, constants or {}))
        labels, factors, low, high = map(list[Any], zip(*rows, strict=True)) if rows else [[]] * 4
        limits = Polyhedron(
            np.reshape(factors, (len(rows), d)), np.append(lower, low), np.append(upper, high)
        )
        gross = () if self.gross is None else (Distance("decision.gross", np.zeros(d), self.gross),)
        start = self._start(FeasibleSet(limits, labels, gross, whole), cost, names)
        for _ in cost.auxiliary:
            limits, start = limits.with_variables(), np.append(start, 0.0)
        return FeasibleSet(limits, labels, gross, whole, budget=budget), start

    def _bounds(self, cost: Cost, names: Names, whole: Whole | None) -> tuple[Vector, Vector]:
        d, given = cost.decision_size, cost.default_lower if self.lower is None else self.lower
        lower = vector("decision.lower", given, d, -np.inf, names, cost.default_lower)
        lower, upper = box("decision", np.maximum(lower, cost.hard_lower), self.upper, d, names)
        if whole is None:
            return lower, upper
        lower, upper = whole.tightened(lower, upper)
        if (lower > upper).any():
            i = int((lower > upper).argmax())
            raise SpecError(
                f"decision: no value of {names[i] if names else f'entry {i + 1}'} between its "
                f"bounds meets {' and '.join(whole.names)}"
            )
        return lower, upper

    def _whole(self, cost: Cost, names: Names) -> Whole | None:
        d = cost.decision_size
        step = vector("decision.step", self.step, d, names=names)
        least = vector("decision.min_holding", self.min_holding, d, names=names)
        most = min(self.max_holdings or d, d)
        used = {"step": step.any(), "min_holding": least.any(), "max_holdings": most < d}
        keys = tuple(f"decision.{key}" for key, is_used in used.items() if is_used)
        if not keys:
            return None
        return Whole(step, Whole(step, least, most, keys).on_grid(least, np.ceil), most, keys)

    def _rows(
        self, d: int, names: Names, budget: float | None, constants: Mapping[str, Any]
    ) -> Iterator[Rule]:
        if budget is not None:
            name = "the cost's sum(x) = 1" if self.budget is None else "decision.budget"
            yield Rule(name, np.ones(d), budget, budget)
        for kind, rows, sides in (("ub", self.A_ub, self.b_ub), ("eq", self.A_eq, self.b_eq)):
            if (rows is None) != (sides is None):
                raise SpecError(f"decision.A_{kind} and decision.b_{kind} must be given together")
            if rows is not None:
                factors = _matrix(f"decision.A_{kind}", rows, d, names)
                for i, side in enumerate(vector(f"decision.b_{kind}", sides, len(rows))):
                    least = side if kind == "eq" else -np.inf
                    yield Rule(f"decision.A_{kind} row {i + 1}", factors[i], least, side)
        yield from rules_in(self.constraints or (), d, names, constants)

    def _start(self, feasible: FeasibleSet, cost: Cost, names: Names) -> Vector:
        guess = vector("decision.initial", self.initial, cost.decision_size, names=names)
        start = feasible.project(guess)
        if start is None:
            closest, conflict = feasible.linear.least_violation(names)
            start = feasible.project(closest[: len(guess)])
            if start is None:
                listed = " and ".join(conflict or feasible.names)
                raise SpecError(f"decision: infeasible; no x meets {listed}")
        if (start := allowed_near(feasible, start)) is None:
            assert feasible.whole is not None
            rules = *feasible.whole.names, "the bounds", *dict.fromkeys(feasible.linear.names)
            raise SpecError(
                "decision: infeasible, as far as a short search can tell; no x was found that "
                f"meets {' and '.join(rules):.1000}; if you know one, give it as decision.initial"
            )
        if cost.barrier and start.min() <= 1e-12:
            start = feasible.deepest_positive()
            if start is None or start.min() <= 1e-12:
                raise SpecError(
                    "decision: the barrier needs every weight above 0, which the constraints "
                    "forbid; loosen them or set cost.barrier = 0"
                )
        return start


def _matrix(key: str, rows: _Rows, d: int, names: Names) -> Matrix:
    listed = [vector(key, row, d, names=names) if isinstance(row, dict) else row for row in rows]
    return matrix(key, listed, len(rows), d)
