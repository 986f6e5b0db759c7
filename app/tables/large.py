"""Cutting a large CSV file into cells: by the usual rules, but at polars' speed.

The rules in ``declared`` look at each line in Python, which is too slow for millions of lines. But
they leave a *plain* line as it is: one that has the usual number of cells, and does not begin like
a comment, an empty line or the header. So the rules get the first lines, the last lines and every
line that is not plain, and polars splits the rest. A file then reads the same at any size.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.errors import UnreadableError
from app.tables.declared import cut_into_cells, take_header
from app.tables.delimited import FILLERS, split_text
from app.tables.draft import Draft, Typed
from app.tables.limits import size_of_table
from app.tables.numbers import cells_of
from app.tables.options import ReadOptions
from onda_core.arrays import Indices, Mask
from onda_core.errors import SampleError
from onda_core.layout.cells import Cells
from onda_core.layout.guarded_polars import pl
from onda_core.layout.table import Layout
from onda_core.layout.times import YEAR_1000, iso_format
from onda_core.names import fold

LARGE = 2**20
"""The size in bytes beyond which a file takes this way."""
HEAD_BYTES, TAIL_LINES = 2**17, 40
"""The rules see at least so much of the beginning, and so many of the last lines."""
_CHUNK_BYTES = 2**21
_NEWLINE, _QUOTE = b'\n"'
_COMMENTS = (b"# ", b"##", b"```", b" #", b"\t#")
"""A line that begins so may be a comment."""
Bytes = NDArray[np.uint8]


class _Form(NamedTuple):
    """What a plain line of the file looks like."""

    delimiter: str
    cells: int
    empty_last_cells: int
    """The cells beyond the header, as where every line ends with a delimiter."""
    first_name: bytes
    """The header's first cell, which tells a line that may repeat the header."""
    has_quotes: bool


class _Split(NamedTuple):
    """A file's lines, divided between the rules and polars, each with its number in the file."""

    for_rules: bytes
    rule_lines: Indices
    source: bytes
    """The text that has the plain lines in one run, after its first ``skipped`` lines."""
    skipped: int
    plain_lines: NDArray[np.uint32]


class _StrayQuoteError(Exception):
    """A quote stands inside a cell, where Python and polars may read it differently."""


def split_large(data: bytes, options: ReadOptions, layout: Layout) -> tuple[Draft, Cells] | None:
    """Cut UTF-8 with plain line ends into cells. None if the rules must see all of it."""
    form = _form_of(data, options, layout)
    if form is None:
        return None
    try:
        split = _divide(data, form)
        draft = split_text(split.for_rules.decode(), options)
    except (_StrayQuoteError, UnreadableError):
        return None
    if draft.delimiter != form.delimiter or not len(split.plain_lines):
        return None

    is_long = (layout.item is not None and not layout.across) or options.may_be_long
    count = len(split.plain_lines) + len(draft.rows)
    options.reserve(size_of_table(count, count * form.cells, is_long))
    draft.lines = split.rule_lines[np.array(draft.lines) - 1].tolist()
    header = cut_into_cells(draft, layout).header
    encloses_the_rest = draft.header_line < split.plain_lines[0] < draft.lines[-1]
    if len(header) != form.cells - form.empty_last_cells or not encloses_the_rest:
        return None
    if draft.lines[-1] < split.plain_lines[-1]:  # the closing lines may go on further up
        return None

    table = _joined(draft, split, form, layout)
    if table is None:
        return None
    lines = np.concatenate([np.array(draft.lines, np.uint32), split.plain_lines])
    table, lines = _in_file_order(table, lines, len(draft.lines))
    draft.columns = [
        Typed(table.get_column(str(i), default=pl.Series())) for i in range(len(header))
    ]

    def line(row: int) -> int:
        return int(lines[row]) if row >= 0 else draft.header_line

    return draft, replace(cells_of(draft), line=line)


def _form_of(data: bytes, options: ReadOptions, layout: Layout) -> _Form | None:
    """Find the form of a plain line from the beginning of the file."""
    head = data[: data.find(b"\n", HEAD_BYTES) + 1 or len(data)]
    try:
        draft = split_text(head.decode(), options._replace(reserve=lambda cells: None))
        if not draft.rows or draft.is_verbatim or draft.delimiter not in (",", ";", "\t", "|"):
            return None
        take_header(draft, layout)
    except (SampleError, UnreadableError):
        return None
    # Of all padding, polars would leave only the zero-width space around a cell.
    if not (draft.header and draft.rows) or (b"\xe2" in data and "\u200b".encode() in data):
        return None
    cells = Counter(map(len, draft.rows)).most_common(1)[0][0]
    named = max(i + 1 for i, name in enumerate(draft.header) if name)
    if cells < max(named, 2):
        return None
    has_quotes = _has_a_quoted_cell(data, draft.delimiter)
    return _Form(draft.delimiter, cells, cells - named, draft.header[0].encode(), has_quotes)


