"""JSON and NDJSON rows."""

import json
import re
from typing import Any

import numpy as np
import orjson

from app.errors import TooLargeError, UnreadableError
from app.tables.cells import is_date
from app.tables.columns import choose_columns, describe, is_label
from app.tables.table import ReadOptions, Table, fold
from onda_core.errors import SampleError
from onda_core.model.samples import to_matrix

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parse_json(data: bytes, max_depth: int, max_rows: int) -> Any:
    _check_brackets(data, max_depth, max_rows)
    return _loads(data)


def read_json(data: bytes, options: ReadOptions) -> Table:
    _check_brackets(data, options.max_depth, options.max_rows)
    try:
        rows = _unwrap(_loads(data))
    except UnreadableError:
        lines = data.splitlines()
        first = next((line.strip() for line in lines if line.strip()), b"")
        if not first.endswith((b"}", b"]")) or first.count(b"[") != first.count(b"]"):
            raise
        rows = [
            row for k, line in enumerate(lines) if line.strip() for row in _unwrap(_loads(line, k))
        ]
    table = _from_objects(rows, options) if dict in map(type, rows) else None
    if table is None and options.select and rows and isinstance(rows[0], list):
        chosen = choose_columns(None, [()] * len(rows[0]), options)
        table = Table(_numbers(rows, len(rows[0]), None, options)[:, chosen])
    return table or Table(_numbers(rows, options.width, options.names, options))


def _check_brackets(data: bytes, max_depth: int, max_rows: int) -> None:
    """Before parsing, which takes far more memory than the text."""
    if len(data) < 1000 and data.count(b"[") + data.count(b"{") <= min(max_depth, max_rows):
        return
    brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets & 2) > 0  # the bit that tells [ and { from ] and }
    if opens.sum() > 2 * max_rows + 1000:
        raise TooLargeError(f"a batch may hold {max_rows} samples")
    if np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0) > max_depth:
        raise UnreadableError(f"the JSON is nested more than {max_depth} deep")


def _loads(data: bytes, lines_before: int = 0) -> Any:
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


def _unwrap(value: Any) -> list[Any]:
    """The rows in {"sample": row}, {"samples": rows}, a bare row or a bare list of rows."""
    if isinstance(value, dict):
        if not any(isinstance(value.get(key), list | dict) for key in ("sample", "samples")):
            if (
                not value
                or value.keys() & {"sample", "samples"}
                or any(isinstance(v, list) for v in value.values())
            ):
                raise SampleError('expected {"sample": row} or {"samples": [row, ...]}')
            return [value]
        if len(value) > 1:
            raise SampleError(
                f"expected either sample or samples, and no other key: got {list(value)!s:.100}"
            )
        if "sample" in value:
            return [value["sample"]]
        if not isinstance(value["samples"], list) or not _holds_rows(value["samples"]):
            raise SampleError('row 1: "samples" takes a list of rows; for one row, use "sample"')
        return value["samples"]
    if not isinstance(value, list):
        raise SampleError('expected {"sample": row} or {"samples": [row, ...]}')
    return value if _holds_rows(value) else [value]


def _holds_rows(items: list[Any]) -> bool:
    return not items or isinstance(items[0], list | dict)


def _from_objects(rows: list[Any], options: ReadOptions) -> Table:
    objects = [row for row in rows if isinstance(row, dict)]
    spelling = {
        fold(key): key for key in reversed(dict.fromkeys(key for row in objects for key in row))
    }
    if len(spelling) > 2 * options.max_width:
        raise SampleError(f"the rows have {len(spelling)} different keys")
    if len(spelling) * len(objects) > 10_000 + 4 * sum(map(len, objects)):
        raise SampleError("most values are missing: the rows do not have the same keys")
    if not all(key.encode(errors="ignore").decode() == key for key in spelling):
        raise UnreadableError("a key is not valid Unicode")
    header = list(
        dict.fromkeys(
            spelling[fold(key)] for key in dict.fromkeys(k for row in objects for k in row)
        )
    )
    renamed = [
        _respell(row, spelling, k) if isinstance(row, dict) else row for k, row in enumerate(rows)
    ]
    glimpse = [row for row in renamed if isinstance(row, dict)][:100]
    cells = [[str(row.get(key, "")) for row in glimpse] for key in header]
    chosen = choose_columns(header, cells, options)
    others = [i for i in range(len(header)) if i not in chosen]
    for i in others:
        if not (options.select or is_label(header[i], cells[i])):
            raise SampleError(
                f"unknown column {header[i]!r:.80}; expected {', '.join(options.names or ()):.300}"
            )
    names = [header[i] for i in chosen]
    listed = [[row.get(key) for key in names] if isinstance(row, dict) else row for row in renamed]
    dated = next((header[i] for i in others if is_date(cells[i][0])), None)
    dates = (
        [str(row.get(dated)) for row in renamed] if dated and len(objects) == len(rows) else None
    )
    notes = [f"skipped {describe(i, header)}" for i in others[:20]]
    return Table(_numbers(listed, len(names), names, options), names, dates, notes, keyed=True)


def _respell(row: dict[str, Any], spelling: dict[str, str], position: int) -> dict[str, Any]:
    renamed = {spelling.get(key) or spelling[fold(key)]: value for key, value in row.items()}
    if len(renamed) < len(row):
        raise SampleError(f"row {position + 1}: two keys name the same column")
    return renamed


def _numbers(rows: list[Any], width: int | None, names: Any, options: ReadOptions) -> Any:
    """Missing values become NaN if they are to be skipped."""
    if options.skip_missing:
        rows = [[np.nan if v is None else v for v in r] if isinstance(r, list) else r for r in rows]
    return to_matrix(rows, width, names)
