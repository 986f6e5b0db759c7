"""Rules for what a column is, when it is not an item or an asset."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from app.tables.cells import is_date, is_missing, is_number
from app.tables.draft import Draft, Typed
from onda_core.layout.cells import ERROR
from onda_core.layout.times import epoch_unit
from onda_core.names import fold

TIME, CALENDAR, TEXT, IDENTIFIER, OTHER = "time", "calendar", "text", "identifier", "other"

_ADJUSTED = ("adj close", "adjusted close", "adjclose", "adjusted")
_CLOSES = (*_ADJUSTED, "close/last", "close", "last", "price")
_RANGES = {"open", "high", "low", "adj open", "adj high", "adj low"}
_VOLUMES = {"volume", "vol", "adj volume"}
PRICE_FIELDS = {*_CLOSES, *_RANGES, *_VOLUMES, "dividends", "stock splits", "capital gains", "vwap"}
_FIELD = "|".join(sorted(map(re.escape, PRICE_FIELDS), key=len, reverse=True))
_FIELD_FIRST = re.compile(rf"({_FIELD})(?: (.+))?", re.I)
_FIELD_LAST = re.compile(rf"(.+?) ({_FIELD})", re.I)

_INDEX_NAME = re.compile(r"|#|unnamed: ?0|index|idx|id|nr\.?|no\.?|row|n|t|obs|period|step|time")
_ALSO_TICKERS = ("t", "n", "no", "nr", "obs", "step")
_ALWAYS_TIMES = ("date", "datum", "fecha", "datetime", "timestamp")
_TIME_NAME = re.compile(r"date|datum|fecha|time|epoch|unix|period|month|yyyy|^$|^ds$|^ts$|^dt$")
_CALENDAR = ("year", "month", "week", "day", "weekday", "hour", "quarter")
_ID_NAME = re.compile(
    r"(.*[ _.-])?(id|sku|code|ean|upc|gtin|permno|permco|gvkey|cusip|zip|nbr)"
    r"|(store|shop|item|product|article|part|customer|order|invoice|account|branch|"
    r"dept)[ _.-]?(id|no\.?|nr\.?|number|#)?"
)
_VOLUME_NAME = re.compile(
    r"\b(volume\w*|vol|turnover|market ?cap|mkt ?cap|trades|open ?interest|openint)\b"
)
_COMPACT_MONTH = r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])"
_COMPACT_DAY = _COMPACT_MONTH + r"(0[1-9]|[12]\d|3[01])"


def find_times(draft: Draft) -> None:
    """Dates in words, and numbers that plainly are dates, under any name."""
    if draft.is_verbatim:
        if not is_number(draft.columns[0][0]):
            draft.aside[0], draft.dates = TIME, draft.columns[0]
        return
    wanted = {fold(name) for name in draft.options.names or ()}
    is_exact_fit = draft.header is None and draft.options.width == len(draft.columns)
    for i, cells in enumerate(draft.columns):
        name, some = draft.name(i), glimpse(cells)
        if not some or name in wanted:
            continue
        is_named = has_time_name(name)
        in_numbers = len(draft.columns) > 1 and not is_exact_fit and is_number(some[0])
        if _are_mostly_dates(some) or (in_numbers and are_numeric_times(cells, is_named)):
            draft.aside[i] = TIME
        elif name in _ALWAYS_TIMES or (name in _CALENDAR and all(map(str.isdecimal, some))):
            draft.aside[i] = CALENDAR
    draft.dates = _dates_of(draft)


def set_aside_labels(draft: Draft) -> None:
    """Words, totals, and a running number."""
    if draft.is_verbatim:
        return
    for i in draft.candidates:
        is_index = bool(draft.header and draft.header[i] in draft.labels)
        if role := label_role(draft.name(i), draft.columns[i]) or (is_index and IDENTIFIER):
            draft.aside[i] = role
    if not draft.candidates:  # a total is a sample after all when it is the only column of numbers
        draft.aside = {i: role for i, role in draft.aside.items() if draft.name(i) != "total"}
    candidates, width = draft.candidates, draft.options.width
    if len(candidates) > 1 and width in (None, len(candidates) - 1):
        fewest = 10 if draft.header and not width else 3
        for i in candidates:
            if is_count(draft.columns[i], fewest if i == 0 else max(fewest, 20)):
                draft.aside[i] = OTHER
                return


def set_aside_identifiers(draft: Draft) -> None:
    """Whole numbers under a name such as "store" or "product_id"."""
    if draft.is_verbatim or draft.options.width == len(draft.candidates):
        return
    for i in draft.candidates:
        if is_identifier(draft.name(i), draft.columns[i]) and len(draft.candidates) > 1:
            draft.aside[i] = IDENTIFIER


def keep_closing_prices(draft: Draft) -> None:
    """Keep only the adjusted close of a ticker's open, high, low, close and volume."""
    if not draft.header or draft.is_as_named or draft.options.is_for_demand:
        return
    tickers: dict[str, dict[str, int]] = defaultdict(dict)
    for i in draft.candidates:
        name = " ".join(re.sub(r"^\d\. |[_.*<>]", " ", draft.header[i]).split())
        if first := _FIELD_FIRST.fullmatch(name):
            tickers[first[2] or ""][first[1].lower()] = i
        elif last := _FIELD_LAST.fullmatch(name):
            tickers[last[1]][last[2].lower()] = i
    closes = {
        ticker: next(fields[field] for field in _CLOSES if field in fields)
        for ticker, fields in tickers.items()
        if fields.keys() & _CLOSES
    }
    # LOW and OPEN are tickers too, so one such name proves nothing.
    is_plain = any(len(tickers[t].keys() - {"open", "low"}) > 1 for t in closes)
    if not (is_plain or (len(closes) > 1 and "" not in closes and draft.options.is_for_returns)):
        return
    if "" in closes and len(closes) > 1:  # "Close time" is no ticker's close
        closes = {"": closes[""]}
    if is_plain:
        draft.aside |= dict.fromkeys(set(draft.candidates) - set(closes.values()), OTHER)
        draft.note(
            f"took the prices from {', '.join(draft.header[i] for i in closes.values()):.200}"
        )
    for ticker, i in closes.items():
        draft.header[i] = ticker or draft.header[i]


