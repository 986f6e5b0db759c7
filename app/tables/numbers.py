"""From columns of text to numbers."""

import numpy as np

from app.errors import UnreadableError
from app.tables.cells import is_missing, to_number
from app.tables.draft import Draft
from app.tables.spelling import SpeltColumn
from app.tables.table import Table
from onda_core.arrays import Matrix
from onda_core.errors import SampleError


def read_numbers(draft: Draft) -> None:
    names = [draft.header[i].removeprefix("'") for i in draft.chosen] if draft.header else []
    rows = to_matrix(draft, draft.chosen)
    draft.table = Table(rows, names if names and all(names) else None, draft.dates, draft.notes)


def to_matrix(draft: Draft, chosen: list[int]) -> Matrix:
    """A gap becomes NaN."""
    options, lines, places = draft.options, draft.lines, list(map(draft.place, chosen))
    spelt = [SpeltColumn(draft.columns[i]) for i in chosen]
    decimal = options.decimal or _find_decimal(spelt, draft.delimiter, lines, places)
    rows = np.empty((len(lines), len(chosen)))
    for target, column in enumerate(spelt):
        options.checkpoint()
        values = rows[:, target] = column.numbers(decimal)
        for k in np.flatnonzero(~np.isfinite(values)).tolist():
            if not is_missing(cell := column.cells[k]) and cell != options.missing:
                where = f"row {lines[k]}, {places[target]}"
                raise SampleError(f"{where}: expected a finite number, got {cell!r:.40}")
    if (gap := missing_value(options.missing)) is not None:
        rows[rows == gap] = np.nan
    return rows


def missing_value(text: str | None) -> float | None:
    readings = (to_number(text or "", decimal) for decimal in ".,")
    return next((value for value in readings if value is not None), None)


def _find_decimal(
    columns: list[SpeltColumn], delimiter: str, lines: list[int], places: list[str]
) -> str:
    """One mark serves the whole file, so a cell like 0,5 settles what 1,234 means."""
    if delimiter != ";" and not any("," in column.text for column in columns):
        return "."
    proof: dict[str, str] = {}
    doubt, plain_integers = None, False
    for column, place in zip(columns, places, strict=True):
        plain_integers |= any(map(str.isdecimal, column.shapes))
        marked = {shape for shape in column.shapes if "," in shape or "." in shape}
        by_point, by_comma = (
            {shape for shape in marked if to_number(shape, mark) is not None} for mark in ".,"
        )
        for mark, shapes in ((".", by_point - by_comma), (",", by_comma - by_point)):
            if shapes and mark not in proof:
                k = column.first_with(shapes)
                proof[mark] = f"{column.cells[k]!r} (row {lines[k]}, {place})"
        if not (doubt or proof) and by_point:
            cell = column.cells[k := column.first_with(by_point)]
            point, comma = to_number(cell, "."), to_number(cell, ",")
            doubt = f"row {lines[k]}, {place}: {cell!r} could be {point:.15g} or {comma:.15g}"
    if len(proof) == 2:
        raise UnreadableError(
            f"the decimal mark is a point in {proof['.']} but a comma in {proof[',']}"
        )
    # Between commas, "1,234" beside 950 is how a spreadsheet writes thousands.
    if doubt and not proof and not (delimiter == "," and plain_integers):
        raise UnreadableError(f"{doubt}; give the decimal mark (--decimal, or decimal= over HTTP)")
    return next(iter(proof), ".")
