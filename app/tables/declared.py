"""From a file to its cells, where a layout says what to look for."""

import csv
import io
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from app.tables import headers, rows
from app.tables.cells import is_date, is_number
from app.tables.delimited import split_text
from app.tables.draft import Draft, Typed
from app.tables.limits import size_of_table
from app.tables.numbers import cells_of
from app.tables.options import ReadOptions
from onda_core.arrays import chunks
from onda_core.errors import SampleError
from onda_core.layout.cells import Cells
from onda_core.layout.table import Layout
from onda_core.layout.times import iso_format
from onda_core.names import fold

LARGE = 2**20
"""Bytes of text. Beyond this, the rules see only its two ends, and polars splits the rest."""
_END = 2**17


def cut_into_cells(draft: Draft, layout: Layout) -> Cells:
    if draft.header is None:
        _take_header(draft, layout)
        _skip_closing_lines(draft, layout)
        rows.skip_comments_and_repeated_headers(draft)
        rows.cut_into_columns(draft)
    return cells_of(draft)


def split_large(data: bytes, options: ReadOptions, layout: Layout) -> tuple[Draft, Cells] | None:
    """Of UTF-8. None if it is too irregular for this way."""
    head = data[: data.find(b"\n", _END) + 1 or len(data)].decode()
    draft = split_text(head, options._replace(reserve=lambda cells: None))
    is_plain = draft.delimiter in (",", ";", "\t", "|") and f'{draft.delimiter} "' not in head
    if draft.is_verbatim or not is_plain:
        return None
    draft.options = options
    _take_header(draft, layout)
    header = draft.header or []
    if not draft.rows or len(header) != len(draft.rows[0]):
        return None
    skipped = draft.lines[0] - 1
    lines = _count(data, b"\n") + (not data.endswith(b"\n")) - skipped
    above = "".join(head.split("\n")[:skipped])
    marks = _count(data, draft.delimiter.encode()) - above.count(draft.delimiter)
    is_long = layout.item is not None and not layout.across
    options.reserve(size_of_table(lines, marks, is_long or options.may_be_long))
    # Leaving columns out would hide a line with too many cells, so those are counted first.
    takes_all = not is_long or marks != (len(header) - 1) * lines or b'"' in data
    wanted = set(map(fold, [*layout.required, *options.features]))
    used = [i for i, name in enumerate(header) if takes_all or fold(name) in wanted]
    if not used or (table := _scan(data, draft, used, layout)) is None:
        return None

    tail = Draft(options, [], [], header=header, notes=draft.notes)
    for k, row in enumerate(table.tail(40).rows(), max(0, len(table) - 40)):
        cells = dict(zip(used, row, strict=True))
        tail.add_row([str(cells.get(i) or "").strip() for i in range(len(header))], k + skipped + 1)
    _skip_closing_lines(tail, layout)
    table, places = table.head(tail.lines[-1] - skipped if tail.lines else len(table)), None
    is_no_line = pl.all_horizontal(pl.all().is_null())
    if not table.dtypes[0].is_temporal():
        is_no_line |= pl.nth(0).eq_missing(header[used[0]])
    if (dropped := table.select(is_no_line).to_series()).any():
        table, places = table.filter(~dropped), (~dropped).arg_true()
    columns = dict(zip(used, table.get_columns(), strict=True))
    draft.columns = [Typed(columns.get(i, pl.Series())) for i in range(len(header))]
    return draft, replace(cells_of(draft), line=_lines(data, draft, places))


def _scan(data: bytes, draft: Draft, used: list[int], layout: Layout) -> pl.DataFrame | None:
    """Text that repeats is kept once, and times in the usual spelling are parsed on the way."""
    rows = [row for row in draft.rows if len(row) == len(draft.rows[0])]
    schema, chosen = {}, {i: pl.col(str(i)) for i in used}
    as_times = dict(chosen)
    for i, (name, *cells) in enumerate(zip(draft.header or (), *rows, strict=True)):
        is_time = list(map(fold, layout.listed("time"))) == [fold(name)]
        repeats = len(used) < 50 and not is_time and len(set(cells)) < 0.9 * len(cells)
        schema[str(i)] = pl.Categorical if repeats else pl.String
        if is_time and not layout.time_format and (form := iso_format(cells[0])):
            as_times[i] = chosen[i].str.to_datetime(form, time_unit="us", cache=False)
    skipped = draft.lines[0] - 1
    source = pl.scan_csv(
        data, has_header=False, separator=draft.delimiter, skip_lines=skipped, schema=schema
    )
    for columns in (as_times, chosen):
        with suppress(pl.exceptions.PolarsError):
            return source.select(columns.values()).collect(engine="streaming")
    return None


def _count(data: bytes, mark: bytes) -> int:
    """Several times as fast as ``bytes.count``."""
    codes = np.frombuffer(data, np.uint8)
    return sum(int(np.count_nonzero(codes[part] == mark[0])) for part in chunks(len(codes), 1))


def _lines(data: bytes, draft: Draft, places: pl.Series | None) -> Callable[[int], int]:
    first, above = draft.lines[0], draft.header_line

    def line(row: int) -> int:
        """A quoted cell may span lines, so they are counted; but only for a refusal."""
        row = places[row] if places is not None and row >= 0 else row
        if row <= 0 or b'"' not in data:
            return above if row < 0 else first + row
        text = islice(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), first - 1, None)
        reader = csv.reader(text, delimiter=draft.delimiter)
        next(islice(reader, row - 1, None), None)
        return first + reader.line_num

    return line


def _take_header(draft: Draft, layout: Layout) -> None:
    wanted, at = set(map(fold, layout.required)), None
    if layout.header:
        if layout.header not in draft.lines:
            raise SampleError(f"layout.header is {layout.header}, but that line is empty")
        at = draft.lines.index(layout.header)
    elif wanted:
        shared = [len(wanted & set(map(fold, row))) for row in draft.rows[: rows.PREAMBLE]]
        at = shared.index(max(shared)) if any(shared) else None
    if at is None:
        draft.options = draft.options._replace(header=True)
        headers.find_header(draft)
    else:
        draft.skip_lines_above(0 if layout.header else at)
        draft.take_header(at)
    headers.skip_units(draft)


def _skip_closing_lines(draft: Draft, layout: Layout) -> None:
    """A line with a time is no total, even if its item is called so."""
    names = layout.folded("time")
    timed = [i for i, name in enumerate(draft.header or ()) if fold(name) in names]
    last = [cell for row in draft.rows[-1:] for i in timed[:1] for cell in row[i : i + 1]]
    if draft.rows and not any(is_date(cell) or is_number(cell) for cell in last):
        rows.skip_closing_lines(draft)