def set_aside_volumes(draft: Draft) -> None:
    if draft.options.is_for_returns and not draft.is_verbatim:
        for i in draft.candidates:
            is_named = _VOLUME_NAME.search((draft.name(i) or "").replace("_", " "))
            # A fund's name may hold such a word, but its values are small or have signs.
            are_large = all(
                re.match(r"\$?(0$|[\d,.' ]+[KMB]$|\d[\d,' ]{3}|\d+$|\d\.\d+e\+)", cell)
                for cell in glimpse(draft.columns[i])
            )
            if is_named and are_large:
                draft.aside[i] = OTHER


def _are_mostly_dates(cells: list[str]) -> bool:
    return 2 * sum(not cell.isdecimal() and is_date(cell) for cell in cells) > len(cells)


def has_time_name(name: str | None) -> bool:
    return name is not None and _TIME_NAME.search(name) is not None


def label_role(name: str | None, cells: Sequence[str]) -> str | None:
    present = glimpse(cells)
    if not present:
        return OTHER if name == "" and not any(cells) else None
    if not any(map(is_number, present)):
        # "12 kg" is a number that cannot be read, and must be refused rather than dropped.
        present = [cell for cell in present if not ERROR.fullmatch(cell)] or present
        wordy = not any(re.match(r"[\W_]{0,3}\d|[-+]?inf(inity)?$|#", c, re.I) for c in present)
        return TEXT if wordy and (name is not None or len(cells) > 1) else None
    if name in ("total", "grand total"):
        return OTHER
    is_named = name is not None and _INDEX_NAME.fullmatch(name)
    if not is_named or (name in _ALSO_TICKERS and len(cells) < 3):
        return None
    whole = [int(cell) for cell in cells[:50] if cell.isdecimal() and len(cell) < 20]
    counts_up = len(whole) == len(cells[:50]) and all(a < b for a, b in pairwise(whole))
    return OTHER if counts_up else None


