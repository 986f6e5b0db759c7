"""Samples as CSV that always loads back."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from app.errors import RefusedError
from app.tables.cells import is_number
from app.tables.options import ReadOptions
from app.tables.read import read_table
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch, is_blank
from onda_core.intake.features import features_in
from onda_core.intake.fields import FIELDS
from onda_core.intake.times import NO_TIME
from onda_core.intake.zone import Zone, published


def header_line(names: list[str], with_times: bool, is_orderly: bool) -> bytes:
    """Every name is quoted where the reader might otherwise second-guess the table."""
    plain = _header(names, with_times, csv.QUOTE_MINIMAL)
    if is_orderly and not any(map(is_number, names)) and _loads_back(plain, names, with_times):
        return plain
    return _header(names, with_times, csv.QUOTE_ALL)


def exported_fields(batch: Batch, takes_all: bool) -> dict[str, bool]:
    """Those of its arrays that get columns, and whether each has one for each item."""
    arrays = [name for f in FIELDS if f.is_exported or takes_all for name in f.arrays]
    features = {name: values.ndim == 2 for name, values in features_in(batch).items()}
    return {name: True for name in arrays if name in batch.fields} | features


def field_names(fields: dict[str, bool], items: list[str]) -> list[str]:
    each = [f":{item}" for item in items]
    return [name + end for name, by_item in fields.items() for end in (each if by_item else [""])]


def csv_lines(
    batch: Batch, with_times: bool, zone: Zone | None = None, fields: Mapping[str, bool] = {}
) -> bytes:
    numbers = orjson.dumps(np.ascontiguousarray(batch.rows), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = numbers[2:-2].split(b"],[")
    if with_times:
        times = [NO_TIME] * batch.size if batch.times is None else batch.times.tolist()
        stamps = (b"" if time == NO_TIME else published(time, zone).encode() for time in times)
        lines = [stamp + b"," + line for stamp, line in zip(stamps, lines, strict=True)]
    for name, by_item in fields.items():
        cells = _field_cells(batch, name, batch.rows.shape[1] if by_item else 1)
        lines = [line + b"," + more.encode() for line, more in zip(lines, cells, strict=True)]
    return b"\n".join(lines) + b"\n"


def _field_cells(batch: Batch, name: str, width: int) -> list[str]:
    text = np.full((batch.size, width), "", object)
    for key in (name, f"categories.{name}", f"features.{name}"):
        if (values := batch.fields.get(key)) is not None:
            values = values.reshape(batch.size, -1)
            cells = np.frompyfunc(_cell, 1, 1)(values.astype(object))
            text = np.where(is_blank(values) & (values.dtype.kind != "b"), text, cells)
    return list(map(",".join, text.tolist()))


def _cell(value: str | float | bool) -> str:
    if isinstance(value, str):
        return '"' + guarded(value).replace('"', '""') + '"'
    return str(int(value)) if isinstance(value, bool) else repr(value)


def guarded(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula; our reader drops it."""
    return f"'{text}" if text.startswith(tuple("=+-@\t\r'")) else text


def _header(names: list[str], with_times: bool, quoting: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=quoting).writerow(["time"] * with_times + list(map(guarded, names)))
    return text.getvalue().removesuffix("\r\n").encode() + b"\n"


def _loads_back(header: bytes, names: list[str], with_times: bool) -> bool:
    row = b"2025-01-01," * with_times + b",".join([b"1000.5"] * len(names)) + b"\n"
    # The reader second-guesses the most names in a table of returns, such as Close and Volume.
    readers = (ReadOptions(content="returns", names=known) for known in (None, names))
    try:
        tables = [read_table(header + row, options) for options in readers]
    except (SampleError, RefusedError):
        return False
    return all(table.columns == names and len(table.rows) == 1 for table in tables)
