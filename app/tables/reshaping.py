"""Rules for tables that do not have a sample in each row and an item in each column."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from app.errors import TooLargeError
from app.tables.cells import is_date, is_number
from app.tables.choice import find_column
from app.tables.dates import are_numeric_times, readings
from app.tables.draft import Draft
from app.tables.numbers import to_matrix
from app.tables.roles import CALENDAR, IDENTIFIER, TEXT, TIME, glimpse
from app.tables.rows import is_comment, is_title, trim
from app.tables.table import AdvisedError, flag, fold, join_names
from onda_core.errors import SampleError

_PERIOD = re.compile(
    r"(d|day|w|wk|week|kw|cw|m|month|p|period|q|fy)[ _-]?\d+([ _/-]\d+)?"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
)
_VALUE_NAME = re.compile(r"sales|sold|qty|quantity|demand|units|adj.?close|close|ret|price|value")
_MAX_CELLS = 20_000_000


def transpose(draft: Draft) -> None:
    """Of the columns that are no periods, the first that tells the items apart names them."""
    if not draft.options.transpose:
        return
    start = next(
        (k for k, row in enumerate(draft.rows) if not (is_title(row) or is_comment(row))), 0
    )
    rows = [row for row in draft.rows[start:] if not is_comment(row)]
    width = max(len(trim(row)) for row in rows)
    if len(rows) > draft.options.max_width + 1 or width * len(rows) > _MAX_CELLS:
        raise TooLargeError(f"a sample may have {draft.options.max_width} columns")
    columns = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    periods = _periods([column[0] for column in columns])
    has_header = draft.options.header
    if has_header is None:
        has_header = bool(periods) or not any(map(is_number, rows[0]))
    if not periods:
        periods = [
            i for i, cells in enumerate(columns) if is_number(cells[-1]) and (i or not has_header)
        ]
    labels = [cells[has_header:] for i, cells in enumerate(columns) if i not in periods]
    names = next((cells for cells in labels if len(set(cells)) == len(cells)), None)
    if labels and names is None:
        names = [" ".join(parts) for parts in zip(*labels, strict=True)]
    draft.rows = [columns[i][has_header:] for i in periods]
    draft.lines = [i + 1 for i in periods]
    if not draft.rows or not draft.rows[0]:
        raise SampleError("no column holds numbers")
    draft.header = names or [f"item_{k + 1}" for k in range(len(draft.rows[0]))]
    dates = [columns[i][0] for i in periods] if has_header else []
    is_dated = dates and (all(map(is_date, dates)) or are_numeric_times(dates, False))
    draft.dates, draft.is_verbatim = dates if is_dated else None, True
    draft.options = draft.options._replace(header=True)


def refuse_items_in_rows(draft: Draft) -> None:
    if not draft.header or draft.is_verbatim or draft.has_named_columns or draft.dates:
        return
    periods = _periods(draft.header)
    has_items = len(periods) < len(draft.header)
    if periods and (has_items or all(map(is_date, draft.header))):
        raise AdvisedError(
            f"the header holds periods, such as {draft.header[periods[0]]!r:.40}; if items run "
            f"down and samples across, use {flag('transpose')}; or name the items with --columns",
            transpose=True,
        )


def pivot(draft: Draft) -> None:
    """One row per time and item becomes one row per time."""
    if not draft.options.long:
        return
    if len(draft.options.long) != 2:
        raise SampleError("--long takes ITEM,VALUE, such as item,sales or store+item,sales")
    key, value = draft.options.long
    parts = [key] if fold(key) in map(fold, draft.header or ()) else key.split("+")
    *keys, values = (find_column(draft, name.strip(), by_position=True) for name in (*parts, value))
    periods = _period_of_rows(draft, {*keys, values})
    if periods is None:
        raise SampleError("--long needs a column of dates or periods beside the items and values")
    items = ["+".join(cells) for cells in zip(*(draft.columns[i] for i in keys), strict=True)]
    spellings: dict[str, str] = {}  # "Rye" and "rye" are one item, as they would be in a header
    same = {item: spellings.setdefault(fold(item), item) for item in dict.fromkeys(items)}
    items = [same[item] for item in items]
    rows, columns = _numbered(periods), _numbered(items)
    if len(columns) > draft.options.max_width or len(columns) * len(rows) > _MAX_CELLS:
        raise TooLargeError(
            f"there are {len(columns)} items and {len(rows)} times, which is too many"
        )
    cells = _spread(draft, values, [rows[p] for p in periods], [columns[item] for item in items])
    first_lines = dict(zip(reversed(periods), reversed(draft.lines), strict=True))
    order = _in_time_order(list(rows), draft)
    labels = np.array(list(rows), object)[order].tolist()
    draft.header, draft.dates = list(columns), labels if draft.dates else None
    draft.columns = [list(map(repr, column)) for column in cells[order].T.tolist()]
    if draft.options.fill is not None:  # an item that did not sell on any of these days
        absent = [
            name for name in draft.options.names or () if fold(name) not in map(fold, columns)
        ]
        draft.header += absent
        draft.columns += [[""] * len(rows) for _ in absent]
    draft.lines = [first_lines[label] for label in labels]
    draft.aside, draft.is_verbatim, draft.options = {}, True, draft.options._replace(decimal=".")


def refuse_a_long_table(draft: Draft) -> None:
    """Times repeat, and another column says which item each row is about."""
    if draft.is_verbatim or draft.has_named_columns:
        return
    periods = _period_of_rows(draft, set())
    if periods is None or len(periods) < 4 or 3 * len(set(periods)) > 2 * len(periods):
        return
    values = [i for i in draft.candidates if is_number(draft.columns[i][0])]
    named = [i for i, role in draft.aside.items() if role in (TEXT, IDENTIFIER)]
    named += [i for i in draft.candidates if not any(map(is_number, glimpse(draft.columns[i])))]
    keys = _keys(draft, periods, named, [i for i in values[:-1] if draft.columns[i][0].isdecimal()])
    values = [i for i in values if i not in keys]
    if keys and values:
        value = next((i for i in values if _VALUE_NAME.search(draft.name(i) or "")), values[-1])
        key, name = "+".join(_spelt(draft, i) for i in keys), _spelt(draft, value)
        raise AdvisedError(
            f"there is a row for each time and {key}; read it with "
            f"{flag('long', join_names([key, name]))}, or name the columns with --columns if each "
            "row is a sample",
            long=[key, name],
        )


def _keys(draft: Draft, periods: Sequence[str], named: list[int], whole: list[int]) -> list[int]:
    """The fewest columns that tell a time's rows apart; or, failing that, the best one."""
    recurring = {i: len(set(draft.columns[i])) for i in (*named, *whole)}
    pool = [i for i, count in recurring.items() if 1 < count <= len(periods) / 1.5][:5]
    for size in (1, 2, 3):
        for keys in combinations(pool, size):
            draft.options.checkpoint()
            cells = [draft.columns[i] for i in keys]
            if len(set(zip(periods, *cells, strict=True))) == len(periods):
                items = len(set(zip(*cells, strict=True)))
                # Counts of sales can differ within each time by chance, but would fill no grid.
                if set(keys) <= set(named) or items * len(set(periods)) <= 1.3 * len(periods):
                    return list(keys)
    varying = [
        i
        for i in pool
        if i in named and len(set(zip(periods, draft.columns[i], strict=True))) > len(set(periods))
    ]
    return [max(varying, key=recurring.__getitem__)] if varying else []


