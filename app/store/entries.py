"""An entry of a stream's log: some rows as bytes, and any edits that came with them.

The bytes are the rows, as little-endian doubles; then, if the ``form`` says so, a 64-bit time for
each row; and then each row's forecast mean and scale. Format 1 had only the rows: form 0.
"""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from app.errors import UnavailableError
from app.store.base import Append, Extent, Receipt
from onda_core.intake.batch import Batch, join
from onda_core.intake.edits import Edit

_TIMES, _FORECASTS = 1, 2


class Entry(NamedTuple):
    start: int
    stop: int
    data: bytes
    form: int = 0


class Plan(NamedTuple):
    """One entry for several appends, and the answer to each."""

    entry: Entry
    edits: list[Edit]
    extent: Extent
    new_keys: dict[str, Receipt]
    receipts: list[Receipt | None]


def plan_appends(appends: Sequence[Append], before: Extent, known: Mapping[str, Receipt]) -> Plan:
    extent, batches, edits = before, [], []
    receipts: list[Receipt | None] = []
    new_keys: dict[str, Receipt] = {}
    for batch, key, edit, after in appends:
        receipt = (known.get(key.name) or new_keys.get(key.name)) if key else None
        if not receipt and after in (None, extent):
            extent = Extent(extent.rows + batch.size, extent.edits + bool(edit))
            batches += [batch] if batch.size else []
            edits += [edit] if edit else []
            receipt = Receipt(batch.size, extent.rows, key.fingerprint if key else "")
            if key and batch.size:
                new_keys[key.name] = receipt
        receipts.append(receipt)
    entry = Entry(before.rows, extent.rows, *(_encode(join(batches)) if batches else (b"", 0)))
    return Plan(entry, edits, extent, new_keys, receipts)


def decode(entries: Sequence[Entry], start: int) -> Batch:
    """The rows from ``start`` on, out of consecutive entries, for as long as their width holds."""
    damaged = UnavailableError(f"the log cannot be read at sample {start + 1}")
    if not entries or not entries[0].start <= start < entries[0].stop:
        raise damaged
    position, width = entries[0].start, _width(entries[0])
    entries = list(takewhile(lambda entry: _width(entry) == width, entries))
    for entry in entries:
        if entry.start != position or width < 1 or width % 1:
            raise damaged
        position = entry.stop
    skipped = slice(start - entries[0].start, None)
    if not any(entry.form for entry in entries):
        entries = [Entry(entries[0].start, position, b"".join(entry.data for entry in entries))]
    return join([_decode(entry, int(width)) for entry in entries]).select(skipped)


def _encode(batch: Batch) -> tuple[bytes, int]:
    data, form = batch.rows.astype("<f8", copy=False).tobytes(), 0
    if batch.times is not None:
        data, form = data + batch.times.astype("<i8", copy=False).tobytes(), _TIMES
    if batch.forecasts is not None:
        data, form = data + batch.forecasts.astype("<f8", copy=False).tobytes(), form | _FORECASTS
    return data, form


def _width(entry: Entry) -> float:
    cells = len(entry.data) / 8 / (entry.stop - entry.start) - bool(entry.form & _TIMES)
    return cells / 3 if entry.form & _FORECASTS else cells


def _decode(entry: Entry, width: int) -> Batch:
    count, cells = entry.stop - entry.start, np.frombuffer(bytearray(entry.data), "<f8")
    rows, rest = cells[: count * width].reshape(count, width), cells[count * width :]
    times = rest[:count].view("<i8") if entry.form & _TIMES else None
    forecasts = rest[-2 * rows.size :].reshape(count, 2, width) if entry.form & _FORECASTS else None
    return Batch(rows, times, forecasts)
