"""Rules for tables that do not have a sample in each row and an item in each column."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from app.errors import TooLargeError
from app.tables.cells import is_date, is_number
from app.tables.choice import choose_columns, find_column
from app.tables.draft import Draft, series_of
from app.tables.numbers import cells_of
from app.tables.options import AdvisedError, flag, join_names
from app.tables.roles import CALENDAR, IDENTIFIER, TEXT, TIME, are_numeric_times, glimpse
from app.tables.rows import is_comment, is_title, trim
from onda_core.errors import SampleError
from onda_core.intake.times import NO_TIME
from onda_core.layout.cells import factorise
from onda_core.layout.guarded_polars import pl
from onda_core.layout.samples import samples_of
from onda_core.layout.table import Layout
from onda_core.layout.times import readings
from onda_core.names import fold

_PERIOD = re.compile(
    r"(d|day|w|wk|week|kw|cw|m|month|p|period|q|fy)[ _-]?\d+([ _/-]\d+)?"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
)
VALUE_NAME = re.compile(r"sales|sold|qty|quantity|demand|units|adj.?close|close|ret|price|value")


def transpose(draft: Draft) -> None:
    """Turn a table with a line for each item into one with a row for each period.

    Among the columns that are no periods, the first that tells the items apart names them.
    """
    if not draft.options.transpose:
        return
    start = next(
        (k for k, row in enumerate(draft.rows) if not (is_title(row) or is_comment(row))), 0
    )
    rows = [row for row in draft.rows[start:] if not is_comment(row)]
    width = max(len(trim(row)) for row in rows)
    if len(rows) > draft.options.max_width + 1:
        raise TooLargeError(f"a sample may have {draft.options.max_width} columns")
    draft.options.reserve(width * len(rows))
    columns = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    periods = named_periods([column[0] for column in columns])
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
    if not draft.header or draft.is_as_named or draft.dates:
        return
    periods = named_periods(draft.header)
    has_items = len(periods) < len(draft.header)
    if periods and (has_items or all(map(is_date, draft.header))):
        raise AdvisedError(
            f"the header holds periods, such as {draft.header[periods[0]]!r:.40}; if items run "
            f"down and samples across, use {flag('transpose')}; or name the items with --columns",
            transpose=True,
        )


def pivot(draft: Draft) -> None:
    """``long`` is a shorthand for a layout, whose times are those that the other rules found."""
    options = draft.options
    if len(options.long or ()) != 2:
        raise SampleError("--long takes ITEM,VALUE, such as item,sales or store+item,sales")
    key, value = options.long or ()
    parts = [key] if fold(key) in map(fold, draft.header or ()) else key.split("+")
    *keys, values = (find_column(draft, name.strip(), by_position=True) for name in (*parts, value))
    if (periods := _period_of_rows(draft, {*keys, values})) is None:
        raise SampleError("--long needs a column of dates or periods beside the items and values")
    cells = cells_of(draft)
    cells.header = [
        name if name and cells.header.count(name) == 1 else f"#{i + 1}"
        for i, name in enumerate(cells.header)
    ]
    labels, period_of = factorise(series_of(periods))
    order = _in_time_order(labels, bool(draft.dates))
    layout = Layout(time="", item=[cells.header[i] for i in keys], value=cells.header[values])
    table = samples_of(cells, layout, None, draft.options.features, np.argsort(order)[period_of])
    if np.count_nonzero(~np.isnan(table.rows)) < np.count_nonzero(
        ~np.isnan(cells.numbers([values]))
    ):
        lines = pl.DataFrame({str(i): cells.columns[i] for i in keys} | {"period": period_of})
        line = cells.line(int(lines.is_duplicated().arg_true().last() or 0))  # type: ignore[arg-type]
        if not options.is_for_demand:
            raise SampleError(
                f"row {line} repeats a time and item; add a key to --long, as in store+item"
            )
        draft.note(f"added up the rows that repeat a time and item, such as row {line}")
    table.dates = labels.gather(order).to_list() if draft.dates else None
    draft.table, draft.is_verbatim, draft.header = table, True, list(table.columns or ())
    if options.fill is not None:  # an item that did not sell on any of these days
        present = set(map(fold, draft.header))
        draft.header += [name for name in options.names or () if fold(name) not in present]
    draft.columns, draft.aside = [()] * len(draft.header), {}
    choose_columns(draft)
    options.reserve(len(table.rows) * len(draft.chosen))
    table.keep_columns(draft.chosen, [draft.header[i] for i in draft.chosen])


def refuse_a_long_table(draft: Draft) -> None:
    """Times repeat, and another column says which item each row is about."""
    if draft.is_as_named:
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
        value = next((i for i in values if VALUE_NAME.search(draft.name(i) or "")), values[-1])
        key, name = "+".join(_spelt(draft, i) for i in keys), _spelt(draft, value)
        raise AdvisedError(
            f"there is a row for each time and {key}; read it with "
            f"{flag('long', join_names([key, name]))}, or name the columns with --columns if each "
            "row is a sample",
            long=[key, name],
        )


def small_sets(columns: list[int]) -> list[list[int]]:
    """The ways to choose up to three of them, the fewest first."""
    return [list(keys) for size in (1, 2, 3) for keys in combinations(columns, size)]


def _keys(draft: Draft, periods: Sequence[str], named: list[int], whole: list[int]) -> list[int]:
    """The fewest columns that tell a time's rows apart; or, failing that, the best one."""
    recurring = {i: len(set(draft.columns[i])) for i in (*named, *whole)}
    pool = [i for i, count in recurring.items() if 1 < count <= len(periods) / 1.5][:5]
    for keys in small_sets(pool):
        draft.options.checkpoint()
        cells = [draft.columns[i] for i in keys]
        if len(set(zip(periods, *cells, strict=True))) == len(periods):
            items = len(set(zip(*cells, strict=True)))
            # Counts of sales can differ within each time by chance, but would fill no grid.
            if set(keys) <= set(named) or items * len(set(periods)) <= 1.3 * len(periods):
                return keys
    varying = [
        i
        for i in pool
        if i in named and len(set(zip(periods, draft.columns[i], strict=True))) > len(set(periods))
    ]
    return [max(varying, key=recurring.__getitem__)] if varying else []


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


def _in_time_order(labels: pl.Series, are_dates: bool) -> np.ndarray:
    if are_dates and len(found := readings([labels])) == 1 and found[0].clock.max() > NO_TIME:
        return np.argsort(found[0].instants, kind="stable")
    numbers = labels.cast(pl.UInt64, strict=False)
    if numbers.has_nulls():
        return np.arange(len(labels))
    return np.argsort(numbers.to_numpy(), kind="stable")


def named_periods(header: Sequence[str], fewest_vague: int = 50) -> list[int]:
    """The columns that are named after periods, if most are."""
    found = [i for i, name in enumerate(header) if is_date(name) or _PERIOD.fullmatch(fold(name))]
    # P1, P2 and M1, M2 may as well be products or machines, unless there are many.
    is_vague = all(re.fullmatch(r"[dmpq][ _-]?\d+", fold(header[i])) for i in found)
    found = [] if is_vague and len(found) < fewest_vague else found
    numeric = [i for i, name in enumerate(header) if name.isdecimal()]
    if not found and len(numeric) >= 3 and are_numeric_times([header[i] for i in numeric], False):
        found = numeric
    return found if len(found) >= 3 and 2 * len(found) >= len(header) else []


def _spelt(draft: Draft, column: int) -> str:
    return (draft.header and draft.header[column]) or str(column + 1)
