"""Bringing a stream's solver up to date with its log."""

import logging
from collections import deque
from collections.abc import Iterable

from app.logs import log
from app.runtime.context import Context
from app.runtime.engine import Engine, Rows
from app.runtime.placement import EngineHandle
from app.runtime.view import View
from app.store.base import Publication, StreamRecord, scan_history
from onda_core.intake.batch import Batch, join
from onda_core.log.edits import Extent
from onda_core.log.playback import Playback, Rewind, Step

_QUEUE_BYTES = 64 * 2**20
"""Samples beyond this are not held in memory, but read back from the log."""
_RECENT = 64
"""Publications. Most edits are of the last few rows, so these are looked at first."""
_REWIND_WORK = 500_000
"""Steps times columns. Each time that solving the past takes this much, half the stops go."""


class Feeder:
    """Knows how much of the log has been handed to an engine."""

    def __init__(self, context: Context, record: StreamRecord, engine: EngineHandle) -> None:
        self.engine, self.restored = engine, 0
        """The rows that a snapshot stood in for."""
        self._context, self._record = context, record
        self._view = View(context.store, record)
        self._queue: deque[tuple[int, Batch]] = deque()
        self._queued_bytes = 0

    @property
    def fed(self) -> Extent:
        return self._playback.played

    async def load(self, last: Publication | None, extent: Extent) -> None:
        """Play the log up to where the audit stands, and make again any promises that fell."""
        store, record, engine = self._context.store, self._record, self.engine
        edits, rewind = await self._view.catch_up(extent), None
        await engine.open(record, len(self._view.edits.rewrites))
        if last and self._view.edits.first_change(last.edits) < last.covers:
            rewind = await self._rewind(last)
        elif snapshot := await store.load_snapshot(record):
            if (restored := await engine.ask(Engine.restore, snapshot)) is None:
                log("snapshot_ignored", level=logging.WARNING, stream=record.name)
            self.restored = restored or 0
        self._playback = playback = Playback(self._view.edits, self.restored)
        playback.learn(edits)
        progress = rewind.progress if rewind else last and last.progress
        await self._play(playback.resuming(progress))
        for count, stop in enumerate(rewind.stops if rewind else ()):
            work = engine.report.steps_taken * max(100, record.width or 0)
            if count % 2 ** (work // _REWIND_WORK) == 0:
                await self._play(playback.up_to(stop))
                while engine.has_backlog or engine.report.is_solving:
                    await engine.work()

    async def _rewind(self, last: Publication) -> Rewind:
        for after in (max(0, last.seq - _RECENT), 0):
            rewind = Rewind(self._view.edits)
            async for past in scan_history(self._context.store, self._record, after):
                if past.revision == self._record.revision and past.progress:
                    rewind.consider(past.progress, past.edits)
            if rewind.progress or not after:
                break
        return rewind

    def offer(self, start: int, batch: Batch) -> None:
        """These rows have just been stored, which may spare reading them back."""
        if batch.size and self._queued_bytes < _QUEUE_BYTES:
            self._queue.append((start, batch))
            self._queued_bytes += batch.nbytes

    async def feed_up_to(self, extent: Extent) -> bool:
        """Hand over the log up to ``extent``. False if its past has changed: then load afresh."""
        edits = await self._view.catch_up(extent)
        if any(map(self._playback.has_passed, edits)):
            return False
        self._playback.learn(edits)
        await self._play(self._playback.up_to(extent.rows))
        return True

    async def _play(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if isinstance(step, range):
                await self._feed_rows(step.start, step.stop)
            else:
                self.engine.pending.append(step)

    async def _feed_rows(self, start: int, stop: int) -> None:
        engine, position, batches = self.engine, start, []
        while self._queue and self._queue[0][0] < stop:
            first, batch = self._queue.popleft()
            self._queued_bytes -= batch.nbytes
            if first == position and first + batch.size <= stop:
                batches.append(batch)
                position += batch.size
        if batches:
            engine.pending.append(
                Rows(self._view.survivors(join(batches), start), position - start)
            )
        if position < stop:
            async for batch, span in self._view.scan(position, stop):
                while engine.has_backlog:
                    await engine.work(solves=False)
                engine.pending.append(Rows(batch, span))
