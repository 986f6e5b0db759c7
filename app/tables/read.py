"""The one reader, for files and request bodies alike."""

import re
from itertools import compress

import numpy as np

from app.errors import TooLargeError, UnreadableError
from app.tables.cells import is_newest_first
from app.tables.grid_rows import NOT_A_PRICE, read_grid
from app.tables.json_rows import read_json
from app.tables.table import ReadOptions, Table
from app.tables.text import decode, split_text, split_workbook
from onda_core.errors import SampleError
from onda_core.model.samples import check_values, refuse

_SEND_RAW = "send a file as the body itself, with curl --data-binary @FILE"
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[-\d\[\]{"NIntf])')


def read_table(data: bytes, options: ReadOptions) -> Table:
    """Read CSV, JSON, NDJSON or xlsx, whichever the data is, or say why that cannot be done."""
    try:
        table = _parse(data, options)
    except SampleError as error:
        # curl -d @file removes the line ends, which leaves one long row.
        if (
            "urlencoded" in options.content_type
            and b"\n" not in data
            and data[:1] not in b"{["
            and len(data) > 40
        ):
            raise SampleError(f"{error}; {_SEND_RAW}") from None
        raise
    if options.skip_missing:
        _drop_incomplete(table)
    backward = is_newest_first(table.dates) if table.dates else False
    if backward and table.dates:
        table.rows, table.dates = table.rows[::-1].copy(), table.dates[::-1]
        table.notes.append("the dates run backward, so the rows were reversed")
    if options.prices:
        if backward is None:
            table.notes.append("the dates' order is unclear, so the first row counts as the oldest")
        _to_returns(table)
    return table


def _parse(data: bytes, options: ReadOptions) -> Table:
    if data.startswith(b'{"') and data.isascii():
        return read_json(data, options)
    if options.content_type.startswith("multipart/"):
        raise UnreadableError(f"form uploads are not read; {_SEND_RAW}")
    if data.startswith(b"PK\x03\x04"):
        return read_grid(split_workbook(data, options), options)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")):
        raise UnreadableError(
            "this is a compressed, Parquet or old Excel file; save it as CSV or xlsx"
        )
    charset = re.search(r'charset="?([\w-]+)', options.content_type)
    text = decode(data, options.encoding or (charset[1] if charset else None))
    if not text.strip():
        raise SampleError("the batch is empty: send at least one row")
    encoded = text.encode(errors="replace")
    if _JSON_START.match(encoded) or (
        "json" in options.content_type and "," not in text.partition("\n")[0]
    ):
        return read_json(encoded, options)
    if max(text.count("\n"), text.count("\r")) > 2 * options.max_rows + 1000:
        raise TooLargeError(f"a batch may hold {options.max_rows} samples")
    if re.search(
        rf"(?m)^(?:[^,;\t|\r\n]*+[,;\t|]){{{min(4 * options.max_width, 2**22) + 100}}}", text
    ):
        raise TooLargeError(f"a sample may have {options.max_width} columns")
    return read_grid(split_text(text, options), options)


def _drop_incomplete(table: Table) -> None:
    complete = np.isnan(table.rows).sum(axis=1) == 0
    if not complete.any():
        raise SampleError("every row has a missing value")
    if not complete.all():
        table.notes.append(
            f"skipped {(~complete).sum()} of {len(complete)} rows for missing values"
        )
        table.rows = table.rows[complete]
        table.dates = table.dates and list(compress(table.dates, complete))


def _to_returns(table: Table) -> None:
    check_values(table.rows, None, table.columns)
    if len(table.rows) < 2:
        raise SampleError("returns need at least two rows of prices")
    if (table.rows <= 0).any():
        k, i = np.argwhere(table.rows <= 0)[0]
        refuse(k, i, table.columns, f"{table.rows[k, i]:g} {NOT_A_PRICE}")
    with np.errstate(over="ignore"):
        table.rows = table.rows[1:] / table.rows[:-1] - 1
    table.dates = table.dates and table.dates[1:]
