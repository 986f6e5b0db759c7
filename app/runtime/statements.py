"""Reading stored statements in a stream's present columns.

``app.store.column_changes`` describes the record that they follow.
"""

from collections.abc import Iterator
from typing import Any

from app.store.base import StreamRecord
from app.store.column_changes import (
    JOINED,
    EraPlaces,
    Unrecorded,
    places_by_name,
    places_of_unrecorded,
)
from onda_core.log.edits import Edit
from onda_core.log.statements import Statement, statement_in


def stamped(statement: Edit, record: StreamRecord) -> Edit:
    """Return the statement as it is stored: with the revision of the spec that it is made under."""
    return statement | {"revision": record.revision}


def in_present_columns(edit: Edit, record: StreamRecord) -> Edit:
    """Return a stored edit with its values moved to the record's columns, if it has any."""
    statement = statement_in(edit)
    if statement is None:
        return edit
    values = edit[statement.kind]
    for places in _moves(edit, statement, record):
        values = statement.rearranged(values, places)
    return edit | {statement.kind: values}


def unrecorded_changes(record: StreamRecord) -> Unrecorded:
    """Return what the record's eras tell of changes that were not recorded as such."""
    eras = [
        EraPlaces(stop=era["stop"], places=[s.get("column", JOINED) for s in era["sources"]])
        for era in record.eras
    ]
    past = {name.casefold() for name in record.spec.get("samples", {}).get("past", ())}
    borrowing = [i for i, name in enumerate(record.columns or ()) if name.casefold() in past]
    return Unrecorded(eras=eras, borrowing=borrowing)


def _moves(edit: Edit, statement: Statement, record: StreamRecord) -> Iterator[list[int]]:
    """Yield the places of each change of columns since the statement was made, in order."""
    if "revision" not in edit:
        yield from _unrecorded_move(edit, statement, record)
    changes = [change for change in record.changes if change["revision"] > edit.get("revision", 0)]
    later_names = [*(change["names_before"] for change in changes[1:]), record.columns]
    for change, names_after in zip(changes, later_names, strict=False):
        places = change["entries"] if statement.is_about_the_decision else change["columns"]
        names_before = change["names_before"]
        if places is not None:
            yield places
            continue
        # A stream that forgot its columns and learnt them anew has only their names as a link.
        was_forgotten = change["columns"] is None
        if not (was_forgotten and names_before and names_after):
            continue
        if _goes_by_column(edit, statement, record, names_before):
            yield places_by_name(names_before, names_after)


def _unrecorded_move(edit: Edit, statement: Statement, record: StreamRecord) -> Iterator[list[int]]:
    """Yield the places that bring a statement of version 0.1 to where the record begins."""
    names = edit.get("columns")
    if record.changes:
        first = record.changes[0]
        names_after, known = first["names_before"], first["unrecorded"]
    elif names == record.columns and not record.eras:
        return
    else:
        names_after, known = record.columns, unrecorded_changes(record)
    if names and names_after and _goes_by_column(edit, statement, record, names):
        yield places_of_unrecorded(names, names_after, edit["at"], known)


def _goes_by_column(
    edit: Edit, statement: Statement, record: StreamRecord, names: list[str]
) -> bool:
    """Tell whether the statement has a value for each of these columns. A position may not."""
    if not statement.is_about_the_decision:
        return True
    position: list[Any] = edit[statement.kind][0]
    return len(position) == len(names) and "names" not in record.spec.get("decision", {})
