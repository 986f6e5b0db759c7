"""Where in a grid the header and the samples are."""

import re
from collections import Counter
from typing import NamedTuple

from app.errors import UnreadableError
from app.tables.cells import SUMMARY, is_date, is_missing, is_number
from app.tables.table import ReadOptions, fold
from app.tables.text import Grid
from onda_core.errors import SampleError

_PREAMBLE = 30
_ERROR = re.compile(r"#[A-ZÜ/0]+[!?]")
_NOT_A_NAME = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "true", "false"}


class Layout(NamedTuple):
    header: list[str] | None
    columns: list[tuple[str, ...]]
    lines: list[int]
    notes: list[str]


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    rows = grid.rows
    if not any(
        is_number(cell) or is_missing(cell) for row in rows[: _PREAMBLE + 20] for cell in row
    ):
        declared = "csv" in options.content_type or not options.content_type
        kind = SampleError if declared or not rows else UnreadableError
        raise kind(
            f"row {grid.lines[-1]}: expected numbers, got text {rows[-1][0]!r:.40}"
            if len(rows) > 1
            else "the batch is empty: there is no row of numbers"
        )
    at = _find_header(rows, options)
    header = None if at is None else rows[at]
    start = _count_titles(rows) if at is None else at + 1
    notes = [f"skipped row {grid.lines[k]} above the table" for k in range(start) if k != at]

    end = len(rows)
    while end > start and _is_summary(rows[end - 1]):
        end -= 1
    kept, lines = [], []
    for k, (row, line) in enumerate(zip(rows[start:], grid.lines[start:], strict=True), start):
        if row == header or _is_comment(row) or k >= end:
            notes.append(f"skipped row {line}, which is no sample: {row[0]!r:.40}")
        else:
            kept.append(row)
            lines.append(line)
    if not kept:
        raise SampleError("the batch is empty: there is a header, but no row of numbers")

    width = Counter(map(len, kept)).most_common(1)[0][0]
    if header is not None:
        # R and some databases write no header cell for their row labels.
        labelled = len(_trim(header)) + 1 == len(_trim(kept[0])) == width and _are_labels(kept)
        header = ["", *header] if labelled else header
        width = len(_trim(header))
    elif not any(row[-1] for row in kept) and width != options.width:
        width = max(len(_trim(row)) for row in kept)  # every line ends with a delimiter
    # Short rows are padded with missing cells, unless that would multiply the table's size.
    may_pad = header is not None and width * len(kept) <= 10_000 + 4 * sum(map(len, kept))
    for row, line in zip(kept, lines, strict=True):
        if len(row) != width:
            if any(row[width:]) or (len(row) < width and not may_pad):
                raise SampleError(f"row {line}: expected {width} values, got {len(_trim(row))}")
            row[:] = row[:width] + [""] * (width - len(row))
    return Layout(header and header[:width], list(zip(*kept, strict=True)), lines, notes[:20])


def _find_header(rows: list[list[str]], options: ReadOptions) -> int | None:
    if options.header is not None:
        return _count_titles(rows) if options.header else None
    wanted = {fold(name) for name in options.select or options.names or ()}
    if options.select and all(name.isdecimal() for name in wanted):
        wanted = set()  # positions
    sample = [row for row in rows[-20:] if any(map(is_number, row))] or rows[-1:]
    width = max(map(len, sample))
    numeric = [i for i in range(width) if any(i < len(row) and is_number(row[i]) for row in sample)]
    found = None
    for k, row in enumerate(rows[:_PREAMBLE]):
        if wanted and wanted <= {fold(cell.lstrip("# ")) for cell in row} | set(map(fold, row)):
            return k
        cells = [row[i] if i < len(row) else "" for i in numeric]
        names = [c for c in cells if c and not is_number(c) and fold(c) not in _NOT_A_NAME]
        if _is_comment(row) or (
            width > 1 and not any(row[1:]) and (found is None or _is_title(row))
        ):
            continue
        if any(map(_ERROR.fullmatch, cells)) or (is_date(row[0]) and 0 not in numeric):
            break  # a sample, however broken
        if not any(map(is_number, cells)) and not all(map(is_missing, names)):
            found = k
        elif found is None and _heads_labels(row, rows[k + 1 : k + 4]):
            return k
        elif not names or sum(map(is_number, cells)) > 1 or len(row) >= width > 2:
            break
    return found


def _heads_labels(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row of numbers, such as article numbers, heads a column of dates or a count."""
    if len(below) < 2 or is_date(row[0]) or is_number(row[0]) or not all(row[1:]):
        return False
    return (all(is_date(other[0]) for other in below) and not is_missing(row[0])) or (
        not row[0] and [other[0] for other in below[:2]] == ["0", "1"]
    )


def _are_labels(rows: list[list[str]]) -> bool:
    first = [row[0] for row in rows[:5]]
    return not any(map(is_number, first)) or (
        len(first) > 2 and first == [str(k + 1) for k in range(len(first))]
    )


def _count_titles(rows: list[list[str]]) -> int:
    wide = len(_trim(rows[-1])) > 1
    return next(
        (k for k, row in enumerate(rows) if not (_is_comment(row) or (wide and _is_title(row)))), 0
    )


def _is_title(row: list[str]) -> bool:
    first = row[0]
    return not (any(row[1:]) or is_number(first) or is_date(first) or is_missing(first))


def _is_summary(row: list[str]) -> bool:
    return _is_comment(row) or SUMMARY.fullmatch(fold(next(filter(None, row)))) is not None


def _is_comment(row: list[str]) -> bool:
    """Not a spreadsheet's error such as #DIV/0!, nor a column that is named #."""
    return row[0].startswith(("# ", "```")) or (row[0].startswith("##") and row[0].strip("#") != "")


def _trim(row: list[str]) -> list[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]
