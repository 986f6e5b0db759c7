"""The body that programs send, read without the rules that people's files need."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import orjson

from app.tables.options import ReadOptions, flag
from onda_core.arrays import Matrix

_NUMBERS_AND_SPACE = b"0123456789+-.eE \n"


def plain_rows(data: bytes, width: int, max_rows: int) -> Matrix | None:
    """Read {"sample": row} or {"samples": rows} if only numbers are in it; otherwise return None.

    What is left without the numbers shows the shape before anything is parsed.
    """
    if not data.startswith(b'{"sample'):
        return None
    frame, row = data.translate(None, _NUMBERS_AND_SPACE), b"[" + b"," * (width - 1) + b"]"
    is_single, count = frame == b'{"sampl":%b}' % row, len(frame[11:]) // (width + 2)
    is_several = count <= max_rows and frame == b'{"sampls":[%b]}' % ((row + b",") * count)[:-1]
    if not (is_single or is_several):
        return None
    try:
        body = orjson.loads(data)
        if is_single:
            return np.array(body["sample"], float).reshape(1, width)
        cells = np.fromiter(chain.from_iterable(body["samples"]), float, count * width)
    except (ValueError, KeyError, TypeError):
        return None
    return cells.reshape(count, width) if count else None


def price_notes(rows: Matrix, spec: Mapping[str, Any]) -> list[str]:
    """Returns change sign, and do not stay near one level."""
    if len(rows) < 8:
        return []
    options, rows = ReadOptions(spec=spec), rows[:1000]
    if not options.is_for_returns or options.stream_takes_prices or not rows.min() > 0:
        return []
    with np.errstate(all="ignore"):
        is_level = np.median(np.abs(np.diff(rows, axis=0)) / rows[1:]) < 0.1
    are_prices = bool(is_level or np.median(rows) > 2)
    return [f"these look like prices, not returns; see {flag('prices')}"] * are_prices
