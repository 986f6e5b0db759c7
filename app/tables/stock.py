"""A stock list: a line for each item, with what is on hand and then what arrives."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from app.tables.options import ReadOptions
from app.tables.read import read_cells
from onda_core.errors import SampleError
from onda_core.inventory.table import Inventory
from onda_core.layout.cells import Cells
from onda_core.layout.samples import items_in
from onda_core.layout.table import Layout
from onda_core.names import fold, suggest

_ON_HAND = re.compile(r"on ?hand|in stock|^stock$|inventory|shelf")
_ARRIVES = re.compile(r"arriv|transit|\border|incoming|inbound|\bdue\b|deliver")
_NO_STOCK = re.compile(
    r"\b(price|cost|value|pack|min|max|minimum|maximum|moq|reorder|safety|lead|life|ean|barcode|id)\b"
)


def read_stock_list(
    data: bytes,
    options: ReadOptions,
    names: Sequence[str],
    layout: Layout | None,
    inventory: Inventory,
) -> tuple[dict[str, Any], list[str]]:
    """The statement, and notes. It may name its items as the samples' ``layout`` does."""
    keys = layout.listed("item") if layout else []
    _, cells = read_cells(data, options, Layout())
    if cells is None or len(cells.columns) < 2 or not len(cells.columns[0]):
        raise SampleError("a stock list has a header, and then a line for each item")
    is_keyed = bool(keys) and all(map(cells.has, keys))
    naming = [cells.find(key, "layout.item") for key in keys] if is_keyed else _naming(cells, names)
    amounts = _amounts(cells, naming, inventory.build(len(names), names).longest)
    headers = [repr(cells.header[i]) for i in amounts]
    places, stock = _places(cells, naming, names), np.full((len(amounts), len(names)), np.nan)
    stock[:, places] = cells.numbers(amounts).T

    arrivals = f", and {', '.join(headers[1:])} as arriving" * (len(amounts) > 1)
    notes = [*cells.notes, f"read {headers[0]} as on hand{arrivals}"]
    if absent := [names[i] for i in np.flatnonzero(np.isnan(stock[0])).tolist()]:
        notes.append(f"the stock list has no number for {', '.join(absent):.200}, taken as 0")
    on_hand, *arriving = np.nan_to_num(stock).tolist()
    return {"on_hand": on_hand, "arriving": arriving}, notes


def _amounts(cells: Cells, naming: list[int], lead_time: int) -> list[int]:
    """The column of what is on hand, and those of arrivals: in their order, unless a header says
    otherwise."""
    words = [fold(name).replace("_", " ").replace("-", " ") for name in cells.header]
    rest = (i for i, word in enumerate(words) if not (i in naming or _NO_STOCK.search(word)))
    amounts = [i for i in rest if is_of_numbers(cells, i)]
    amounts.sort(key=lambda i: bool(_ARRIVES.search(words[i]) or not _ON_HAND.search(words[i])))
    headers = f"{', '.join(repr(cells.header[i]) for i in amounts):.200}"
    numbers = [list(map(int, re.findall(r"\d{1,9}", words[i]))) for i in amounts[1:]]
    # One more may be this period's order, but only if it looks like an arrival.
    may_be_placed = numbers and (numbers[-1] or _ARRIVES.search(words[amounts[-1]]))
    if len(amounts) - 1 not in (0, lead_time, lead_time + bool(may_be_placed)):
        raise SampleError(
            f"it has {len(amounts)} columns of numbers ({headers}), but a lead time of "
            f"{lead_time} needs what is on hand, and then {lead_time} of arrivals"
        )
    falls = any(a == [b[0] + 1] for a, b in pairwise(numbers) if len(b) == 1)
    if falls or (_ARRIVES.search(words[amounts[0]]) and not _ON_HAND.search(words[amounts[0]])):
        raise SampleError(
            f"its columns of numbers are {headers}; put what is on hand first, and then the "
            "arrivals, soonest first"
        )
    return amounts


def _key(name: str) -> str:
    """Several columns are joined with + under a layout, and with a space without one."""
    return fold(name.replace("+", " "))


def _naming(cells: Cells, names: Sequence[str]) -> list[int]:
    """The first column, or the first few together, that has most of the known names."""
    known, count = set(map(_key, names)), len(cells.columns)
    choices = [[i] for i in range(count)] + [list(range(k)) for k in range(2, min(count, 4))]

    def matches(keys: list[int]) -> int:
        try:
            return len(known.intersection(map(_key, items_in(cells, keys)[0])))
        except SampleError:  # a column with gaps
            return -1

    return max(choices, key=matches)


def is_of_numbers(cells: Cells, column: int) -> bool:
    """Mostly, so that a typo in it is refused rather than taken for a description."""
    texts = cells.columns[column].cast(str).fill_null("").str.strip_chars()
    numbers = texts.str.contains(r"(?i)^[-+(]?[\d.,' ]*\d[\d.,' ]*(e[-+]?\d+)?\)?$").sum()
    return bool(cells.header[column] or numbers) and 2 * numbers >= (texts != "").sum()


def _places(cells: Cells, naming: list[int], names: Sequence[str]) -> list[int]:
    items, owners = items_in(cells, naming)
    known = {key(name): i for key in (_key, fold) for i, name in enumerate(names)}
    places: dict[int, int] = {}
    for row, owner in enumerate(owners.tolist()):
        item, where = items[owner], f"row {cells.line(row)}"
        if (place := known.get(fold(item), known.get(_key(item)))) is None:
            raise SampleError(f"{where}: there is no item {item!r:.80}; {suggest(item, names)}")
        if places.setdefault(place, row) != row:
            raise SampleError(f"{where}: {item!r:.80} is also on row {cells.line(places[place])}")
    return list(places)
