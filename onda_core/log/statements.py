"""What a user tells a stream besides its samples, as edits of the log.

A statement has rows of values, and the names of the columns that it was made under.
"""

from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix
from onda_core.inventory.shelves import Shelves
from onda_core.inventory.statement import read_stock
from onda_core.log.edits import Edit, Edits
from onda_core.names import Names


class Statement(NamedTuple):
    kind: str
    """Its key in the edit, and the method of the loop that takes it."""
    absent: float
    """For a column that has joined since. NaN voids the statement."""
    expires: bool = False
    """Whether it is about the next sample only."""
    shapes_samples: bool = False
    """Whether later samples are read in its light, so that each one counts where it stands."""

    def made(self, values: Matrix | dict[str, Any], columns: Names) -> Edit:
        return {self.kind: values, "columns": columns}

    def in_force(self, edit: Edit | None, edits: Edits, rows: int, columns: Names) -> Any:
        """The edit's values once the log has so many ``rows``; None if it has lapsed by then."""
        if edit is None:
            return None
        if self.expires and not edits.adds_no_sample(edit["at"], rows):
            return None
        values, then = edit[self.kind], edit["columns"]
        if isinstance(values, dict):
            arrays = {name: np.array(part, object) for name, part in values.items()}
            return {
                k: _in_columns(v, then, columns, None) if v.ndim == 2 else v
                for k, v in arrays.items()
            }
        values = _in_columns(np.array(values, float), then, columns, self.absent)
        return None if np.isnan(values).any() else values


EXPECT = Statement("expect", np.nan, expires=True)
"""A mean and a scale for the next sample."""
HOLD = Statement("hold", 0.0)
"""The user's position."""
FORESEE = Statement("foresee", np.nan, shapes_samples=True)
"""The features of the coming samples, by name."""
STOCK = Statement("restock", 0.0, shapes_samples=True)
"""What is on hand, and then what arrives before each coming sample."""
STATEMENTS = (EXPECT, HOLD, FORESEE, STOCK)


def foreseen(features: dict[str, Any], columns: Names) -> list[Edit]:
    """The statement for a table's last rows, if it had any with features and no values."""
    return [FORESEE.made(features, columns)] if features else []


def stocked(given: Any, shelves: Shelves | None, columns: Names) -> Edit:
    return STOCK.made(read_stock(given, shelves, columns), columns)


def shapes_samples(edit: Edit) -> bool:
    return any(statement.kind in edit for statement in STATEMENTS if statement.shapes_samples)


def _in_columns(values: Matrix, then: Names, now: Names, absent: float | None) -> Matrix:
    if then is now or not (then and now) or len(then) != values.shape[1]:
        return values
    places = {name.casefold(): i for i, name in enumerate(then)}
    found = [places.get(name.casefold(), -1) for name in now]
    if len(then) == len(now) and all(place in (i, -1) for i, place in enumerate(found)):
        return values  # the same, or renamed
    return np.ascontiguousarray(np.column_stack([values, np.full(len(values), absent)])[:, found])
