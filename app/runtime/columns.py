"""What becomes of stored samples when a new spec has other columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.runtime.view import View
from app.store.base import StreamRecord
from app.store.eras import Source, after_change
from onda_core.errors import SpecError
from onda_core.names import suggest


async def carry_columns_over(
    new: StreamRecord, old: StreamRecord, view: View, rows: int
) -> tuple[StreamRecord, list[str]]:
    """The record under which the stored rows read in the new columns, and notes on the change."""
    if not (old.columns and new.columns):
        if new.width not in (None, old.width):
            raise SpecError(f"they have {old.width} columns, not {new.width}")
        return replace(new, width=old.width, columns=new.columns or old.columns, eras=old.eras), []

    before = {name.casefold(): i for i, name in enumerate(old.columns)}
    past = {
        name.casefold(): given
        for name, given in new.spec.get("samples", {}).get("past", {}).items()
    }
    # Only a name that takes another's place, with all else as it was, is a new name for it.
    in_place = new.width == old.width and all(
        before.get(name.casefold(), i) == i for i, name in enumerate(new.columns)
    )
    sources: list[Source] = []
    notes = []
    for i, name in enumerate(new.columns):
        if name.casefold() in before:
            sources.append({"column": before[name.casefold()]})
        elif name.casefold() in past:
            sources.append(await _source(name, past[name.casefold()], old.columns, view, rows))
        elif in_place:
            sources.append({"column": i})
            notes.append(
                f"{old.columns[i]!r} was renamed to {name!r}, and keeps its history; "
                "if it is another item, give its own under samples.past"
            )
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
