"""A stock list: a line for each item, with what is on hand and then what arrives."""

import re
from collections.abc import Mapping, Sequence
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
from app.tables.item_lines import UNKNOWN, holds, is_of_amounts, read_item_lines
from app.tables.options import ReadOptions
from onda_core.errors import SampleError
from onda_core.intake.batch import NO_ROWS, Batch
from onda_core.inventory.table import Inventory, Supplier
from onda_core.layout.cells import Cells
from onda_core.layout.table import Layout
from onda_core.names import some_named

_ON_HAND = re.compile(r"on ?hand|in stock|^stock$|inventory|shelf")
_NO_STOCK = re.compile(
    r"\b(price|cost|value|pack|min|max|minimum|maximum|moq|reorder|safety|lead|life|ean|barcode|id)\b"
)
_RESERVED = re.compile(r"^(?!.*available).*\b(reserv|commit|allocat)")
_IS_FREE = re.compile(r"\b(available|free|unreserved)\b")


def read_stock_list(
    data: bytes,
    options: ReadOptions,
    names: Sequence[str],
    layout: Layout | None,
    inventory: Inventory,
    latest: Batch = NO_ROWS,
    suppliers: Mapping[str, Supplier] | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """Read a stock list, and return its statement and notes on how it was read.

    The list may name its items as the samples' ``layout`` does. The ``latest`` samples before it
    give the times that the dates of its deliveries are counted from. An item's lines are added up,
    and what is reserved is taken off.
    """
    listed = read_item_lines(data, options, names, layout, "a stock list")
    cells, is_known = listed.cells, listed.places != UNKNOWN
    on_hand, *others = _amounts(cells, listed.naming)
    skipped = listed.note_on_skipped(~is_known, names)
    reserved = _reserved(cells, on_hand, others)
    arriving = [i for i in others if not _RESERVED.search(words_of(cells.header[i]))]

    lead_time = inventory.build(len(names), names, suppliers).longest
    coming = Coming.after(latest, layout.clock if layout else None, lead_time + 1)
    counts, *promised = cells.numbers([on_hand, *others]).T
    promised = [own for i, own in zip(others, promised, strict=True) if i in reserved]
    by_line = [counts, np.nansum([0 * counts, *promised], axis=0)]
    by_line += list(arrivals_in(cells, arriving, lead_time, coming))
    places = listed.places[is_known]
    held, taken, *arrivals = (
        np.bincount(places, np.nan_to_num(own[is_known]), len(names)) for own in by_line
    )

    reading = f"read {cells.header[on_hand]!r} as on hand"
    if reserved:
        reading += f", less {', '.join(repr(cells.header[i]) for i in reserved)}"
    if arriving:
        reading += f", and {', '.join(repr(cells.header[i]) for i in arriving)} as arriving"
    notes = [*cells.notes, reading, *skipped]
    if len(repeated := np.flatnonzero(np.bincount(places, minlength=len(names)) > 1)):
        notes.append(f"added up the lines of {some_named(repeated.tolist(), names)}")
    free = held - taken
    if inventory.unmet == "lost" and len(over := np.flatnonzero((free < 0) & (held >= 0))):
        free[over] = 0.0
        notes.append(f"more is reserved than on hand of {some_named(over.tolist(), names)}")
    has_number = np.bincount(places, np.isfinite(counts[is_known]), len(names)) > 0
    if absent := [names[i] for i in np.flatnonzero(~has_number).tolist()]:
        notes.append(f"the stock list has no number for {', '.join(absent):.200}, taken as 0")
    return {"on_hand": free.tolist(), "arriving": [row.tolist() for row in arrivals]}, notes


def _amounts(cells: Cells, naming: list[int]) -> list[int]:
    """Return the column of what is on hand, and then the other columns of amounts in order."""
    words = list(map(words_of, cells.header))
    rest = (i for i, word in enumerate(words) if not (i in naming or _NO_STOCK.search(word)))
    amounts = [i for i in rest if is_of_amounts(cells, i) and not is_of_dates(cells, i)]

    def moves(column: int) -> bool:
        is_undated = not re.search(r"\d", words[column])  # a count may be headed by its day
        arrives = says_it_arrives(cells.header[column]) and (is_undated or column != amounts[0])
        return arrives or bool(LEAVES.search(words[column]))

    def is_named(column: int) -> bool:
        return says_it_arrives(cells.header[column]) or bool(_ON_HAND.search(words[column]))

    amounts = [i for i in amounts if holds(cells, i, r".") or is_named(i)] or amounts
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
    others = [i for i in others if holds(cells, i, r"[^0.,]") or says_it_arrives(cells.header[i])]
    return [on_hand, *others]


def _reserved(cells: Cells, on_hand: int, others: list[int]) -> list[int]:
    """Return the columns of stock that is promised to customers, and still counted as on hand."""
    found = [i for i in others if _RESERVED.search(words_of(cells.header[i]))]
    return [] if _IS_FREE.search(words_of(cells.header[on_hand])) else found
