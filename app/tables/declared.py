"""From a file to its cells, where a layout says what to look for."""

from app.tables import headers, rows
from app.tables.cells import is_date, is_number
from app.tables.draft import Draft
from app.tables.numbers import cells_of
from onda_core.errors import SampleError
from onda_core.layout.cells import Cells
from onda_core.layout.table import Layout
from onda_core.names import fold


def cut_into_cells(draft: Draft, layout: Layout) -> Cells:
    """Find the header, leave out the lines that are no samples, and cut the rest into columns."""
    if draft.header is None:
        take_header(draft, layout)
        _skip_closing_lines(draft, layout)
        rows.skip_comments_and_repeated_headers(draft)
        rows.cut_into_columns(draft)
    return cells_of(draft)


def take_header(draft: Draft, layout: Layout) -> None:
    """Take the line that the layout gives, or that has most of its columns, as the header."""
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