def _has_a_quoted_cell(data: bytes, delimiter: str) -> bool:
    """Tell whether any quote may open a cell. If none does, as in 12" pizza, all are plain text."""
    if b'"' not in data:
        return False
    openings = (mark + b'"' for mark in (b"\n", b" ", delimiter.encode()))
    return data.startswith(b'"') or any(opening in data for opening in openings)


def _divide(data: bytes, form: _Form) -> _Split:
    """Divide the file's lines between the rules and polars. Empty lines go to neither."""
    for_rules, rule_lines, plain, plain_lines = [], [], [], []
    tail, first_line = _start_of_tail(data), 1
    plain_start, plain_stop = len(data), 0
    for offset, codes, quotes in _chunks(data, form.has_quotes):
        newlines = np.flatnonzero(codes == _NEWLINE)
        closes_a_line = _outside(newlines, quotes)
        ends = newlines[closes_a_line]
        starts = np.append(0, ends[:-1] + 1)
        lengths = ends + 1 - starts
        is_at_an_end = (starts < HEAD_BYTES - offset) | (ends >= tail - offset)
        is_plain = _are_plain(codes, starts, ends, quotes, form) & ~is_at_an_end
        is_for_rules = ~is_plain & ((ends > starts) | is_at_an_end)

        if is_plain.any():
            plain.append(codes if is_plain.all() else codes[is_plain.repeat(lengths)])
            plain_start = min(plain_start, offset + int(starts[is_plain.argmax()]))
            plain_stop = offset + int(ends[-1 - is_plain[::-1].argmax()]) + 1
        last_lines = first_line + np.flatnonzero(closes_a_line).astype(np.uint32)
        plain_lines.append(last_lines[is_plain])
        if is_for_rules.any():
            chosen = is_for_rules.repeat(lengths)
            for_rules.append(codes[chosen])
            rule_lines.append(first_line + np.flatnonzero(chosen[newlines]))
        first_line += len(newlines)

    if sum(map(len, plain)) == plain_stop - plain_start:  # in one run, which needs no copy
        source, skipped = data, data.count(b"\n", 0, plain_start)
    else:
        source, skipped = b"".join(part.data for part in plain), 0
    text = b"".join(part.data for part in for_rules)
    return _Split(text, np.concatenate(rule_lines), source, skipped, np.concatenate(plain_lines))


def _start_of_tail(data: bytes) -> int:
    start = len(data)
    for _ in range(TAIL_LINES):
        start = max(0, data.rfind(b"\n", 0, start))
    return start


def _chunks(data: bytes, has_quotes: bool) -> Iterator[tuple[int, Bytes, Indices]]:
    """Yield pieces that end where a line does, with their offsets and their quotes' places."""
    start = 0
    while start < len(data):
        stop = data.find(b"\n", start + _CHUNK_BYTES) + 1 or len(data)
        is_open = has_quotes and data.count(b'"', start, stop) % 2 == 1
        while is_open and stop < len(data):  # a quoted cell goes on in the next line
            later = data.find(b"\n", max(stop, data.find(b'"', stop))) + 1 or len(data)
            is_open, stop = data.count(b'"', stop, later) % 2 == 0, later
        if is_open:
            raise _StrayQuoteError
        codes = np.frombuffer(data, np.uint8, stop - start, start)
        if codes[-1] != _NEWLINE:
            codes = np.append(codes, np.uint8(_NEWLINE))
        yield start, codes, np.flatnonzero(codes == _QUOTE) if has_quotes else np.zeros(0, np.int64)
        start = stop


def _outside(places: Indices, quotes: Indices) -> Mask:
    """Tell which of these places lie outside quoted cells."""
    if not len(quotes):
        return np.ones(len(places), bool)
    return np.searchsorted(quotes, places) % 2 == 0


def _are_plain(codes: Bytes, starts: Indices, ends: Indices, quotes: Indices, form: _Form) -> Mask:
    """Tell which lines the rules would leave as they are."""
    delimiter = ord(form.delimiter)
    beside_quotes = np.append(codes[quotes[::2] - 1], codes[quotes[1::2] + 1])
    if not _among(beside_quotes, bytes([delimiter, _NEWLINE, _QUOTE])).all():
        raise _StrayQuoteError

    marks = np.flatnonzero(codes == delimiter)
    marks = marks[_outside(marks, quotes)] if len(quotes) else marks
    is_plain = _have_so_many(marks, starts, ends, form.cells - 1)
    for k in range(1, form.empty_last_cells + 1):
        is_plain &= codes.take(ends - k, mode="clip") == delimiter
    is_plain &= ~_among(codes[ends - 1], FILLERS.get(form.delimiter, "").encode())

    first = starts + (codes[starts] == _QUOTE)
    is_plain &= ~_are_empty(codes, starts, first, delimiter)
    for comment in _COMMENTS:
        is_plain[_beginning_with(comment, codes, first)] = False
    first += codes[first] == ord(" ")
    like_the_header = _beginning_with(form.first_name, codes, first)
    after_the_name = codes.take(first[like_the_header] + len(form.first_name), mode="clip")
    is_plain[like_the_header[_among(after_the_name, bytes([delimiter, _QUOTE]))]] = False
    return is_plain


