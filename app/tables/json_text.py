"""Parsing JSON within limits."""

import json
import re
from typing import Any

import numpy as np
import orjson

from app.errors import TooLargeError, UnreadableError
from onda_core.intake.fields import FIELDS

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parse_json(data: bytes, max_depth: int, max_rows: int) -> Any:
    check_brackets(data, max_depth, max_rows)
    return loads(data)


def check_brackets(data: bytes, max_depth: int, max_rows: int) -> None:
    """Before parsing, which takes far more memory than the text."""
    if len(data) < 1000 and data.count(b"[") + data.count(b"{") <= min(max_depth, max_rows):
        return
    brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets & 2) > 0  # the bit that tells [ and { from ] and }
    per_row = 5 if any(f'"{field.name}"'.encode() in data for field in FIELDS) else 2
    if opens.sum() > per_row * max_rows + 1000:
        raise TooLargeError(f"a batch may hold {max_rows} samples")
    if np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0) > max_depth:
        raise UnreadableError(f"the JSON is nested more than {max_depth} deep")


def loads(data: bytes, lines_before: int = 0) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    try:
        # The standard parser lets NaN and 1e999 through, to be refused by row and column.
        return json.loads(data)
    except json.JSONDecodeError as error:
        where = f"line {lines_before + error.lineno}, character {error.colno}"
        raise UnreadableError(f"invalid JSON at {where}: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise UnreadableError(f"invalid JSON: {error!s:.100}") from None
