"""The one reader, for files and request bodies alike."""

import re
from collections.abc import Sequence

from app.errors import TooLargeError, UnreadableError
from app.tables import arrow, rules
from app.tables.draft import Draft
from app.tables.json_rows import read_json
from app.tables.table import ReadOptions, Table
from app.tables.text import decode, split_text, split_workbook
from onda_core.errors import SampleError

_SEND_RAW = "send a file as the body itself, with curl --data-binary @FILE"
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[-\d\[\]{"NIntf])')


def read_table(data: bytes, options: ReadOptions) -> Table:
    """Read CSV, JSON, NDJSON, xlsx, Parquet or Arrow, or say why that cannot be done."""
    try:
        draft, remaining = _parse(data, options)
        for rule in remaining:
            rule(draft)
    except SampleError as error:
        # curl -d @file removes the line ends, which leaves one long row.
        if (
            "urlencoded" in options.content_type
            and b"\n" not in data
            and b"\r" not in data
            and data[:1] not in b"{["
            and len(data) > 40
        ):
            raise SampleError(f"{error}; {_SEND_RAW}") from None
        raise
    return draft.table


def _parse(data: bytes, options: ReadOptions) -> tuple[Draft, Sequence[rules.Rule]]:
    if data.startswith(b'{"') and data.isascii():
        return _from_json(data, options)
    if options.content_type.startswith("multipart/"):
        raise UnreadableError(f"form uploads are not read; {_SEND_RAW}")
    if data.startswith(b"PK\x03\x04"):
        return split_workbook(data, options), rules.RULES
    if data.startswith(arrow.MARKS):
        draft = arrow.split_arrow(data, options)
        if options.transpose:  # which works on rows
            draft.rows = [draft.header or [], *map(list, zip(*draft.columns, strict=True))]
            return Draft(draft.options, draft.rows, [0, *draft.lines]), rules.RULES
        return draft, (*rules.TO_NUMBERS, *rules.TO_SAMPLES)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise UnreadableError("this is a compressed or old Excel file; save it as CSV or xlsx")
    charset = re.search(r'charset="?([\w-]+)', options.content_type)
    text = decode(data, options.encoding or (charset[1] if charset else None))
    if not text.strip():
        raise SampleError("the batch is empty: send at least one row")
    encoded = text.encode(errors="replace")
    if _JSON_START.match(encoded) or (
        "json" in options.content_type and "," not in text.partition("\n")[0]
    ):
        return _from_json(encoded, options)
    if max(text.count("\n"), text.count("\r")) > 2 * options.max_rows + 1000:
        raise TooLargeError(f"a batch may hold {options.max_rows} samples")
    if re.search(
        rf"(?m)^(?:[^,;\t|\r\n]*+[,;\t|]){{{min(4 * options.max_width, 2**22) + 100}}}", text
    ):
        raise TooLargeError(f"a sample may have {options.max_width} columns")
    return split_text(text, options), rules.RULES


def _from_json(data: bytes, options: ReadOptions) -> tuple[Draft, Sequence[rules.Rule]]:
    draft = read_json(data, options)
    return draft, rules.TO_SAMPLES if hasattr(draft, "table") else (
        *rules.TO_NUMBERS,
        *rules.TO_SAMPLES,
    )