def is_identifier(name: str | None, cells: Sequence[str]) -> bool:
    if not (name and _ID_NAME.fullmatch(name)):
        return False
    some = glimpse(cells)
    if some and all(re.fullmatch(r"\de-?\d+", cell) for cell in some):  # as an export writes 1e-7
        return False
    return all(re.fullmatch(r"[\w-]*\w", cell) and cell[0] != "-" for cell in some)


def are_numeric_times(cells: Sequence[str], has_time_name: bool) -> bool:
    """Numbers that can only be times: 20250304, 202503, years, epochs or a spreadsheet's days."""
    if not (cells[0].isdecimal() and len(cells[0]) >= 4):
        return False
    cells = cells[:2000]
    if not all(cell.isascii() and cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    values, count = np.array([float(cell) for cell in cells]), len(cells)
    steps = np.abs(np.diff(values))
    in_order = len(set(np.sign(np.diff(values))) - {0}) == 1
    usual = float(np.median(steps)) if count >= 3 and in_order else 0.0
    is_regular = usual > 0 and 2 * int(np.count_nonzero(steps == usual)) >= count
    if all(re.fullmatch(_COMPACT_DAY, cell) for cell in cells):
        return has_time_name or count >= 3 or in_order
    if all(re.fullmatch(_COMPACT_MONTH, cell) for cell in cells):
        return has_time_name or (count >= 3 and in_order) or (count >= 8 and len(set(cells)) > 1)
    if epoch_unit(values):
        return has_time_name or is_regular or (count >= 10 and in_order)
    if values.min() >= 1800 and values.max() <= 2200:
        return count >= 5 and in_order and bool((steps == 1).all())
    is_serial = values.min() >= 20_000 and values.max() <= 60_000 and in_order and count >= 8
    is_long = has_time_name and is_serial and steps.min() == 0  # a row for each day and item
    return bool(is_serial and steps.max() <= 31 and (is_long or (is_regular and steps.min() >= 1)))


def glimpse(cells: Sequence[str]) -> list[str]:
    """Some of a column's cells that are not missing."""
    cells = cells.ends if isinstance(cells, Typed) else cells
    some = cells if len(cells) <= 100 else (*cells[:50], *cells[-50:])
    return [cell for cell in some if cell.isdecimal() or not is_missing(cell)]


def is_count(cells: Sequence[str], fewest: int) -> bool:
    if len(cells) < fewest or not re.fullmatch("[0-9]{1,18}", cells[0]):
        return False
    first = int(cells[0])
    may_start = first <= 1 or len(cells) >= 20
    return may_start and all(cell == str(k) for k, cell in enumerate(cells, first))


def _dates_of(draft: Draft) -> Sequence[str] | None:
    """From one column; from a date and a clock; or from a year, a month and perhaps a day."""
    times = [draft.columns[i] for i, role in draft.aside.items() if role == TIME]
    parts = {draft.name(i): draft.columns[i] for i in draft.aside}
    if {"year", "month"} <= parts.keys() and all(cells is parts["year"] for cells in times):
        chosen = [parts[name] for name in ("year", "month", "day") if name in parts]
        return ["/".join(cells) for cells in zip(*chosen, strict=True)]
    if len(times) > 1 and re.fullmatch(r"\d\d?[:.]\d\d([:.][\d.]+)?( ?[AP]M)?", times[1][0]):
        return [
            f"{re.sub(' 00:00:00[.0]*$', '', day)} {clock}".strip()
            for day, clock in zip(*times[:2], strict=True)
        ]
    return times[0] if times else None
