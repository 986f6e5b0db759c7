"""A list of open orders: a line for each item, with a quantity and the date on which it is due."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from app.tables.arrivals import IS_DUE, IS_NOT_DUE, Coming, is_of_dates, words_of
from app.tables.item_lines import UNKNOWN, is_of_amounts, read_item_lines
from app.tables.options import ReadOptions
from onda_core.arrays import Indices, Vector
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.times import DAY, NO_TIME, iso
from onda_core.layout.cells import Cells
from onda_core.layout.table import Layout
from onda_core.layout.times import Times, readings

_STILL_OPEN = re.compile(r"\b(open|outstanding|remaining|pending|balance)\b")
_QUANTITY = re.compile(r"\b(quantity|qty|units|pieces|ordered)\b|^(on )?order$")
_RECEIVED = re.compile(r"\b(received|delivered)\b")
_OTHER_NUMBER = re.compile(r"\b(price|cost|value|total|id|no|number|line|ref\w*|pack|po)\b|#")
_ORDER_DATE = re.compile(r"\b(order(ed|ing)?|placed|created|issued|document|posting)\b")


def read_order_list(
    data: bytes, options: ReadOptions, names: Sequence[str], layout: Layout | None, latest: Batch
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the list's lines, and notes on how it was read.

    The ``latest`` samples tell which dates are in the past, and so whether a day comes first.
    """
    listed = read_item_lines(data, options, names, layout, "a list of orders")
    cells, is_known = listed.cells, listed.places != UNKNOWN
    skipped = listed.note_on_skipped(~is_known, names)
    others = [i for i in range(len(cells.header)) if i not in listed.naming]
    due = _due_column(cells, others)
    quantities, reading = _quantities(cells, [i for i in others if i != due], is_known)

    lines = np.flatnonzero(is_known & (quantities > 0))
    if due is None:
        dues, when = [None] * len(lines), "with no dates, so each is due after its lead time"
    else:
        coming = Coming.after(latest, layout.clock if layout else None, 1)
        dues, when = _dues(cells, due, lines, coming), f"and {cells.header[due]!r} as due"
    found = [
        {"item": names[listed.places[line]], "quantity": float(quantities[line]), "due": own}
        for line, own in zip(lines.tolist(), dues, strict=True)
    ]
    return found, [*cells.notes, f"read {reading} as the quantity, {when}", *skipped]


def _due_column(cells: Cells, columns: list[int]) -> int | None:
    """Find the column of due dates. That of the day on which an order was placed is not it."""
    words = {i: words_of(cells.header[i]) for i in columns}
    dated = [i for i in columns if is_of_dates(cells, i) or words[i] == "due"]
    dated = [i for i in dated if not IS_NOT_DUE.search(words[i])]
    named = [i for i in dated if IS_DUE.search(words[i])]
    found = named or [i for i in dated if not _ORDER_DATE.search(words[i])]
    if len(found) > 1:
        raise SampleError(
            f"any of the columns {_headers(cells, found)} could say when a line is due; keep one"
        )
    if dated and not found:
        raise SampleError(
            f"{_headers(cells, dated)} tells when an order was placed, but not when it arrives; "
            'add a column "due", or remove that one if all were placed just now'
        )
    return found[0] if found else None


def _quantities(cells: Cells, columns: list[int], is_known: np.ndarray) -> tuple[Vector, str]:
    """Return what is still to come on each line, and words for the columns that say so."""
    words = {i: words_of(cells.header[i]) for i in columns}
    amounts = [i for i in columns if is_of_amounts(cells, i) and not is_of_dates(cells, i)]
    amounts = [i for i in amounts if not _OTHER_NUMBER.search(words[i])]
    received = [i for i in amounts if _RECEIVED.search(words[i])]
    amounts = [i for i in amounts if i not in received]
    still_open = [i for i in amounts if _STILL_OPEN.search(words[i])]
    found = still_open or [i for i in amounts if _QUANTITY.search(words[i])] or amounts
    if len(found) != 1:
        have = f"any of {_headers(cells, found)} could be" if found else "no column of numbers is"
        raise SampleError(f'{have} the quantity; call one column "quantity"')

    taken_off = [] if still_open else received[:1]
    numbers = cells.numbers([*found, *taken_off])
    for line in np.flatnonzero(is_known & ~(numbers[:, 0] >= 0)).tolist():
        raise SampleError(f"{cells.where(line, found[0])}: the quantity must be a number from 0 up")
    quantities = numbers[:, 0] - np.nan_to_num(numbers[:, 1:]).sum(axis=1)
    return quantities, " less ".join(repr(cells.header[i]) for i in (*found, *taken_off))


def _dues(cells: Cells, column: int, lines: Indices, coming: Coming | None) -> list[Any]:
    """Return when each of these lines is due: a time, or a count of samples."""
    if not is_of_dates(cells, column):
        counts = cells.numbers([column])[lines, 0]
        for line in lines[np.isnan(counts)].tolist():
            raise SampleError(f"{cells.where(line, column)}: it does not say when the line is due")
        return list(counts.tolist())

    found = readings([cells.columns[column]])
    clocks = [times.clock[lines] for times in found]
    readable = [k for k, clock in enumerate(clocks) if (clock != NO_TIME).all()]
    if not readable:
        line = int(lines[(clocks[0] == NO_TIME).argmax()] if clocks else lines[0])
        raise SampleError(f"{cells.where(line, column)}: write the due date like 2025-03-04")
    if coming is None:
        raise SampleError(
            f"{cells.header[column]!r:.60} has dates, but the samples have no times; call the "
            'column "due", and give the number of samples that pass before each delivery'
        )
    unit = DAY if coming.step >= DAY else 1
    is_past = {k: clocks[k] // unit * unit <= coming.last for k in readable}
    possible = [k for k in readable if not is_past[k].any()]
    if not possible:
        k = min(readable, key=lambda k: is_past[k].sum())
        first = int(is_past[k].argmax())
        raise SampleError(
            f"{cells.where(int(lines[first]), column)}: the due date {iso(int(clocks[k][first]))} "
            f"is in the past, as the last sample is of {iso(coming.last)}; correct the date, or "
            "remove the line if the goods have come"
        )
    if any((clocks[k] != clocks[possible[0]]).any() for k in possible):
        raise SampleError(
            f"the dates in {cells.header[column]!r:.60} could have the day or the month first; "
            "write them like 2025-03-04"
        )
    return _as_text(found[possible[0]].take(lines))


def _as_text(times: Times) -> list[str]:
    """Return times in ISO 8601. One that named no zone still names none."""
    offsets = np.full(len(times.clock), NO_TIME) if times.offsets is None else times.offsets
    return [
        iso(clock).removesuffix("Z") if offset == NO_TIME else iso(clock - offset, offset)
        for clock, offset in zip(times.clock.tolist(), offsets.tolist(), strict=True)
    ]


def _headers(cells: Cells, columns: list[int]) -> str:
    return f"{', '.join(repr(cells.header[i]) for i in columns):.200}"
