"""Rules for the header, which may take several rows or consist of numbers."""

import re

import numpy as np

from app.errors import UnreadableError
from app.tables.cells import is_date, is_missing, is_number, to_number
from app.tables.draft import Draft
from app.tables.options import ReadOptions
from app.tables.roles import PRICE_FIELDS
from app.tables.rows import PREAMBLE, is_comment, is_title, is_words, trim
from onda_core.layout.cells import ERROR
from onda_core.names import fold

_NOT_A_NAME = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "true", "false"}
_DATE_NAMES = ("date", "time", "day", "datum")
_UNIT = re.compile(
    r"|-|[(\[].*[)\]]|(in )?(%|pct|percent|bps?|[$€£¥]|usd|eur|gbp|chf|jpy|[mkµμ]?[glmwv]|"
    r"[kmg]?wh?|t|lbs?|oz"
    r"|pcs?\.?|pieces?|units?|each|ea|qty|count|stk\.?|stück|lit(re|er)s?|loaves|dozens?|boxes|cases|°?[cf]"
    r"|ppm|h?pa|s|h|min|days?|[ymdh]{2,4}([-/.: ][ymdhs]{2,4})+)(/\S+)?"
)


def find_header(draft: Draft) -> None:
    """Titles above it are skipped. Where it takes several rows, this finds the first."""
    if draft.header is not None:
        return
    rows = draft.rows
    at = 0 if draft.is_verbatim else _header_row(rows, draft.options)
    if at is not None and not draft.is_verbatim:
        stack = range(max(0, at - 2), at)
        at = next((k for k in stack if _continues_header(rows[k], rows[k + 1 : at + 1])), at)
    if at is None:
        draft.skip_lines_above(start := _count_titles(rows))
        draft.keep_rows(slice(start, None))
    else:
        draft.skip_lines_above(at)
        draft.take_header(at)


def join_price_fields_and_tickers(draft: Draft) -> None:
    """One row has Close and Volume, another the tickers, and a third may name the dates."""
    if not (draft.header and draft.rows and _are_fields_and_tickers(draft.header, draft.rows[0])):
        return
    pairs = list(zip(draft.header, draft.rows[0], strict=False))[1:]
    names_dates = len(draft.rows) > 1 and is_title(draft.rows[1])
    first = draft.rows[1][0] if names_dates else ""
    draft.header = [first, *(" ".join(pair).strip() for pair in pairs)]
    draft.keep_rows(slice(1 + names_dates, None))


def skip_units(draft: Draft) -> None:
    if draft.header and len(draft.rows) > 1 and _are_units(draft.header, draft.rows[0]):
        draft.note(f"skipped row {draft.lines[0]}, which holds units")
        draft.keep_rows(slice(1, None))


def notice_a_header_of_numbers(draft: Draft) -> None:
    """Article numbers are whole and distinct, and far from the values below them."""
    if draft.header is not None or draft.options.header is not None or len(draft.rows) < 2:
        return
    first, *below = _without_empty_last_columns(draft.rows[:200])
    if not all(map(str.isdecimal, first)) or len(set(first)) < len(first):
        return
    if any(len(row) != len(first) for row in below):
        return
    values = np.array([[to_number(cell, ".") for cell in row] for row in (first, *below)], float)
    with np.errstate(all="ignore"):
        largest = np.fmax.reduce(np.abs(values[1:]), axis=0)
        is_far = (values[0] > 20 * largest) & (values[0] >= 100) & (largest.max() > 0)
    is_spelt_apart = all("." in cell for row in below for cell in row)
    if is_far.all() and is_spelt_apart:
        draft.note(f"took row {draft.lines[0]} as the header, since it is unlike the numbers below")
        draft.header = first
        draft.keep_rows(slice(1, None))
    elif (is_far.all() and len(below) > 2) or (
        is_spelt_apart and len(below) * len(first) > 20 and values[0].min() >= 100
    ):
        raise UnreadableError(
            f"row {draft.lines[0]} is unlike the rows below it: give --header if it names the "
            "columns, or --no-header if it is a sample (header=true or header=false over HTTP)"
        )


