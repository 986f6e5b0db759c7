"""JSON and NDJSON rows."""

import re
from typing import Any

import numpy as np

from app.errors import UnreadableError
from app.tables import roles
from app.tables.choice import choose_columns
from app.tables.draft import Draft
from app.tables.json_text import check_brackets, loads
from app.tables.numbers import missing_value
from app.tables.options import ReadOptions
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch, join
from onda_core.intake.features import check_count, features_in
from onda_core.intake.fields import FIELDS, TIMES, with_user_fields
from onda_core.intake.values import to_matrix
from onda_core.layout.sheet import Sheet
from onda_core.names import fold

_Beside = tuple[int, dict[str, Any]]
"""The fields that came with this many rows."""
_STOCK = "stock"
_WRAPPED = re.compile(rb'\s*\{.*?"samples?"\s*:\s*[\[{]', re.DOTALL)


def read_json(data: bytes, options: ReadOptions) -> Draft:
    """Rows of numbers are taken as they were sent. A table of objects is left as cells."""
    check_brackets(data, options.max_depth, options.max_rows)
    is_wrapped = _WRAPPED.match(data) is not None
    if options.transpose and not options.layout:
        raise SampleError("transpose is for tables; in JSON, send one list for each sample")
    try:
        documents = [_unwrap(loads(data))]
    except UnreadableError:
        lines = data.splitlines()
        first = next((line.strip() for line in lines if line.strip()), b"")
        if not first.endswith((b"}", b"]")) or first.count(b"[") != first.count(b"]"):
            raise
        documents = [_unwrap(loads(line, k)) for k, line in enumerate(lines) if line.strip()]
    stocks = [given.pop(_STOCK, None) for _, given in documents]
    if any(stock is not None for stock in stocks[:-1]):
        raise SampleError(
            f'only the last line may have a "{_STOCK}", which follows all the samples'
        )
    rows, beside = _join(documents)
    draft = Draft(options, [], [])
    if dict in map(type, rows):
        as_cells = bool(options.long) or (_are_laid_out(rows, options) and not is_wrapped)
        _from_objects(draft, rows, as_cells)
    elif options.long:
        raise SampleError("long needs rows that are objects, or a table")
    elif options.select and rows and isinstance(rows[0], list):
        draft.columns = [()] * len(rows[0])
        choose_columns(draft)
        draft.table = Sheet(_numbers(rows, len(rows[0]), None, options)[:, draft.chosen])
    else:
        draft.table = Sheet(_numbers(rows, options.width, options.names, options))
    if hasattr(draft, "table"):
        draft.table.notes, draft.table.stock = draft.notes, stocks[-1]
        _read_fields(draft.table, beside, options)
    return draft


def _read_fields(table: Sheet, beside: list[_Beside], options: ReadOptions) -> None:
    batches, start, layout = [], 0, options.layout
    names, zone = options.names or table.columns, layout.clock if layout else None
    for count, given in beside:
        part = Batch(table.rows[start : start + count])
        batches.append(with_user_fields(part, given, names, zone))
        start += count
    check_count(dict.fromkeys(name for batch in batches for name in features_in(batch)))
    table.fields = dict(join(batches).fields)
    table.dates = table.dates if table.times is None else None


def _unwrap(value: Any) -> tuple[list[Any], dict[str, Any]]:
    """The rows in {"sample": row}, {"samples": rows}, a bare row or a bare list of rows; and the
    fields that came beside them."""
    expected = 'expected {"sample": row} or {"samples": [row, ...]}'
    if isinstance(value, list):
        return value if _holds_rows(value) else [value], {}
    if not isinstance(value, dict):
        raise SampleError(expected)
    if not any(isinstance(value.get(key), list | dict) for key in ("sample", "samples")):
        is_row = value and not value.keys() & {"sample", "samples"}
        if not is_row or any(isinstance(v, list) for v in value.values()):
            raise SampleError(expected)
        return [value], {}
    is_one = "samples" not in value
    names = {field.singular if is_one else field.name: field.name for field in (TIMES, *FIELDS)}
    if not value.keys() <= {*(allowed := ["sample" if is_one else "samples", *names, _STOCK])}:
        raise SampleError(f"expected only the keys {', '.join(allowed)}: got {list(value)!s:.100}")
    stock = {_STOCK: value.get(_STOCK)}
    if is_one:
        given = {name: [value[k]] for k, name in names.items() if k in value}
        return [value["sample"]], given | stock
    rows = value["samples"]
    if not isinstance(rows, list) or not _holds_rows(rows):
        raise SampleError('row 1: "samples" takes a list of rows; for one row, use "sample"')
    beside = {name: value[name] for name in names if value.get(name) is not None}
    for name, entries in beside.items():
        is_one_each = isinstance(entries, list) and len(entries) == len(rows)
        if not (is_one_each or isinstance(entries, dict)):
            raise SampleError(
                f'"{name}" takes a list with an entry for each of the {len(rows)} samples'
            )
    return rows, beside | stock


