"""What becomes of stored samples and statements when a new spec has other columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.runtime.statements import unrecorded_changes
from app.runtime.view import View
from app.store.base import StreamRecord
from app.store.column_changes import JOINED, ColumnChange, is_renaming, places_by_name
from app.store.eras import Source, after_change
from onda_core.errors import SpecError
from onda_core.log.statements import HOLD, STOCK
from onda_core.names import Names, suggest


async def carry_columns_over(
    new: StreamRecord, old: StreamRecord, view: View, rows: int
) -> tuple[StreamRecord, list[str]]:
    """Return the record under which the stored rows read in the new columns, and notes."""
    if not (old.columns and new.columns):
        if new.width not in (None, old.width):
            raise SpecError(f"they have {old.width} columns, not {new.width}")
        return replace(new, width=old.width, columns=new.columns or old.columns, eras=old.eras), []

    past = _pasts(new)
    sources: list[Source] = []
    notes = []
    for name, place in zip(new.columns, _places_of_columns(new, old) or (), strict=True):
        if place != JOINED:
            sources.append({"column": place})
            if old.columns[place].casefold() != name.casefold():
                notes.append(
                    f"{old.columns[place]!r} was renamed to {name!r}, and keeps its history; "
                    "if it is another item, give its own under samples.past"
                )
        elif name.casefold() in past:
            sources.append(await _source(name, past[name.casefold()], old.columns, view, rows))
        else:
            raise SpecError(
                f"they have no column {name!r}; give its past under samples.past: a list of its "
                "values, one number for all of them, or the name of a column to stand in"
            )
    used = {source.get("column") for source in sources}
    if dropped := [name for i, name in enumerate(old.columns) if i not in used]:
        notes.append(f"dropped {', '.join(dropped):.300}")
    if sources == [{"column": i} for i in range(len(old.columns))]:
        return replace(new, eras=old.eras), notes
    return replace(new, eras=after_change(old.eras, rows, len(old.columns), sources)), notes


def carry_statements_over(
    new: StreamRecord, old: StreamRecord, view: View
) -> tuple[StreamRecord, list[str]]:
    """Return the record with its change of columns, which stored statements follow, and notes."""
    columns = _places_of_columns(new, old)
    entries_before, entries_after = _entry_names(old), _entry_names(new)
    if (entries_before, entries_after) == (old.columns, new.columns):
        entries = columns
    else:
        entries = _places_of_entries(entries_before, entries_after)

    is_unchanged = (old.columns, entries_before) == (new.columns, entries_after)
    has_unrecorded = bool(old.eras) and not old.changes  # which samples.past helps to read
    if is_unchanged and not has_unrecorded:
        return replace(new, changes=old.changes), []

    change = ColumnChange(
        revision=new.revision, names_before=old.columns, columns=columns, entries=entries
    )
    if not old.changes:
        change["unrecorded"] = unrecorded_changes(old)
    notes = []
    if STOCK.kind in view.edits.latest and "inventory" in new.spec:
        notes += _notes_on_joined("stock", new.columns, columns)
    if HOLD.kind in view.edits.latest:
        notes += _notes_on_joined("position", entries_after, entries)
    return replace(new, changes=[*old.changes, change]), notes


def _places_of_columns(new: StreamRecord, old: StreamRecord) -> list[int] | None:
    """Return the old column that each new one continues. One with a ``samples.past`` is new."""
    if not (old.columns and new.columns):
        return None
    places = places_by_name(old.columns, new.columns)
    if not is_renaming(places, len(old.columns)):
        return places
    past = _pasts(new)
    has_own_past = [name.casefold() in past for name in new.columns]
    return [JOINED if place == JOINED and has_own_past[i] else i for i, place in enumerate(places)]


def _places_of_entries(before: Names, after: Names) -> list[int] | None:
    if not (before and after):
        return None
    places = places_by_name(before, after)
    return list(range(len(after))) if is_renaming(places, len(before)) else places


def _entry_names(record: StreamRecord) -> Names:
    """Return the names of the decision's entries, where they are the user's own."""
    spec = record.tables
    if spec.decision.names:
        return spec.decision.names
    return record.columns if spec.decision_size in (None, record.width) else None


def _notes_on_joined(what: str, names: Names, places: list[int] | None) -> list[str]:
    joined = [name for name, at in zip(names or (), places or (), strict=False) if at == JOINED]
    if not joined:
        return []
    return [f"the {what} has nothing for {', '.join(joined):.300}, so that is 0 until it is stated"]


def _pasts(record: StreamRecord) -> dict[str, Any]:
    past = record.spec.get("samples", {}).get("past", {})
    return {name.casefold(): given for name, given in past.items()}


async def _source(name: str, given: Any, columns: list[str], view: View, rows: int) -> Source:
    if isinstance(given, str):
        folded = [column.casefold() for column in columns]
        if given.casefold() not in folded:
            raise SpecError(
                f"samples.past: they have no column {given!r}; {suggest(given, columns)}"
            )
        return {"column": folded.index(given.casefold())}
    if not isinstance(given, list):
        return {"value": given}
    if len(given) == rows:
        return {"values": given}
    if len(given) != rows - view.edits.withdrawn:
        raise SpecError(
            f"samples.past has {len(given)} values for {name!r}, "
            f"expected {rows - view.edits.withdrawn}"
        )
    values = np.zeros(rows)  # they follow the export, which leaves withdrawn rows out
    values[np.concatenate([batch.numbers async for batch, _ in view.scan(0, rows)])] = given
    return {"values": values.tolist()}
