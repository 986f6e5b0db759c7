"""Samples as CSV that always loads back."""

import csv
import io
from typing import Any

import numpy as np
import orjson

from app.errors import RefusedError
from app.tables.cells import is_number
from app.tables.options import ReadOptions
from app.tables.read import read_table
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.times import NO_TIME
from onda_core.intake.zone import Zone, published


def header_line(names: list[str], with_times: bool, is_orderly: bool) -> bytes:
    """Every name is quoted where the reader might otherwise second-guess the table."""
    plain = _header(names, with_times, csv.QUOTE_MINIMAL)
    is_safe = (
        is_orderly and not any(map(is_number, names)) and _loads_back(plain, names, with_times)
    )
    return plain if is_safe else _header(names, with_times, csv.QUOTE_ALL)


def csv_lines(batch: Batch, with_times: bool, zone: Zone | None = None) -> bytes:
    numbers = orjson.dumps(np.ascontiguousarray(batch.rows), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = numbers[2:-2].split(b"],[")
    if with_times:
        times = [NO_TIME] * batch.size if batch.times is None else batch.times.tolist()
        stamps = (b"" if time == NO_TIME else published(time, zone).encode() for time in times)
        lines = [stamp + b"," + line for stamp, line in zip(stamps, lines, strict=True)]
    return b"\n".join(lines) + b"\n"


def _header(names: list[str], with_times: bool, quoting: Any) -> bytes:
    """An apostrophe keeps a spreadsheet from running a name as a formula; our reader drops it."""
    text = io.StringIO()
    guarded = [f"'{name}" if name[0] in "=+-@\t\r'" else name for name in names]
    csv.writer(text, quoting=quoting).writerow(["time"] * with_times + guarded)
    return text.getvalue().removesuffix("\r\n").encode() + b"\n"


def _loads_back(header: bytes, names: list[str], with_times: bool) -> bool:
    row = b"2025-01-01," * with_times + b",".join([b"1000.5"] * len(names)) + b"\n"
    options = ReadOptions(spec={"cost": {"kind": "mean_cvar"}})
    try:
        tables = [
            read_table(header + row, options._replace(names=known)) for known in (None, names)
        ]
    except (SampleError, RefusedError):
        return False
    return all(table.columns == names and len(table.rows) == 1 for table in tables)
