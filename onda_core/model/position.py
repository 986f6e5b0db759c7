"""Reading what a user says that they hold."""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from onda_core.arrays import Vector
from onda_core.errors import DecisionError, SpecError
from onda_core.names import Names
from onda_core.table import labelled, vector


def read_position(given: Any, size: int, names: Names, what: str = "the position") -> Vector:
    """Read a list; or a table by name, in which what is not named is not held."""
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
