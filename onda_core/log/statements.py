"""What a user tells a stream besides its samples, as edits of the log.

A statement has rows of values, and the names of the columns that it was made under.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix
from onda_core.log.edits import Edit, Edits

Names = Sequence[str] | None


class Statement(NamedTuple):
    kind: str
    """Its key in the edit, and the method of the loop that takes it."""
    absent: float
    """For a column that has joined since. NaN voids the statement."""
    expires: bool
    """Whether it is about the next sample only."""

    def made(self, values: Matrix, columns: Names) -> Edit:
        return {self.kind: values, "columns": columns}

    def in_force(self, edit: Edit | None, edits: Edits, rows: int, columns: Names) -> Matrix | None:
        """The edit's values once the log has so many ``rows``, unless it has lapsed by then."""
        if edit is None:
            return None
        if self.expires and not (edit["at"] == rows or edits.covers(edit["at"], rows)):
            return None
        values = _in_columns(
            np.array(edit[self.kind], float), edit["columns"], columns, self.absent
        )
        return None if np.isnan(values).any() else values


EXPECT = Statement("expect", np.nan, expires=True)
"""A mean and a scale for the next sample."""
HOLD = Statement("hold", 0.0, expires=False)
"""The user's position."""
STATEMENTS = (EXPECT, HOLD)


def _in_columns(values: Matrix, then: Names, now: Names, absent: float) -> Matrix:
    if then is now or not (then and now) or len(then) != values.shape[1]:
        return values
    places = {name.casefold(): i for i, name in enumerate(then)}
    found = [places.get(name.casefold(), -1) for name in now]
    if len(then) == len(now) and all(place in (i, -1) for i, place in enumerate(found)):
        return values  # the same, or renamed
    return np.ascontiguousarray(np.column_stack([values, np.full(len(values), absent)])[:, found])
