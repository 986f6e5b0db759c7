"""A stream's log as it counts: in the present columns, and after withdrawals and replacements."""

from collections.abc import AsyncIterator

import numpy as np

from app.runtime.statements import in_present_columns
from app.store.base import Store, StreamRecord, scan
from onda_core.intake.batch import Batch, join
from onda_core.log.edits import Edit, Edits, Extent, rewrites_the_past


class View:
    def __init__(self, store: Store, record: StreamRecord) -> None:
        self.edits = Edits()
        self._store, self._record = store, record
        self._substitutes: Batch | None = None

    async def catch_up(self, extent: Extent) -> list[Edit]:
        """Learn the edits up to ``extent``, and return the new ones."""
        missing = extent.edits - self.edits.count
        if missing <= 0:
            return []
        stored = await self._store.edits(self._record, self.edits.count)
        new = [in_present_columns(edit, self._record) for edit in stored[:missing]]
        self.edits.extend(new)
        if any(map(rewrites_the_past, new)):
            self._substitutes = await self._read_substitutes()
        return new

    async def scan(self, start: int, stop: int) -> AsyncIterator[tuple[Batch, int]]:
        """What counts in the place of these rows, in pieces, each with the rows that it spans."""
        async for stored in scan(self._store, self._record, start, stop):
            yield self.survivors(stored, start), stored.size
            start += stored.size

    def survivors(self, stored: Batch, start: int) -> Batch:
        return self.edits.survivors(stored, start, self._substitutes)

    async def last(self, count: int, stop: int) -> AsyncIterator[Batch]:
        """The newest ``count`` rows that count."""
        start, surplus = max(0, stop - count - self.edits.withdrawn), 0
        if self.edits.withdrawn and count < stop:
            surplus = sum([batch.size async for batch, _ in self.scan(start, stop)]) - count
        async for batch, _ in self.scan(start, stop):
            if surplus < batch.size:
                yield batch.select(slice(max(surplus, 0), None))
            surplus -= batch.size

    async def _read_substitutes(self) -> Batch | None:
        wanted, found = self.edits.substitutes, []
        while len(wanted):
            start = int(wanted[0])
            stored = await anext(scan(self._store, self._record, start, int(wanted[-1]) + 1))
            here, wanted = np.split(wanted, [np.searchsorted(wanted, start + stored.size)])
            found.append(stored.select(here - start).with_fields({"numbers": here}))
        return join(found) if found else None