def _join(documents: list[tuple[list[Any], dict[str, Any]]]) -> tuple[list[Any], list[_Beside]]:
    """Where each has lists, they are read as one."""
    rows = [row for own, _ in documents for row in own]
    if len(documents) == 1 or any(
        isinstance(values, dict) for _, given in documents for values in given.values()
    ):
        return rows, [(len(own), given) for own, given in documents]
    joined = {
        name: [entry for own, given in documents for entry in given.get(name, [None] * len(own))]
        for name in {name for _, given in documents for name in given}
    }
    return rows, [(len(rows), joined)]


def _holds_rows(items: list[Any]) -> bool:
    return not items or isinstance(items[0], list | dict)


def _are_laid_out(rows: list[Any], options: ReadOptions) -> bool:
    layout = options.layout
    return bool(layout and layout.required and isinstance(rows[0], dict)) and any(
        fold(key) in map(fold, layout.required if layout else ()) for key in rows[0]
    )


def _from_objects(draft: Draft, rows: list[Any], as_cells: bool) -> None:
    options = draft.options
    objects = [row for row in rows if isinstance(row, dict)]
    keys = dict.fromkeys(key for row in objects for key in row)
    spelling = {fold(key): key for key in reversed(keys)}
    if len(spelling) > 2 * options.max_width:
        raise SampleError(f"the rows have {len(spelling)} different keys")
    if len(spelling) * len(objects) > 10_000 + 4 * sum(map(len, objects)):
        raise SampleError("most values are missing: the rows do not have the same keys")
    if not all(key.encode(errors="ignore").decode() == key for key in spelling):
        raise UnreadableError("a key is not valid Unicode")
    header = list(dict.fromkeys(spelling[fold(key)] for key in keys))
    renamed = [
        _respell(row, spelling, k) if isinstance(row, dict) else row for k, row in enumerate(rows)
    ]
    draft.header, keyed = header, [row for row in renamed if isinstance(row, dict)]
    if as_cells:
        draft.columns = [[_text(row.get(key)) for row in keyed] for key in header]
        draft.lines = list(range(1, len(keyed) + 1))
        return
    draft.columns = [[_text(row.get(key)) for row in keyed[:100]] for key in header]
    roles.find_times(draft)
    roles.set_aside_labels(draft)
    choose_columns(draft)
    if not options.select and (unknown := set(draft.candidates) - set(draft.chosen)):
        expected = ", ".join(options.names or ())
        raise SampleError(f"unknown column {header[min(unknown)]!r:.80}; expected {expected:.300}")
    names = [header[i] for i in draft.chosen]
    listed = [[row.get(key) for key in names] if isinstance(row, dict) else row for row in renamed]
    dated = next((header[i] for i, role in draft.aside.items() if role == roles.TIME), None)
    dates = [_text(row.get(dated)) for row in keyed] if dated and len(keyed) == len(rows) else None
    draft.table = Sheet(_numbers(listed, len(names), names, options), names, dates, keyed=True)


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _respell(row: dict[str, Any], spelling: dict[str, str], position: int) -> dict[str, Any]:
    renamed = {spelling.get(key) or spelling[fold(key)]: value for key, value in row.items()}
    if len(renamed) < len(row):
        raise SampleError(f"row {position + 1}: two keys name the same column")
    return renamed


def _numbers(rows: list[Any], width: int | None, names: Any, options: ReadOptions) -> Any:
    """Missing values become NaN if they are to be skipped."""
    if options.skip_missing or options.fill is not None:
        rows = [[np.nan if v is None else v for v in r] if isinstance(r, list) else r for r in rows]
    numbers = to_matrix(rows, width, names)
    if (gap := missing_value(options.missing)) is not None:
        numbers[numbers == gap] = np.nan
    return numbers