def _spread(draft: Draft, column: int, rows: list[int], items: list[int]) -> np.ndarray:
    values = to_matrix(draft, [column])[:, 0]
    shape, present = (max(rows) + 1, max(items) + 1), ~np.isnan(values)
    cell = np.ravel_multi_index((rows, items), shape)[present]
    counts = np.bincount(cell, minlength=shape[0] * shape[1])
    if counts.max() > 1:
        line = np.array(draft.lines)[present][counts[cell] > 1][-1]
        if not draft.options.is_for_demand:
            raise SampleError(
                f"row {line} repeats a time and item; add a key to --long, as in store+item"
            )
        draft.note(f"added up the rows that repeat a time and item, such as row {line}")
    return np.where(counts > 0, np.bincount(cell, values[present], len(counts)), np.nan).reshape(
        shape
    )


def _period_of_rows(draft: Draft, used: set[int]) -> Sequence[str] | None:
    if draft.dates:
        return draft.dates
    columns = [
        draft.columns[i]
        for i in range(len(draft.columns))
        if i not in used
        and (draft.aside.get(i) in (TIME, CALENDAR) or draft.name(i) in ("period", "d", "t"))
    ]
    return [" ".join(cells) for cells in zip(*columns, strict=True)] if columns else None


def _in_time_order(labels: list[str], draft: Draft) -> np.ndarray:
    if draft.dates and len(found := readings(labels, draft.options.checkpoint)) == 1:
        return np.argsort(found[0], kind="stable")
    if all(label.isascii() and label.isdecimal() for label in labels):
        return np.argsort([float(label) for label in labels], kind="stable")
    return np.arange(len(labels))


def _periods(header: Sequence[str]) -> list[int]:
    """The columns that are named after periods, if most are."""
    found = [i for i, name in enumerate(header) if is_date(name) or _PERIOD.fullmatch(fold(name))]
    # P1, P2 and M1, M2 may as well be products or machines, unless there are many.
    is_vague = all(re.fullmatch(r"[dmpq][ _-]?\d+", fold(header[i])) for i in found)
    found = [] if is_vague and len(found) < 50 else found
    numeric = [i for i, name in enumerate(header) if name.isdecimal()]
    if not found and len(numeric) >= 3 and are_numeric_times([header[i] for i in numeric], False):
        found = numeric
    return found if len(found) >= 3 and 2 * len(found) >= len(header) else []


def _numbered(labels: Sequence[str]) -> dict[str, int]:
    return {label: k for k, label in enumerate(dict.fromkeys(labels))}


def _spelt(draft: Draft, column: int) -> str:
    return (draft.header and draft.header[column]) or str(column + 1)
