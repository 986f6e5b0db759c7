"""Admitting to a stored log, which other nodes may be adding to."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from app.errors import ChangedError, UnavailableError
from app.runtime.statements import stamped
from app.runtime.tags import ALWAYS, Condition
from app.runtime.view import View
from app.store.base import Append, Key, Receipt, Store, StreamRecord, scan
from onda_core.errors import SampleError
from onda_core.intake.batch import NO_ROWS, Batch, join
from onda_core.intake.wild import MEMORY, describe
from onda_core.log.admission import Admission, Admitter, counted_once
from onda_core.log.edits import Edit, Edits, Extent
from onda_core.log.merging import merge, times_of
from onda_core.log.statements import FORESEE, STOCK, shapes_samples, with_stated_features
from onda_core.log.timeline import Timeline
from onda_core.spec.schema import Spec
from onda_core.stages.samples import SampleStage

_MAX_TRIES = 20
_SEARCHED_CELLS = 200_000
"""Beyond twice its own length, so far back is a file without times looked for."""


class Written(NamedTuple):
    receipt: Receipt
    batch: Batch
    edits: int
    """How many the log is known to hold."""
    notes: list[str]
    withdrawn: int = 0
    """How many rows a withdrawal named, whether or not they had been withdrawn before."""
    compared: dict[str, Any] | None = None
    """What a merge found to be new, repeated and changed."""


class Writer:
    """For one revision of a spec. It reads the log only once a request needs it.

    A write that rests on the log is made on condition that no other node has added to it.
    """

    def __init__(self, store: Store, record: StreamRecord, spec: Spec) -> None:
        self._store, self._record, self._prices = store, record, spec.samples.prices
        self._samples = spec.samples
        self._view = View(store, record)
        is_demand = spec.samples_are(record.columns) == "demand"
        self._admitter = Admitter(spec, is_demand, self._view.edits)
        self._timeline = self._admitter.timeline
        self._recent: SampleStage | None = None
        self._watched = Extent()
        self._turn = asyncio.Lock()

    async def append(
        self,
        batch: Batch,
        statements: Sequence[Edit],
        key: Key | None,
        known: Extent,
        condition: Condition = ALWAYS,
    ) -> Written:
        statements = [stamped(statement, self._record) for statement in statements]

        async def plan(extent: Extent) -> Admission:
            condition.check_stock(self._record, self._view.edits)
            return self._admitter.admit(batch, statements, extent.rows)

        if batch.size and self._is_watch_stale(known):
            await self._seed_watch(known)
        if statements or self._admitter.rests_on_the_log(batch):
            is_count = any(STOCK.kind in statement for statement in statements)  # which is dated
            written = await self._on_top(plan, key, batch.times is not None or is_count)
        else:
            if batch.times is not None:
                await self.timeline(known)
            admitted, _, _, warnings = await plan(known)
            receipt = await self._store.append(self._record, Append(admitted, key))
            assert receipt is not None
            written = Written(receipt, admitted, known.edits, list(warnings))
        accepted = written.receipt.accepted
        start = written.receipt.n_received - accepted
        if start < known.rows or accepted != written.batch.size:
            return written._replace(batch=NO_ROWS, notes=[])  # a repeat under its key
        if accepted:
            if start == self._timeline.n and not self._turn.locked():
                self._timeline.add(written.batch)
            written.notes.extend(self._notes_on_slips(written.batch, start))
        return written

    async def merge(
        self,
        batch: Batch,
        statements: Sequence[Edit],
        key: Key | None,
        stores: bool,
        condition: Condition = ALWAYS,
    ) -> Written:
        """Store only what is new or has changed; or only count that."""
        once, warnings = self._admitter.in_time_order(counted_once(batch, self._samples))
        once = Batch(once.rows, {k: v for k, v in once.fields.items() if k != "numbers"})
        statements = [stamped(statement, self._record) for statement in statements]
        found: dict[str, Any] = {}

        async def plan(extent: Extent) -> Admission:
            condition.check_stock(self._record, self._view.edits)
            merged = merge(once, *await self._versions_of(once, extent.rows))
            found.update(merged.describe(), repeated=merged.repeated + batch.size - once.size)
            notes, stated = [*warnings, *merged.notes], statements
            if stated and not merged.new.size and self._has_rows_after(merged.last_place, extent):
                stated = []
                notes.append("the stream has later samples, so what stood beside these is left out")
            self._admitter.check_added(merged.was, merged.changed)
            new = merged.new if merged.new.size else NO_ROWS
            admitted = self._admitter.admit(new, stated, extent.rows, merged.changed)
            return admitted._replace(warnings=notes) if stores else Admission(warnings=notes)

        written = await self._on_top(plan, key if stores else None, needs_times=True)
        return written._replace(batch=NO_ROWS, compared=found)

    async def mend(self, row: int, change: Callable[[Batch], Batch]) -> Written:
        """Put a changed copy in a row's place."""

        async def plan(extent: Extent) -> Admission:
            if row >= extent.rows or self._view.edits.covers(row, row + 1):
                raise SampleError(f"row {row + 1} is not there, or has been withdrawn or replaced")
            old = await anext(scan(self._store, self._record, row, row + 1))
            new = change(old).with_fields({"numbers": np.array([row])})
            self._admitter.check_added(old, new)
            admitted = self._admitter.admit(NO_ROWS, (), extent.rows, new)
            return admitted._replace(edits=[edit | {"by_hand": True} for edit in admitted.edits])

        return await self._on_top(plan, None, needs_times=False)

    async def _versions_of(self, batch: Batch, n: int) -> tuple[Batch, Edits, bool]:
        """The log's rows with these times, and the latest of those that must go by their order."""
        loose = np.arange(n) if batch.times is None else self._timeline.untimed_rows()
        most = 2 * batch.size + _SEARCHED_CELLS // batch.rows.shape[1]
        wanted, parts = np.union1d(loose[-most:], self._timeline.rows_among(times_of(batch))), []
        start, stop = (int(wanted[0]), int(wanted[-1]) + 1) if len(wanted) else (0, 0)
        async for part in scan(self._store, self._record, start, stop):
            numbers, start = np.arange(start, start + part.size), start + part.size
            parts.append(part.with_fields({"numbers": numbers}).select(np.isin(numbers, wanted)))
        return join(parts or [NO_ROWS]), self._view.edits, len(loose) <= most

    def _has_rows_after(self, place: int, extent: Extent) -> bool:
        return not self._view.edits.adds_no_sample(place + 1, extent.rows)

    async def withdraw(self, rows: range | None, time: int | None) -> Written:
        ranges: list[list[int]] = []

        async def plan(extent: Extent) -> Admission:
            ranges[:] = [[rows.start, rows.stop]] if rows else self._admitter.ranges_at(time or 0)
            return self._admitter.withdraw(ranges, extent.rows)

        written = await self._on_top(plan, None, needs_times=rows is None)
        return written._replace(withdrawn=sum(stop - start for start, stop in ranges))

    async def timeline(self, extent: Extent) -> Timeline:
        if extent.rows > self._timeline.n or extent.edits > self._view.edits.count:
            async with self._turn:
                await self._catch_up(extent, needs_times=True)
        return self._timeline

    async def edits(self, extent: Extent) -> Edits:
        """Return what the log's edits say, up to ``extent`` at least."""
        async with self._turn:
            await self._view.catch_up(extent)
        return self._view.edits

    async def latest_rows(self, count: int, extent: Extent) -> Batch:
        """Return the newest ``count`` rows that count."""
        async with self._turn:
            await self._view.catch_up(extent)
            batches = [batch async for batch in self._view.last(count, extent.rows)]
        return join(batches or [NO_ROWS])

    async def _on_top(
        self, plan: Callable[[Extent], Awaitable[Admission]], key: Key | None, needs_times: bool
    ) -> Written:
        store, record = self._store, self._record
        async with self._turn:
            for _ in range(_MAX_TRIES):
                extent = await store.extent(record)
                await self._catch_up(extent, needs_times)
                try:
                    batch, edits, reports, warnings = await plan(extent)
                except (SampleError, ChangedError):
                    # What was right when it was first sent, under this key, may look wrong now.
                    receipt = await store.append(record, Append(NO_ROWS, key))
                    if not (receipt and receipt.accepted):
                        raise
                    return Written(receipt, NO_ROWS, extent.edits, [])
                # A withdrawal holds whatever else is appended, and a flood must not starve it.
                after = extent if batch.size or any(map(shapes_samples, edits)) else None
                if receipt := await store.append(record, Append(batch, key, edits, after)):
                    count = (await store.extent(record)).edits if edits else extent.edits
                    return Written(receipt, batch, count, [*reports, *warnings])
        raise UnavailableError("other requests kept writing to this stream first")

    async def _catch_up(self, extent: Extent, needs_times: bool) -> None:
        await self._view.catch_up(extent)
        if needs_times:
            async for batch in scan(self._store, self._record, self._timeline.n, extent.rows):
                self._timeline.add(batch)

    def _is_watch_stale(self, known: Extent) -> bool:
        is_behind = known.rows - self._watched.rows > (0 if self._prices else MEMORY)
        return self._recent is None or self._watched.edits != known.edits or is_behind

    async def _seed_watch(self, known: Extent) -> None:
        """The certificate's notes come from the whole log. For an answer, its end will do."""
        recent = SampleStage(self._record.width or 1, self._prices, None)
        if (latest := await self.latest_rows(MEMORY, known)).size:
            recent.add(latest, latest.size)
        self._recent, self._watched = recent, known

    def _with_features(self, batch: Batch, start: int) -> Batch:
        """Return the new rows with the features that were last stated for them."""
        edits = self._view.edits
        stated = edits.latest.get(FORESEE.kind)
        if not stated or stated["at"] > start:
            return batch
        return with_stated_features(batch, range(start, start + batch.size), [stated], edits)

    def _notes_on_slips(self, batch: Batch, start: int) -> list[str]:
        recent = self._recent
        assert recent is not None
        recent.n = start
        recent.add(self._with_features(batch, start), batch.size)
        self._watched = Extent(max(recent.n, self._watched.rows), self._watched.edits)
        runs = [run for run in recent.wild.unexplained if run.last >= start][:3]
        return [describe(run, self._record.columns) for run in runs] + recent.stray.notes(start)