def _header_row(rows: list[list[str]], options: ReadOptions) -> int | None:
    if options.header is not None:
        return _count_titles(rows) if options.header else None
    wanted = {fold(name) for name in options.select or options.names or ()}
    if options.select and all(name.isdecimal() for name in wanted):
        wanted = set()  # positions
    sample = [row for row in rows[-20:] if any(map(is_number, row))] or rows[-1:]
    width = max(map(len, sample))
    numeric = [i for i in range(width) if any(i < len(row) and is_number(row[i]) for row in sample)]
    found = None
    for k, row in enumerate(rows[:PREAMBLE]):
        if wanted and wanted <= {fold(cell.lstrip("# ")) for cell in row} | set(map(fold, row)):
            return k
        cells = [row[i] if i < len(row) else "" for i in numeric]
        names = [c for c in cells if c and not is_number(c) and fold(c) not in _NOT_A_NAME]
        if is_comment(row) or (width > 1 and not any(row[1:]) and (found is None or is_title(row))):
            continue
        if any(map(ERROR.fullmatch, cells)) or (is_date(row[0]) and 0 not in numeric):
            break  # a sample, however broken
        if not any(map(is_number, cells)) and not all(map(is_missing, names)):
            found = k
        elif found is None and _heads_labels(row, rows[k + 1 : k + 4]):
            return k
        elif not names or sum(map(is_number, cells)) > 1 or len(row) >= width > 2:
            break
    return found


def _continues_header(upper: list[str], lower: list[list[str]]) -> bool:
    return len(lower) == 1 and (
        _are_fields_and_tickers(upper, lower[0]) or _are_units(upper, lower[0])
    )


def _are_fields_and_tickers(upper: list[str], lower: list[str]) -> bool:
    if len(upper) != len(lower) or len(upper) < 2 or is_date(lower[0]) or is_number(lower[0]):
        return False
    return any(set(map(fold, row[1:])) <= PRICE_FIELDS for row in (upper, lower)) and not all(
        map(is_number, lower[1:])
    )


def _are_units(upper: list[str], lower: list[str]) -> bool:
    """Known units; or words that repeat, or leave the dates' cell empty, under distinct names."""
    names = list(filter(None, upper))
    if set(lower) == {"", "-"} and not lower[0] and fold(upper[0]) in _DATE_NAMES:
        return True
    if not is_words(lower) or len(trim(upper)) < len(trim(lower)) or len(set(names)) < len(names):
        return False
    if not all(upper[1 : len(trim(upper))]) or is_comment(upper) or upper == lower:
        return False
    units = [fold(cell) for cell in lower]
    known = sum(_UNIT.fullmatch(unit) is not None for unit in units if unit)
    words = list(filter(None, units))
    is_under_dates = fold(upper[0]) in _DATE_NAMES and not units[0]
    are_names_too = all(len(word) == 1 for word in words) and len(set(words)) == len(words) > known
    return not are_names_too and (
        2 * known > len(words) or len(set(words)) < len(words) or is_under_dates
    )


def _heads_labels(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row of numbers, such as article numbers, heads a column of dates or a count."""
    row, *below = _without_empty_last_columns([row, *below])
    if not below or is_date(row[0]) or is_number(row[0]) or not all(row[1:]):
        return False
    return (all(is_date(other[0]) for other in below) and not is_missing(row[0])) or (
        not row[0] and [other[0] for other in below[:2]] == ["0", "1"]
    )


def _without_empty_last_columns(rows: list[list[str]]) -> list[list[str]]:
    """As where every line ends with a delimiter."""
    width = max(len(trim(row)) for row in rows)
    return [row[:width] for row in rows]


def _count_titles(rows: list[list[str]]) -> int:
    wide = len(trim(rows[-1])) > 1
    return next(
        (k for k, row in enumerate(rows) if not (is_comment(row) or (wide and is_title(row)))), 0
    )
