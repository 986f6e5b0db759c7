"""The one reader, for files and request bodies alike: bytes to cells, and cells to samples."""

import re
from collections.abc import Sequence

from app.errors import TooLargeError, UnreadableError
from app.tables import arrow, reshaping, rules, values
from app.tables.beside import with_flags_as_numbers
from app.tables.declared import cut_into_cells
from app.tables.delimited import has_an_item_called_time, split_text, with_plain_line_ends
from app.tables.draft import Draft
from app.tables.encoding import decode
from app.tables.guess import hint
from app.tables.json_rows import read_json
from app.tables.large import LARGE, split_large
from app.tables.options import AdvisedError, ReadOptions
from app.tables.workbook import split_workbook
from onda_core.errors import SampleError
from onda_core.layout.beside import columns_beside
from onda_core.layout.cells import Cells
from onda_core.layout.guarded_polars import claim_polars
from onda_core.layout.samples import samples_of
from onda_core.layout.sheet import Sheet
from onda_core.layout.table import Layout
from onda_core.names import fold

_SEND_RAW = "send a file as the body itself, with curl --data-binary @FILE"
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[-\d\[\]{"NIntf])')


def read_table(data: bytes, options: ReadOptions) -> Sheet:
    """Read CSV, JSON, NDJSON, xlsx, Parquet or Arrow, or say why that cannot be done."""
    try:
        layout = options.layout
        draft = _by_layout(data, options, layout) if layout else _by_rules(_split(data, options)[0])
        _apply(rules.TO_SAMPLES, draft)
    except SampleError as error:
        # curl -d @file removes the line ends, which leaves one long row.
        is_one_line = b"\n" not in data and b"\r" not in data and data[:1] not in b"{["
        if "urlencoded" in options.content_type and is_one_line and len(data) > 40:
            raise SampleError(f"{error}; {_SEND_RAW}") from None
        raise
    if draft.table.rows.shape[1] > options.max_width:
        raise TooLargeError(f"a sample may have {options.max_width} columns")
    return draft.table


def read_cells(data: bytes, options: ReadOptions, layout: Layout) -> tuple[Draft, Cells | None]:
    """There are no cells if it is JSON with samples as such, or an export."""
    draft, cells = _split(data, options, layout)
    if cells is None and not hasattr(draft, "table") and not _is_an_export(draft, layout):
        cells = cut_into_cells(draft, layout)
    return draft, cells


def _by_layout(data: bytes, options: ReadOptions, layout: Layout) -> Draft:
    draft, cells = read_cells(data, options, layout)
    if cells is None:
        draft.options = draft.options._replace(long=None, transpose=False, select=None)
        return _by_rules(draft)
    if options.select and layout.item is None and not layout.across:
        chosen = set(map(fold, options.select))
        others = [name for name in cells.header if fold(name) not in chosen]
        layout = layout.model_copy(update={"ignore": others})
    draft.table = samples_of(cells, layout, options.names, options.features)
    draft.notes, draft.is_verbatim = draft.table.notes, False
    values.refuse_stand_ins_for_gaps(draft)
    if options.width not in (None, count := draft.table.rows.shape[1]):
        raise SampleError(
            f"the table has {count} items, not {options.width}; give the spec its columns"
        )
    return draft


def _is_an_export(draft: Draft, layout: Layout) -> bool:
    """Tell whether the table is a stream's own export, which is not in the stream's layout.

    One that a spreadsheet has saved again is known by having a column for each known item.
    """
    names = draft.header or next(iter(draft.rows), [])
    known = set(map(fold, draft.options.names or ()))
    beside = columns_beside(names, draft.options.features)
    header = {fold(name) for i, name in enumerate(names) if i not in beside}
    has_times_unasked = names[:1] == ["time"] and layout.time is None
    if draft.is_verbatim and (
        header == known or has_times_unasked or has_an_item_called_time(names)
    ):
        return True
    is_laid_out = set(map(fold, names)) >= set(map(fold, layout.required)) and not layout.across
    has_each_item = bool(known) and header - {"time"} == known - {"time"}
    return (draft.is_verbatim or has_each_item) and not is_laid_out


def _by_rules(draft: Draft) -> Draft:
    if hasattr(draft, "table"):  # JSON's rows of numbers
        return draft
    if draft.options.transpose and draft.columns:  # which works on rows
        rows = [draft.header or [], *map(list, zip(*draft.columns, strict=True))]
        draft = Draft(draft.options, rows, [0, *draft.lines])
    _apply(rules.TO_ROLES if draft.columns else rules.TO_COLUMNS + rules.TO_ROLES, draft)
    if draft.options.long:
        reshaping.pivot(draft)
        return draft
    try:
        _apply(rules.TO_NUMBERS, draft)
    except SampleError as error:
        if isinstance(error, AdvisedError) or not (advice := hint(draft)):
            raise
        raise SampleError(f"{error}; {advice}") from None
    draft.notes += filter(None, [hint(draft)])
    return draft


def _apply(steps: Sequence[rules.Rule], draft: Draft) -> None:
    for rule in steps:
        rule(draft)


def _split(
    data: bytes, options: ReadOptions, layout: Layout | None = None
) -> tuple[Draft, Cells | None]:
    claim_polars()
    if data.startswith(b'{"') and data.isascii():
        return read_json(data, options), None
    if options.content_type.startswith("multipart/"):
        raise UnreadableError(f"form uploads are not read; {_SEND_RAW}")
    if data.startswith(b"PK\x03\x04"):
        return with_flags_as_numbers(split_workbook(data, options)), None
    if data.startswith(arrow.MARKS):
        return with_flags_as_numbers(arrow.split_arrow(data, options)), None
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise UnreadableError("this is a compressed or old Excel file; save it as CSV or xlsx")
    notes: list[str] = []
    charset = re.search(r'charset="?([\w-]+)', options.content_type)
    declared = options.encoding or (charset[1] if charset else None)
    if declared or not data.isascii() or b"\0" in data or data.endswith(b"\x1a"):
        text, notes = decode(data, declared)
        data = text.encode(errors="replace")
    if not data or data.isspace():
        raise SampleError("the batch is empty: send at least one row")
    if _JSON_START.match(data) or (
        "json" in options.content_type and b"," not in data[: data.find(b"\n") % (len(data) + 1)]
    ):
        return read_json(data, options), None
    original, data = data, with_plain_line_ends(data)
    is_large = len(data) > LARGE and not options.are_flags
    if layout and is_large and (found := split_large(data, options, layout)):
        found[1].notes[:0] = notes
        return found
    if max(original.count(b"\n"), original.count(b"\r")) > 2 * options.max_rows + 1000:
        raise TooLargeError(f"a batch may hold {options.max_rows} samples")
    most_marks = min(4 * options.max_width, 2**22) + 100
    if re.search(rb"(?m)^(?:[^,;\t|\r\n]*+[,;\t|]){%d}" % most_marks, data):
        raise TooLargeError(f"a sample may have {options.max_width} columns")
    draft = with_flags_as_numbers(split_text(data.decode(), options))
    draft.notes += notes
    return draft, None
