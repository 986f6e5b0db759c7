"""A stock list: a line for each item, with what is on hand and then what arrives."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from app.tables.arrivals import (
    LEAVES,
    Coming,
    arrivals_in,
    is_of_dates,
    says_it_arrives,
    words_of,
)
from app.tables.options import ReadOptions
from app.tables.read import read_cells
from onda_core.errors import SampleError
from onda_core.intake.batch import NO_ROWS, Batch
from onda_core.inventory.table import Inventory
from onda_core.layout.cells import Cells, factorise
from onda_core.layout.samples import items_in
from onda_core.layout.table import Layout
from onda_core.names import fold, suggest

_ON_HAND = re.compile(r"on ?hand|in stock|^stock$|inventory|shelf")
_NO_STOCK = re.compile(
    r"\b(price|cost|value|pack|min|max|minimum|maximum|moq|reorder|safety|lead|life|ean|barcode|id)\b"
)


def read_stock_list(
    data: bytes,
    options: ReadOptions,
    names: Sequence[str],
    layout: Layout | None,
    inventory: Inventory,
    latest: Batch = NO_ROWS,
) -> tuple[dict[str, Any], list[str]]:
    """Read a stock list, and return its statement and notes on how it was read.

    The list may name its items as the samples' ``layout`` does. The ``latest`` samples before it
    give the times that the dates of its deliveries are counted from.
    """
    keys = layout.listed("item") if layout else []
    _, cells = read_cells(data, options, Layout())
    if cells is None or len(cells.columns) < 2 or not len(cells.columns[0]):
        raise SampleError("a stock list has a header, and then a line for each item")
    is_keyed = bool(keys) and all(map(cells.has, keys))
    naming = [cells.find(key, "layout.item") for key in keys] if is_keyed else _naming(cells, names)
    on_hand, *others = _amounts(cells, naming)
    places = _places(cells, naming, names)

    lead_time = inventory.build(len(names), names).longest
    coming = Coming.after(latest, layout.clock if layout else None, lead_time + 1)
    arrivals = arrivals_in(cells, others, lead_time, coming)
    stock = np.full((1 + len(arrivals), len(names)), np.nan)
    stock[:, places] = np.vstack([cells.numbers([on_hand, *others])[:, 0], arrivals])

    reading = f"read {cells.header[on_hand]!r} as on hand"
    if others:
        reading += f", and {', '.join(repr(cells.header[i]) for i in others)} as arriving"
    notes = [*cells.notes, reading]
    if absent := [names[i] for i in np.flatnonzero(np.isnan(stock[0])).tolist()]:
        notes.append(f"the stock list has no number for {', '.join(absent):.200}, taken as 0")
    held, *arriving = np.nan_to_num(stock).tolist()
    return {"on_hand": held, "arriving": arriving}, notes


def _amounts(cells: Cells, naming: list[int]) -> list[int]:
    """Return the column of what is on hand, and then the other columns of amounts in order."""
    words = list(map(words_of, cells.header))
    rest = (i for i, word in enumerate(words) if not (i in naming or _NO_STOCK.search(word)))
    amounts = [i for i in rest if _is_of_amounts(cells, i) and not is_of_dates(cells, i)]

    def moves(column: int) -> bool:
        is_undated = not re.search(r"\d", words[column])  # a count may be headed by its day
        arrives = says_it_arrives(cells.header[column]) and (is_undated or column != amounts[0])
        return arrives or bool(LEAVES.search(words[column]))

    def is_named(column: int) -> bool:
        return says_it_arrives(cells.header[column]) or bool(_ON_HAND.search(words[column]))

    amounts = [i for i in amounts if _holds(cells, i, r".") or is_named(i)] or amounts
    if not amounts:
        raise SampleError("the stock list has no column of numbers for what is on hand")
    on_hand, *others = sorted(amounts, key=lambda i: moves(i) or not _ON_HAND.search(words[i]))
    if moves(on_hand) and not _ON_HAND.search(words[on_hand]):
        headers = ", ".join(repr(cells.header[i]) for i in amounts)
        raise SampleError(
            f"its columns of numbers are {headers:.200}; put what is on hand first, and then the "
            "arrivals, soonest first"
        )
    # A column of zeros changes nothing, unless it keeps a later delivery in its place.
    others = [i for i in others if _holds(cells, i, r"[^0.,]") or says_it_arrives(cells.header[i])]
    return [on_hand, *others]


def _holds(cells: Cells, column: int, pattern: str) -> bool:
    return bool(factorise(cells.columns[column])[0].str.contains(pattern).any())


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


def _is_of_amounts(cells: Cells, column: int) -> bool:
    """Tell whether most cells are numbers other than money, so that a typo there is refused."""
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
