"""What the user holds, and the problem that this makes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import DecisionError, SolverError, SpecError
from onda_core.model.problem import Problem
from onda_core.model.trading import Trading
from onda_core.names import Names
from onda_core.table import labelled, vector


class Book:
    def __init__(self, problem: Problem, trading: Trading | None, names: Names) -> None:
        self.position: Vector | None = None
        self.obstacle: str | None = None
        """Why no decision can be reached from the position."""
        self.costs = trading.costs(problem.cost, names) if trading else None
        self._problem, self._trading = problem, trading

    def hold(self, position: Vector) -> Problem:
        self.position, self.obstacle = position, None
        if self._trading is None or self.costs is None:
            return self._problem
        try:
            return self._problem.holding(
                position, self.costs / self._trading.periods, self._trading.max_turnover
            )
        except SolverError as error:
            self.obstacle = str(error)
            return self._problem


def read_position(given: Any, size: int, names: Names) -> Vector:
    """A list; or a table by name, in which what is not named is not held."""
    table = labelled(given)
    if table is None and hasattr(given, "items") and set(map(str, given.index)) & set(names or ()):
        table = {str(label): value for label, value in given.items()}
    entries = (
        list(table.values())
        if table is not None
        else given.tolist()
        if hasattr(given, "tolist")
        else given
    )
    if not isinstance(entries, Sequence) or not all(map(_is_number, entries)):
        raise DecisionError(f"the position must be {size} finite numbers, as a list or by name")
    try:
        return vector("the position", entries if table is None else table, size, names=names) + 0.0
    except SpecError as error:
        raise DecisionError(str(error)) from None


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(
        value, bool
    )
    return is_real and bool(abs(value) <= 1e100)
