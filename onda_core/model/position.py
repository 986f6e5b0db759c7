"""What the user holds, and the problem that this makes."""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import DecisionError, SolverError, SpecError
from onda_core.model.problem import Problem
from onda_core.model.trading import Trading
from onda_core.names import Names
from onda_core.table import labelled, vector

_PLAINLY = 5
"""A position this many times the budget is in other units."""


class Position:
    def __init__(self, problem: Problem, trading: Trading | None, names: Names) -> None:
        self.held: Vector | None = None
        self.obstacle: str | None = None
        """Why no decision can be reached from the position."""
        self.trading_costs = trading.costs(problem.cost, names) if trading else None
        self._problem, self._trading = problem, trading

    def hold(self, held: Vector) -> Problem:
        self.held, self.obstacle = held, None
        if self._trading is None or self.trading_costs is None:
            return self._problem
        fees = self.trading_costs / self._trading.periods
        try:
            return self._problem.holding(held, fees, self._trading.max_turnover)
        except SolverError as error:
            self.obstacle = str(error)
            return self._problem

    def notes(self) -> list[str]:
        if self.held is None:
            return []
        feasible, size = self._problem.feasible, float(np.abs(self.held).sum())
        limits = [abs(feasible.budget or 0.0), *(gross.limit for gross in feasible.distances)]
        if not 0 < _PLAINLY * max(limits) < size:
            return []
        if not feasible.distances and abs(self.held.sum()) <= _PLAINLY * max(limits):
            return []  # long and short
        return [
            f"the position adds up to {size:,.6g}, but the decision to {max(limits):g}; if it is "
            "in money or percent, divide it by its total, or the trades and their costs are wrong"
        ]


def read_position(given: Any, size: int, names: Names, what: str = "the position") -> Vector:
    """A list; or a table by name, in which what is not named is not held."""
    table = labelled(given)
    if table is None and hasattr(given, "items") and set(map(str, given.index)) & set(names or ()):
        table = {str(label): value for label, value in given.items()}
    entries = given.tolist() if hasattr(given, "tolist") else given
    entries = entries if table is None else list(table.values())
    if not isinstance(entries, Sequence) or not all(map(_is_number, entries)):
        raise DecisionError(f"{what} must be {size} finite numbers, as a list or by name")
    try:
        return vector(what, entries if table is None else table, size, names=names) + 0.0
    except SpecError as error:
        raise DecisionError(str(error)) from None


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    return is_real and bool(abs(value) <= 10**100)
