"""What a user tells a stream besides its samples, as edits of the log.

A statement has rows of values, with one value in each row for each column. Features are a table of
such rows by name. An order has a row for each of its lines, which begins with the item's column.
"""

from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix
from onda_core.forecast.pooled.features import KnownFeatures
from onda_core.intake.batch import Batch, join
from onda_core.intake.features import read_features
from onda_core.inventory.motion import StockMotion
from onda_core.inventory.statement import read_stock
from onda_core.log.edits import Edit, Edits
from onda_core.names import Names


class Statement(NamedTuple):
    """One kind of statement, and the rules for how long it holds."""

    kind: str
    """The statement's key in an edit, and the method of the loop that takes it."""
    absent: float | None
    """The value for a column that has joined since. NaN voids the whole statement."""
    expires: bool = False
    """Whether the statement has two rows for each coming sample, which lapse with that sample."""
    shapes_samples: bool = False
    """Whether later samples are read in its light, so that each statement counts in its turn."""
    is_about_the_decision: bool = False
    """Whether its values go by the decision's entries, which need not be the columns."""
    is_about_orders: bool = False
    """Whether its values are JSON that the dynamics read, as ``inventory.order_requests`` has
    it."""

    def made(self, values: Matrix | dict[str, Any]) -> Edit:
        """Return the edit that states these values."""
        return {self.kind: values}

    def in_force(self, edit: Edit | None, edits: Edits, rows: int) -> Any:
        """Return the edit's values once the log has so many ``rows``; None if it has lapsed."""
        if edit is None:
            return None
        values = edit[self.kind]
        if self.is_about_orders:
            return values
        if self.expires and not edits.adds_no_sample(edit["at"], rows):
            is_over = len(values) <= 2 or rows - edit["at"] - edits.withdrawn >= len(values) // 2
            values = [] if is_over else values[2 * edits.samples_added(edit["at"], rows) :]
            if not len(values):
                return None
        if isinstance(values, dict):
            return {name: np.array(part, object) for name, part in values.items()}
        values = np.array(values, float)
        return None if np.isnan(values).any() else values

    def step(self, edit: Edit, values: Any) -> Callable[[Any], object]:
        """Return the call that gives a loop these values of the edit."""
        if self.is_about_orders:
            return methodcaller("tell", self.kind, values)
        dated = {key: edit[key] for key in ("as_of", "may_be_slip") if key in edit}
        return methodcaller(self.kind, values, **dated)

    def rearranged(self, values: Any, places: Sequence[int]) -> Any:
        """Return stored values with their columns taken from these places; -1 is a new column."""
        if self.is_about_orders:
            moved = {old: new for new, old in enumerate(places) if old >= 0}
            lines = [[moved.get(item, -1), *rest] for item, *rest in values.get("lines", ())]
            return values | {"lines": lines} if lines else values
        if isinstance(values, dict):
            return {name: self.rearranged(part, places) for name, part in values.items()}
        is_by_column = bool(values) and isinstance(values[0], list)
        if not is_by_column or max(places) >= len(values[0]):
            return values
        return [[row[place] if place >= 0 else self.absent for place in places] for row in values]


EXPECT = Statement("expect", np.nan, expires=True)
"""A mean and a scale for each of the coming samples."""
HOLD = Statement("hold", 0.0, is_about_the_decision=True)
"""The user's position."""
FORESEE = Statement("foresee", None, shapes_samples=True)
"""The features of the coming samples, by name."""
STOCK = Statement("restock", 0.0, shapes_samples=True)
"""What is on hand, and then what arrives before each coming sample. Its edit has ``as_of``, the
time of the sample that it follows, unless a release before 0.2 stored it. It has ``may_be_slip``
if that time lay far after the others."""
PLACE = Statement("place", None, shapes_samples=True, is_about_orders=True)
"""An order: its reference, and its lines."""
AMEND = Statement("amend", None, shapes_samples=True, is_about_orders=True)
"""A new quantity or due date for one line of an order."""
STATEMENTS = (EXPECT, HOLD, FORESEE, STOCK, PLACE, AMEND)


def statement_in(edit: Edit) -> Statement | None:
    """Return the kind of statement that the edit is; None for a withdrawal or a replacement."""
    return next((statement for statement in STATEMENTS if statement.kind in edit), None)


def foreseen(features: dict[str, Any]) -> list[Edit]:
    """Return the statement for a table's last rows, if it had any with features and no values."""
    return [FORESEE.made(features)] if features else []


def stocked(given: Any, motion: StockMotion | None, columns: Names) -> Edit:
    """Check what a user says is on hand and arriving, and return it as a statement."""
    return STOCK.made(read_stock(given, motion, columns))


def shapes_samples(edit: Edit) -> bool:
    """Tell whether the edit is a statement in whose light later samples are read."""
    return any(statement.kind in edit for statement in STATEMENTS if statement.shapes_samples)


def with_stated_features(
    batch: Batch, places: Sequence[int], log: Sequence[Edit], edits: Edits
) -> Batch:
    """Return the rows at these places with the features that ``log`` stated for them beforehand."""
    stated = [edit for edit in log if FORESEE.kind in edit]
    starts = np.searchsorted(places, [edit["at"] for edit in stated]).tolist()
    parts, known = [batch.select(slice(starts[0] if starts else None))], KnownFeatures((), 1)
    for edit, start, stop in zip(stated, starts, [*starts[1:], batch.size], strict=False):
        if start < stop:
            features = FORESEE.in_force(edit, edits, edit["at"])
            known.coming = dict(read_features(features, None, batch.rows.shape[1], None, None))
            known.advance(places[start] - edit["at"])
            parts.append(known.completed(batch.select(slice(start, stop))))
    return join(parts)
