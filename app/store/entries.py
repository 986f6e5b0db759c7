"""An entry of a stream's log: some rows as bytes, and any edits that came with them.

The bytes are the arrays of a batch, one after another. The entry's ``fields`` give each one's name,
NumPy type and shape for one row, such as [["rows", "<f8", [3]], ["times", "<i8", []]].
"""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np
import orjson

from app.errors import UnavailableError
from app.store.base import Append, Receipt
from app.store.old_formats import in_named_fields
from onda_core.intake.batch import Batch, join
from onda_core.log.edits import Edit, Extent

FieldLayout = tuple[str, str, Sequence[int]]


class Entry(NamedTuple):
    start: int
    stop: int
    data: bytes
    fields: Sequence[FieldLayout]


class Plan(NamedTuple):
    """One entry for several appends, and the answer to each."""

    entry: Entry
    edits: list[Edit]
    extent: Extent
    new_keys: dict[str, Receipt]
    receipts: list[Receipt | None]


def plan_appends(appends: Sequence[Append], before: Extent, known: Mapping[str, Receipt]) -> Plan:
    extent, batches, edits = before, list[Batch](), list[Edit]()
    receipts: list[Receipt | None] = []
    new_keys: dict[str, Receipt] = {}
    for batch, key, own_edits, after in appends:
        receipt = (known.get(key.name) or new_keys.get(key.name)) if key else None
        if not receipt and after in (None, extent):
            extent = Extent(extent.rows + batch.size, extent.edits + len(own_edits))
            batches += [batch] if batch.size else []
            edits += own_edits
            receipt = Receipt(batch.size, extent.rows, key.fingerprint if key else "")
            if key and batch.size:
                new_keys[key.name] = receipt
        receipts.append(receipt)
    entry = Entry(before.rows, extent.rows, *(_encode(join(batches)) if batches else (b"", [])))
    return Plan(entry, edits, extent, new_keys, receipts)


def encode_edits(edits: Edit | list[Edit]) -> bytes:
    return orjson.dumps(edits, option=orjson.OPT_SERIALIZE_NUMPY)


def decode(entries: Sequence[Entry], start: int) -> Batch:
    """The rows from ``start`` on, out of consecutive entries, for as long as their width holds."""
    damaged = UnavailableError(f"the log cannot be read at sample {start + 1}")
    if not entries or not entries[0].start <= start < entries[0].stop:
        raise damaged
    position, batches = entries[0].start, list[Batch]()
    of_one_width = takewhile(lambda entry: entry.fields[0] == entries[0].fields[0], entries)
    for fields, run in groupby(of_one_width, lambda entry: entry.fields):
        alike, size = list(run), sum(_bytes_per_row(field) for field in fields)
        for entry in alike:
            if entry.start != position or not 0 < len(entry.data) == size * (entry.stop - position):
                raise damaged
            position = entry.stop
        if len(fields) == 1:  # many small entries, read as one
            alike = [Entry(alike[0].start, position, b"".join(e.data for e in alike), fields)]
        batches += map(_decode, alike)
    return join(batches).select(slice(start - entries[0].start, None))


def _encode(batch: Batch) -> tuple[bytes, list[FieldLayout]]:
    arrays = {"rows": batch.rows, **batch.fields}
    arrays = {k: v.astype(v.dtype.newbyteorder("<"), copy=False) for k, v in arrays.items()}
    data = b"".join([values.tobytes() for values in arrays.values()])
    return data, [(name, values.dtype.str, values.shape[1:]) for name, values in arrays.items()]


def _bytes_per_row(field: FieldLayout) -> int:
    return np.dtype(field[1]).itemsize * math.prod(field[2])


def _decode(entry: Entry) -> Batch:
    count, arrays, at = entry.stop - entry.start, {}, 0
    for name, dtype, shape in entry.fields:
        values = np.frombuffer(entry.data, dtype, count * math.prod(shape), at)
        arrays[name], at = values.reshape(count, *shape).copy(), at + values.nbytes
    rows = arrays.pop("rows")
    return Batch(rows, in_named_fields(arrays))
