"""From columns of text to numbers."""

from collections.abc import Callable, Sequence

import numpy as np

from app.errors import UnreadableError
from app.tables.cells import is_missing, to_number
from app.tables.draft import Draft, Typed, series_of
from app.tables.spelling import SpeltColumn
from onda_core.arrays import Matrix, Vector
from onda_core.errors import SampleError
from onda_core.layout.cells import NO_VALUE, UNCALCULATED, Cells, Where, refuse_errors
from onda_core.layout.guarded_polars import pl
from onda_core.layout.sheet import Sheet

Locate = Callable[[int, int], str]


def read_numbers(draft: Draft) -> None:
    names = [draft.header[i].removeprefix("'") for i in draft.chosen] if draft.header else []
    lines, chosen = draft.lines, draft.chosen
    refuse_errors(names, lambda k: f"row {draft.header_line}, column {chosen[k] + 1}")
    draft.options.reserve(len(lines) * len(chosen))

    def locate(row: int, column: int) -> str:
        return f"row {lines[row]}, {draft.place(chosen[column])}"

    rows = _to_matrix([draft.columns[i] for i in chosen], locate, draft)
    columns, dates = names if names and all(names) else None, list(draft.dates or ()) or None
    draft.table = Sheet(rows, columns, dates, draft.notes, locate=locate)


def cells_of(draft: Draft) -> Cells:
    """Their numbers may be spelt in any of the ways that a file's may."""
    options, columns = draft.options, list(map(series_of, draft.columns))

    def read(text: pl.Series, where: Where) -> Vector:
        return _to_matrix([text.to_list()], lambda k, _: where(k), draft)[:, 0]

    if (gap := missing_value(options.missing)) is not None:
        columns = [c.set(c == gap, None) if c.dtype.is_numeric() else c for c in columns]
    header = draft.header or [""] * len(columns)
    return Cells(header, columns, draft.line, read, options.reserve, draft.notes)


def _to_matrix(columns: list[Sequence[str]], locate: Locate, draft: Draft) -> Matrix:
    """A gap becomes NaN."""
    options = draft.options
    rows, spelt = np.empty((len(columns[0]), len(columns))), {}
    for i, cells in enumerate(columns):
        if isinstance(cells, Typed) and cells.series.dtype.is_numeric():
            rows[:, i] = cells.series.cast(pl.Float64).to_numpy()
        else:
            spelt[i] = SpeltColumn(list(cells) if isinstance(cells, Typed) else cells)
    decimal = options.decimal or _find_decimal(spelt, draft.delimiter, locate)
    for i, column in spelt.items():
        options.checkpoint()
        values = rows[:, i] = column.numbers(decimal)
        for k in np.flatnonzero(~np.isfinite(values)).tolist():
            if not is_missing(cell := column.cells[k]) and cell != options.missing:
                cause = f"expected a finite number, got {cell!r:.40}"
                raise SampleError(f"{locate(k, i)}: {NO_VALUE if cell == UNCALCULATED else cause}")
    if (gap := missing_value(options.missing)) is not None:
        rows[rows == gap] = np.nan
    return rows


def missing_value(text: str | None) -> float | None:
    readings = (to_number(text or "", decimal) for decimal in ".,")
    return next((value for value in readings if value is not None), None)


def _find_decimal(columns: dict[int, SpeltColumn], delimiter: str, locate: Locate) -> str:
    """One mark serves the whole file, so a cell like 0,5 settles what 1,234 means."""
    if delimiter != ";" and not any("," in column.text for column in columns.values()):
        return "."
    proof: dict[str, str] = {}
    doubt, plain_integers = None, False
    for i, column in columns.items():
        plain_integers |= any(map(str.isdecimal, column.shapes))
        marked = {shape for shape in column.shapes if "," in shape or "." in shape}
        by_point, by_comma = (
            {shape for shape in marked if to_number(shape, mark) is not None} for mark in ".,"
        )
        for mark, shapes in ((".", by_point - by_comma), (",", by_comma - by_point)):
            if shapes and mark not in proof:
                k = column.first_with(shapes)
                proof[mark] = f"{column.cells[k]!r} ({locate(k, i)})"
        if not (doubt or proof) and by_point:
            cell = column.cells[k := column.first_with(by_point)]
            point, comma = to_number(cell, "."), to_number(cell, ",")
            doubt = f"{locate(k, i)}: {cell!r} could be {point:.15g} or {comma:.15g}"
    if len(proof) == 2:
        raise UnreadableError(
            f"the decimal mark is a point in {proof['.']} but a comma in {proof[',']}"
        )
    # Between commas, "1,234" beside 950 is how a spreadsheet writes thousands.
    if doubt and not proof and not (delimiter == "," and plain_integers):
        raise UnreadableError(f"{doubt}; give the decimal mark (--decimal, or decimal= over HTTP)")
    return next(iter(proof), ".")
