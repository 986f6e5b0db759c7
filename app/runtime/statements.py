"""A user's forecast or position, as an edit of the log, with the names that it was made under."""

from collections.abc import Sequence

import numpy as np

from app.store.base import StreamRecord
from onda_core.arrays import Matrix
from onda_core.intake.edits import Edit, Edits


def as_edit(kind: str, values: Matrix, record: StreamRecord) -> Edit:
    return {kind: values.tolist(), "columns": record.columns}


def last_of(kind: str, edits: Sequence[Edit]) -> Edit | None:
    return next((edit for edit in reversed(edits) if kind in edit), None)


def read_edit(edit: Edit, kind: str, record: StreamRecord, absent: float = np.nan) -> Matrix | None:
    """Its rows in the record's columns; None if they no longer have a value for each."""
    values, then, now = np.array(edit[kind], float), edit["columns"], record.columns
    if not (then and now) or len(then) != values.shape[1]:
        return values if kind == "hold" or values.shape[1] == record.width else None
    places = {name.casefold(): i for i, name in enumerate(then)}
    found = [places.get(name.casefold(), -1) for name in now]
    if len(then) == len(now) and all(place in (i, -1) for i, place in enumerate(found)):
        return values  # the same, or renamed
    values = np.column_stack([values, np.full(len(values), absent)])[:, found]
    return None if np.isnan(values).any() else np.ascontiguousarray(values)


def expected_after(
    rows: int, edits: Edits, record: StreamRecord, among: Sequence[Edit]
) -> Matrix | None:
    """The last forecast ``among`` these edits, unless a row that counts has come since."""
    edit = last_of("expect", among)
    if edit is None or not (edit["at"] == rows or edits.covers(edit["at"], rows)):
        return None
    return read_edit(edit, "expect", record)
