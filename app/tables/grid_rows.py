"""From a grid of text to numbers."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from app.errors import UnreadableError
from app.tables.cells import is_compact_date, is_date, is_missing, to_number
from app.tables.columns import choose_columns, describe
from app.tables.doubts import drop_unlabelled_total
from app.tables.layout import find_layout
from app.tables.table import ReadOptions, Table
from app.tables.text import Grid
from onda_core.errors import SampleError

_PLAIN = re.compile(r"[-+0-9.eE]*")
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
    decimal = options.decimal or _find_decimal(
        [columns[i] for i in chosen], grid.delimiter, lines, places
    )
    rows = np.empty((len(lines), len(chosen)))
    for target, i in enumerate(chosen):
        rows[:, target] = _convert(columns[i], decimal, lines, places[target], options.skip_missing)
    if options.prices and (rows <= 0).any():
        k, target = np.argwhere(rows <= 0)[0]
        raise SampleError(f"row {lines[k]}, {places[target]}: {rows[k, target]:g} {NOT_A_PRICE}")
    dated = (columns[i] for i in others if is_date(columns[i][0]) or is_compact_date(columns[i][0]))
    dates = next(map(list, dated), None)
    names = [header[i].removeprefix("'") for i in chosen] if header else []
    table = Table(rows, names if names and all(names) else None, dates, notes)
    drop_unlabelled_total(table, lines[-1])
    return table


def _convert(
    cells: Sequence[str], decimal: str, lines: list[int], place: str, skip: bool
) -> Sequence[float]:
    """Missing cells become NaN if they are to be skipped."""
    if decimal == "." and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            values = list(map(float, cells))
            if math.isfinite(sum(values)):
                return values
    values = []
    for cell, line in zip(cells, lines, strict=True):
        value = to_number(cell, decimal)
        if value is None and is_missing(cell):
            if not skip:
                raise SampleError(
                    f"row {line}, {place}: {f'{cell} means ' if cell else ''}{MISSING_HINT}"
                )
            value = math.nan
        elif value is None or math.isinf(value):
            raise SampleError(f"row {line}, {place}: expected a finite number, got {cell!r:.40}")
        values.append(value)
    return values


def _find_decimal(
    columns: list[Sequence[str]], delimiter: str, lines: list[int], places: list[str]
) -> str:
    """One mark serves the whole file, so a cell like 0,5 settles what 1,234 means."""
    if delimiter != ";" and not any("," in "".join(cells) for cells in columns):
        return "."
    proof: dict[str, str] = {}
    doubt, plain_integers = None, False
    for cells, place in zip(columns, places, strict=True):
        for cell, line in zip(cells, lines, strict=True):
            if "," not in cell and "." not in cell:
                plain_integers |= cell.isdecimal()
                continue
            point, comma = to_number(cell, "."), to_number(cell, ",")
            if (point is None) != (comma is None):
                proof.setdefault("." if comma is None else ",", f"{cell!r} (row {line}, {place})")
            elif point is not None:
                doubt = (
                    doubt or f"row {line}, {place}: {cell!r} could be {point:.15g} or {comma:.15g}"
                )
    if len(proof) == 2:
        raise UnreadableError(
            f"the decimal mark is a point in {proof['.']} but a comma in {proof[',']}"
        )
    # Between commas, "1,234" beside 950 is how a spreadsheet writes thousands.
    if doubt and not proof and not (delimiter == "," and plain_integers):
        raise UnreadableError(f"{doubt}; give the decimal mark (--decimal, or decimal= over HTTP)")
    return next(iter(proof), ".")
