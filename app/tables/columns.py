"""Which columns of a table are the sample's coordinates."""

import re
from collections.abc import Sequence
from itertools import pairwise

from app.tables.cells import is_compact_date, is_date, is_missing, is_number
from app.tables.table import ReadOptions, fold
from onda_core.errors import SampleError

_INDEX_NAME = re.compile(r"|#|unnamed: ?0|index|idx|id|nr\.?|no\.?|row|n|t|obs|period|step|time")
_NEVER_SAMPLES = ("date", "datum", "fecha", "datetime", "timestamp", "total", "grand total")
_CALENDAR = ("year", "month", "week", "day", "weekday")
_ALSO_TICKERS = ("t", "n", "no", "nr", "obs", "step")


def choose_columns(
    header: Sequence[str] | None, columns: Sequence[Sequence[str]], options: ReadOptions
) -> list[int]:
    """Their positions, in the order of the spec."""
    if options.select:
        chosen = [_find(name, header, len(columns), by_position=True) for name in options.select]
        if (
            header
            and options.names
            and {fold(header[i]) for i in chosen} == set(map(fold, options.names))
        ):
            return [_find(name, header, len(columns)) for name in options.names]
    elif header and options.names:
        return [_find(name, header, len(columns)) for name in options.names]
    else:
        chosen = [
            i
            for i, cells in enumerate(columns)
            if not is_label(header[i] if header else None, cells)
        ]
        # A total is a sample after all when it is the only column of numbers.
        chosen = chosen or [i for i, name in enumerate(header or ()) if fold(name) == "total"]
        surplus = len(chosen) > 1 and options.width in (None, len(chosen) - 1)
        if (
            surplus
            and chosen[0] == 0
            and _is_count(columns[0], named=bool(header) and not options.width)
        ):
            chosen.pop(0)
    if not chosen:
        raise SampleError("no column holds numbers")
    if options.width not in (None, len(chosen)):
        left = [
            describe(i, header)
            for i in range(len(columns))
            if i not in chosen and not options.select
        ]
        aside = f", apart from dates, text or an index in {', '.join(left[:5])}" if left else ""
        hint = (
            "; choose with --columns (columns= over HTTP)"
            if len(chosen) > (options.width or 0)
            else ""
        )
        raise SampleError(f"row 1: expected {options.width} values, got {len(chosen)}{aside}{hint}")
    return chosen


def is_label(name: str | None, cells: Sequence[str]) -> bool:
    """Dates, words, a total, or a running number under a name such as "index"."""
    present = [cell for cell in (*cells[:50], *cells[-50:]) if not is_missing(cell)]
    if not present:
        return not name and name is not None and not any(cells)
    if not any(map(is_number, present)):
        # "12 kg" is a number that cannot be read, and must be refused rather than dropped.
        wordy = not any(
            re.match(r"[\W_]{0,3}\d|[-+]?inf(inity)?$|#", cell, re.I) for cell in present
        )
        return 2 * sum(map(is_date, present)) > len(present) or (
            wordy and (name is not None or len(cells) > 1)
        )
    if name is not None and fold(name) in _NEVER_SAMPLES:
        return True
    if name is not None and fold(name) in _CALENDAR:
        return all(cell.isdecimal() for cell in present)
    if name is None or not _INDEX_NAME.fullmatch(fold(name)):
        return False
    if fold(name) in _ALSO_TICKERS and len(cells) < 3:
        return False
    whole = [int(cell) for cell in cells[:50] if cell.isdecimal() and len(cell) < 20]
    return len(whole) == len(cells[:50]) and all(a < b for a, b in pairwise(whole))


def describe(position: int, header: Sequence[str] | None) -> str:
    return f"column {position + 1}" + (
        f" ({header[position]:.40})" if header and header[position] else ""
    )


def _is_count(cells: Sequence[str], named: bool) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..., or dates written as 20240131."""
    if len(cells) < (10 if named else 3):
        return False
    if all(map(is_compact_date, cells)):
        return True
    return cells[0] in ("0", "1") and all(
        cell == str(k) for k, cell in enumerate(cells, int(cells[0]))
    )


def _find(name: str, header: Sequence[str] | None, count: int, by_position: bool = False) -> int:
    folded = [fold(cell) for cell in header or ()]
    matches = [i for i, cell in enumerate(folded) if fold(name) in (cell, cell.removeprefix("# "))]
    if len(matches) > 1:
        raise SampleError(f"the header names the column {name!r} twice")
    if matches:
        return matches[0]
    if by_position and name.isdecimal() and len(name) < 8 and 1 <= int(name) <= count:
        return int(name) - 1
    found = f"the header has {', '.join(header):.300}" if header else "the data has no header"
    hint = "" if by_position else "; change the spec's columns, or map them with --columns"
    raise SampleError(f"the column {name!r:.80} is missing: {found}{hint}")
