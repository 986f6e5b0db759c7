"""Rules for which lines of a file are its table."""

from collections import Counter
from collections.abc import Iterable

from app.errors import UnreadableError
from app.tables.cells import SUMMARY, is_date, is_missing, is_number
from app.tables.draft import Draft
from onda_core.errors import SampleError
from onda_core.layout.cells import ERROR
from onda_core.names import fold

PREAMBLE = 30


def require_numbers(draft: Draft) -> None:
    rows, content_type = draft.rows, draft.options.content_type
    if any(is_number(cell) or is_missing(cell) for row in rows[: PREAMBLE + 20] for cell in row):
        return
    is_a_table = "csv" in content_type or not content_type or not rows
    raise (SampleError if is_a_table else UnreadableError)(
        f"row {draft.lines[-1]}: expected numbers, got text {rows[-1][0]!r:.40}"
        if len(rows) > 1
        else "the batch is empty: there is no row of numbers"
    )


def keep_the_first_table(draft: Draft) -> None:
    """Another table starts with a title or a header of its own."""
    rows, lines = draft.rows, draft.lines
    start = next((k for k, row in enumerate(rows) if any(map(is_number, row))), len(rows))
    for k in range(start + 3, len(rows) - 1):
        row, after_blank = rows[k], lines[k] > lines[k - 1] + 1
        may_start = after_blank or len(row) == 1 or not row[-1]
        if not may_start or not is_words(row) or is_comment(row):
            continue
        heads = is_words(rows[k + 1]) and not is_title(rows[k + 1])
        is_apart = after_blank and row not in rows[:start] and len(trim(rows[k - 1])) > 1
        is_preamble = (
            k - start < 8
            and not is_date(rows[k - 1][0])
            and len(trim(rows[k - 1])) < len(trim(rows[-1]))
        )
        if (
            (is_apart or (is_title(row) and heads))
            and not is_preamble
            and any(any(map(is_number, later)) for later in rows[k : k + PREAMBLE])
        ):
            draft.note(f"read only the first table; another starts at row {lines[k]}")
            return draft.keep_rows(slice(k))


def skip_closing_lines(draft: Draft) -> None:
    """Totals, and text such as a source or a copyright."""
    if draft.is_verbatim:
        return
    rows, end = draft.rows, len(draft.rows)
    usual = rows[len(rows) // 2]
    while end > 1 and (_is_summary(rows[end - 1]) or _is_footer(rows[end - 1], usual)):
        end -= 1
    _note_skipped(draft, range(end, len(rows)))
    draft.keep_rows(slice(end))


def skip_comments_and_repeated_headers(draft: Draft) -> None:
    header, rows = None if draft.is_verbatim else draft.header, draft.rows
    skipped = [
        k for k, row in enumerate(rows) if row == header or (row[0][:1] in "#`" and is_comment(row))
    ]
    _note_skipped(draft, skipped)
    if skipped:
        kept = sorted(set(range(len(rows))) - set(skipped))
        draft.rows, draft.lines = [rows[k] for k in kept], [draft.lines[k] for k in kept]
    if not draft.rows:
        raise SampleError("the batch is empty: there is a header, but no row of numbers")


def cut_into_columns(draft: Draft) -> None:
    rows, header = draft.rows, draft.header
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if header is not None:
        # R and some databases write no header cell for their row labels.
        labelled = len(trim(header)) + 1 == len(trim(rows[0])) == width and _are_labels(rows)
        header = ["", *header] if labelled else header
        width = len(trim(header))
    elif not any(row[-1] for row in rows) and width != draft.options.width:
        width = max(len(trim(row)) for row in rows)  # every line ends with a delimiter
    # Short rows are padded with missing cells, unless that would multiply the table's size.
    may_pad = header is not None and width * len(rows) <= 10_000 + 4 * sum(map(len, rows))
    for row, line in zip(rows, draft.lines, strict=True):
        if len(row) != width:
            if any(row[width:]) or (len(row) < width and not may_pad):
                raise SampleError(f"row {line}: expected {width} values, got {len(trim(row))}")
            row[:] = row[:width] + [""] * (width - len(row))
    draft.header, draft.columns, draft.rows = header and header[:width], [], []
    for i in range(width):
        draft.options.checkpoint()
        draft.columns.append([row[i] for row in rows])


def is_words(row: list[str]) -> bool:
    """Text, and not a sample however broken."""
    broken = is_date(row[0]) or all(map(is_missing, row)) or any(map(ERROR.fullmatch, row))
    return not (broken or any(map(is_number, row)))


def is_title(row: list[str]) -> bool:
    first = row[0]
    return not (any(row[1:]) or is_number(first) or is_date(first) or is_missing(first))


def is_comment(row: list[str]) -> bool:
    """Not a spreadsheet's error such as #DIV/0!, nor a column that is named #."""
    return row[0].startswith(("# ", "```")) or (row[0].startswith("##") and row[0].strip("#") != "")


def trim(row: list[str]) -> list[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def _note_skipped(draft: Draft, skipped: Iterable[int]) -> None:
    for k in skipped:
        draft.note(f"skipped row {draft.lines[k]}, which is no sample: {draft.rows[k][0]!r:.40}")


def _is_summary(row: list[str]) -> bool:
    return is_comment(row) or SUMMARY.fullmatch(fold(next(filter(None, row)))) is not None


def _is_footer(row: list[str], usual: list[str]) -> bool:
    first, width = row[0], len(trim(usual))
    if row is usual or not any(map(is_number, usual)):
        return False
    if not is_words([first]) or first[0].isdecimal():
        return False
    is_sentence = len(first.split()) > 1
    if is_words([usual[0]]):  # rows start with words anyway
        return is_sentence and is_title(row) and len(first) > len(usual[0]) + 10
    return (is_sentence and (is_words(row) or len(trim(row)) < width)) or (
        width > 1 and is_title(row)
    )


def _are_labels(rows: list[list[str]]) -> bool:
    first = [row[0] for row in rows[:5]]
    return not any(map(is_number, first)) or (
        len(first) > 2 and first == [str(k + 1) for k in range(len(first))]
    )
