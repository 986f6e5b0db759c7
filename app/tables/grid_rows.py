"""From a grid of text to numbers."""

import numpy as np

from app.errors import UnreadableError
from app.tables.cells import is_compact_date, is_date, is_missing, to_number
from app.tables.columns import choose_columns, describe
from app.tables.doubts import drop_unlabelled_total
from app.tables.layout import find_layout
from app.tables.spelling import SpeltColumn
from app.tables.table import ReadOptions, Table
from app.tables.text import Grid
from onda_core.arrays import Vector
from onda_core.errors import SampleError

NOT_A_PRICE = "is not a price; are these returns already?"
MISSING_HINT = (
    "the value is missing; fill it in, or use --skip-missing (skip_missing=true over HTTP)"
)


def read_grid(grid: Grid, options: ReadOptions) -> Table:
    header, columns, lines, notes = find_layout(grid, options)
    chosen = choose_columns(header, columns, options)
    others = [i for i in range(len(columns)) if i not in chosen and any(columns[i])]
    notes += [f"skipped {describe(i, header)}" for i in others[:20]]
    places = [describe(i, header) for i in chosen]
    spelt = [SpeltColumn(columns[i]) for i in chosen]
    decimal = options.decimal or _find_decimal(spelt, grid.delimiter, lines, places)
    rows = np.empty((len(lines), len(chosen)))
    for target, column in enumerate(spelt):
        options.checkpoint()
        rows[:, target] = _convert(column, decimal, lines, places[target], options.skip_missing)
    if options.prices and (rows <= 0).any():
        k, target = np.argwhere(rows <= 0)[0]
        raise SampleError(f"row {lines[k]}, {places[target]}: {rows[k, target]:g} {NOT_A_PRICE}")
    dated = (columns[i] for i in others if is_date(columns[i][0]) or is_compact_date(columns[i][0]))
    dates = next(map(list, dated), None)
    names = [header[i].removeprefix("'") for i in chosen] if header else []
    table = Table(rows, names if names and all(names) else None, dates, notes)
    drop_unlabelled_total(table, lines[-1])
    return table


def _convert(column: SpeltColumn, decimal: str, lines: list[int], place: str, skip: bool) -> Vector:
    """Missing cells become NaN if they are to be skipped."""
    values = column.numbers(decimal)
    for k in np.flatnonzero(~np.isfinite(values)).tolist():
        cell, where = column.cells[k], f"row {lines[k]}, {place}"
        if not is_missing(cell):
            raise SampleError(f"{where}: expected a finite number, got {cell!r:.40}")
        if not skip:
            raise SampleError(f"{where}: {f'{cell} means ' if cell else ''}{MISSING_HINT}")
    return values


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