def _are_empty(codes: Bytes, starts: Indices, first: Indices, delimiter: int) -> Mask:
    """Tell which lines hold nothing but delimiters, quotes and spaces."""
    blanks = ' \t"\n\xa0'.encode() + bytes([delimiter])
    may_be_empty = _among(codes[first], blanks)
    if not may_be_empty.any():
        return may_be_empty
    return np.logical_and.reduceat(_among(codes, blanks), starts)


def _beginning_with(text: bytes, codes: Bytes, starts: Indices) -> Indices:
    """Return the lines that begin with this text."""
    lines = np.flatnonzero(codes[starts] == text[0]) if text else np.zeros(0, np.int64)
    for k, code in enumerate(text[1:], start=1):
        lines = lines[codes.take(starts[lines] + k, mode="clip") == code]
    return lines


def _have_so_many(marks: Indices, starts: Indices, ends: Indices, count: int) -> Mask:
    """Tell which lines hold exactly ``count`` of the marks."""
    if len(marks) == count * len(ends):  # as in most pieces, where no search is needed
        is_dealt_evenly = (marks[::count] >= starts) & (marks[count - 1 :: count] < ends)
        if is_dealt_evenly.all():
            return is_dealt_evenly
    return np.diff(np.searchsorted(marks, ends), prepend=0) == count


def _among(codes: Bytes, wanted: bytes) -> Mask:
    table = np.zeros(256, bool)
    table[list(wanted)] = True
    return table[codes]


def _joined(draft: Draft, split: _Split, form: _Form, layout: Layout) -> pl.DataFrame | None:
    """Return the rules' rows and then the plain ones, in the columns that the layout uses.

    Text that repeats is kept once, and times in the usual spelling are parsed on the way.
    """
    header, is_long = draft.header or [], layout.item is not None and not layout.across
    wanted = set(map(fold, [*layout.required, *draft.options.features]))
    used = [i for i, name in enumerate(header) if not is_long or fold(name) in wanted]
    if not used:
        return None
    time_columns = list(map(fold, layout.listed("time")))
    schema: dict[str, type[pl.DataType]] = {str(i): pl.String for i in range(form.cells)}
    as_text = {i: pl.col(str(i)) for i in used}
    as_times = dict(as_text)
    for i in used:
        cells, is_time = draft.columns[i], time_columns == [fold(header[i])]
        if is_time and not layout.time_format and (time_format := iso_format(cells[0])):
            as_times[i] = as_text[i].str.to_datetime(time_format, time_unit="us", cache=False)
        elif not is_time and len(used) < 50 and len(set(cells)) < 0.9 * len(cells):
            schema[str(i)] = pl.Categorical

    own = pl.LazyFrame([pl.Series(str(i), draft.columns[i], schema[str(i)]) for i in used])
    rest = pl.scan_csv(
        split.source,
        has_header=False,
        skip_lines=split.skipped,
        n_rows=len(split.plain_lines),
        truncate_ragged_lines=True,  # only lines after the plain ones can be
        separator=form.delimiter,
        quote_char='"' if form.has_quotes else None,
        schema=schema,
    )
    for columns in (as_times, as_text):
        with suppress(pl.exceptions.PolarsError):
            parts = [part.select(columns.values()) for part in (own, rest)]
            table = pl.concat(parts).collect(engine="streaming")
            if _has_only_whole_years(table):
                return table
    return None


def _has_only_whole_years(table: pl.DataFrame) -> bool:
    """Tell whether no parsed time has a year of two digits, which polars takes as it stands."""
    times = [column for column in table.get_columns() if column.dtype.is_temporal()]
    return all(bool((column.dt.epoch("us") > YEAR_1000).all()) for column in times)


def _in_file_order(
    table: pl.DataFrame, lines: NDArray[np.uint32], from_rules: int
) -> tuple[pl.DataFrame, NDArray[np.uint32]]:
    """Put the first rows, which came from the rules, in their places among the others."""
    own, rest = lines[:from_rules], lines[from_rules:]
    before = int(np.searchsorted(own, rest[0]))
    if own[before] < rest[-1]:
        order = np.argsort(lines, kind="stable")
        return table[order], lines[order]
    # Only the two ends came from the rules, so nothing needs copying.
    parts = slice(before), slice(from_rules, None), slice(before, from_rules)
    in_order = pl.concat([table[part] for part in parts], rechunk=False)
    return in_order, np.concatenate([lines[part] for part in parts])
