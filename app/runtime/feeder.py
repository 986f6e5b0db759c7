"""Bringing a stream's solver up to date with its log."""

import logging
import time
from collections import deque
from collections.abc import Iterable

from app.logs import log
from app.runtime.context import Context
from app.runtime.engine import Engine, Rows
from app.runtime.placement import EngineHandle
from app.runtime.snapshots import Snapshot
from app.runtime.view import View
from app.store.base import Publication, StreamRecord, scan_history
from onda_core.intake.batch import Batch, join
from onda_core.log.checkpoint import Checkpoint
from onda_core.log.edits import Extent
from onda_core.log.playback import Playback, Progress, Rewind, Step

_QUEUE_BYTES = 64 * 2**20
"""Samples beyond this are not held in memory, but read back from the log."""
_SAVING_SHARE = 0.02
"""The most of the time that goes into making snapshots, as under a flood of samples."""
_RECENT = 64
"""Publications. Most edits are of the last few rows, so these are looked at first."""
_REWIND_WORK = 500_000
"""Steps times columns. Each time that solving the past takes this much, half the stops go."""


class Feeder:
    """Knows how much of the log has been handed to an engine."""

    def __init__(
        self, context: Context, record: StreamRecord, engine: EngineHandle, saves: bool
    ) -> None:
        """If it ``saves``, it makes snapshots on its way."""
        self._saves = saves
        self.engine = engine
        self.snapshot: bytes | None = None
        """One that has been made, and is still to be stored."""
        self._checkpoint, self._interval, self._next_save = Checkpoint(), 0, 0.0
        self._context, self._record = context, record
        self._view = View(context.store, record)
        self._queue: deque[tuple[int, Batch]] = deque()
        self._queued_bytes = 0

    @property
    def fed(self) -> Extent:
        return self._playback.played

    async def load(self, last: Publication | None, extent: Extent) -> None:
        """Play the log up to where the audit stands, and make again any promises that fell."""
        record, engine = self._record, self.engine
        edits, rewind = await self._view.catch_up(extent), None
        await engine.open(record)
        self._interval = await engine.ask(Engine.checkpoint_interval)
        if last and self._view.edits.first_change(last.edits) < last.covers:
            rewind = await self._rewind(last)
        progress = rewind.progress if rewind else last.progress if last else None
        await self._restore(progress, extent, is_rewinding=bool(rewind))
        progress, restored = self._checkpoint.later_of(progress), self._checkpoint.rows
        self._playback = playback = Playback(self._view.edits, restored)
        playback.learn(edits)
        if progress:
            await self._save_on_the_way(progress["n"], knows_the_audit=False)
        await self._play(playback.resuming(progress))
        stops = [stop for stop in rewind.stops if stop > restored] if rewind else []
        for count, stop in enumerate(stops):
            work = engine.report.steps_taken * max(100, record.width or 0)
            if count % 2 ** (work // _REWIND_WORK) == 0:
                await self._play(playback.up_to(stop))
                while engine.has_backlog or engine.report.is_solving:
                    await engine.work()

    async def _restore(self, progress: Progress | None, extent: Extent, is_rewinding: bool) -> None:
        """Take up the stored snapshot, unless the log has been edited before its place."""
        stored, edits = await self._context.store.load_snapshot(self._record), self._view.edits
        if not stored:
            return
        snapshot = Snapshot.of(stored)
        if checkpoint := snapshot.checkpoint:
            is_ahead = checkpoint.rows > extent.rows or checkpoint.edits > extent.edits
            if is_ahead or not checkpoint.serves(edits, progress):
                return
        elif is_rewinding:
            return
        rows = await self.engine.ask(Engine.restore, snapshot, len(edits.rewrites))
        if rows is None:
            log("snapshot_ignored", level=logging.WARNING, stream=self._record.name)
        else:
            self._checkpoint = checkpoint or Checkpoint(rows)

    async def _save_on_the_way(self, stop: int, knows_the_audit: bool = True) -> None:
        """Make a snapshot shortly before ``stop``, if one is due."""
        place = self._checkpoint.next_due(self._interval, self.fed.rows, stop)
        if not (self._saves and place) or time.monotonic() < self._next_save:
            return
        await self._play(self._playback.up_to(place))
        while self.engine.has_backlog:
            await self.engine.work(solves=False)
        began, edits = time.monotonic(), self._view.edits.count
        self.snapshot = await self.engine.ask(Engine.snapshot, edits, knows_the_audit)
        self._checkpoint = Checkpoint(place, edits)
        self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE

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
        await self._save_on_the_way(extent.rows)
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
            if first + batch.size > stop:  # the rest is for after a checkpoint
                rest, batch = (
                    batch.select(slice(stop - first, None)),
                    batch.select(slice(stop - first)),
                )
                self._queue.appendleft((stop, rest))
                self._queued_bytes += rest.nbytes
            if first == position:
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
