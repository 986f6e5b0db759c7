"""Bringing a stream's solver up to date with its log."""

import asyncio
import logging
import threading
import time
from functools import partial
from itertools import takewhile

from app.logs import log
from app.runtime.context import Context
from app.runtime.engine import Engine, Rows
from app.runtime.rewind import starting_point
from app.runtime.statements import expected_after, last_of, read_edit
from app.runtime.view import View
from app.store.base import Extent, Publication, StreamRecord
from onda_core.intake.batch import Batch, join
from onda_core.intake.edits import rewrites_the_past
from onda_core.intake.forecasts import forecast_kind
from onda_core.loop import Loop

_QUEUE_BYTES = 64 * 2**20
"""Samples beyond this are not held in memory, but read back from the log."""
_REWIND_SECONDS = 2.0
"""For each such stretch of solving the past again, the stops are thinned by half."""


class Feeder:
    """Owns an engine, and knows how much of the log has been handed to it."""

    engine: Engine

    def __init__(self, context: Context, record: StreamRecord) -> None:
        self.fed = Extent()
        self.restored = 0
        """The rows that a snapshot stood in for."""
        self._context, self._record = context, record
        self._view = View(context.store, record)
        self._queue: asyncio.Queue[tuple[int, Batch]] = asyncio.Queue()
        self._queued_bytes = 0

    async def load(
        self, last: Publication | None, extent: Extent, closing: threading.Event
    ) -> None:
        """Replay the log up to where the audit stands, and make again any promises that fell."""
        store, record, run = self._context.store, self._record, self._context.threads.run
        rewrites = sum(map(rewrites_the_past, await self._view.catch_up(extent)))
        progress, stops = await starting_point(store, record, last, self._view.edits)
        self.engine = engine = await run(Engine, record, rewrites, closing)
        is_rewinding = last is not None and progress is not last.progress
        if not is_rewinding and (snapshot := await store.load_snapshot(record)):
            if not await run(engine.restore, snapshot):
                log("snapshot_ignored", level=logging.WARNING, stream=record.name)
            self.restored = engine.onda.n
            self.fed = Extent(self.restored)
        if progress:
            await self._feed(progress["n"])
            engine.backlog.append(partial(Loop.resume, progress=progress))
        began = time.monotonic()
        for count, stop in enumerate(stops):
            if count % 2 ** int((time.monotonic() - began) / _REWIND_SECONDS) == 0:
                await self._feed(stop)
                while engine.backlog or engine.onda.is_solving:
                    await run(engine.work)

    def offer(self, start: int, batch: Batch) -> None:
        """These rows have just been stored, which may spare reading them back."""
        if batch.size and self._queued_bytes < _QUEUE_BYTES:
            self._queue.put_nowait((start, batch))
            self._queued_bytes += batch.rows.nbytes

    async def advance(self, extent: Extent) -> bool:
        """Hand over the log up to ``extent``. False if its past has changed: then load afresh."""
        if any(map(rewrites_the_past, await self._view.catch_up(extent))):
            return False
        await self._feed(extent.rows)
        return True

    async def _feed(self, stop: int) -> None:
        """Nothing is solved between these rows, so only the last forecast and position matter."""
        news = self._view.edits.items[self.fed.edits :]
        due = list(takewhile(lambda edit: edit["at"] <= stop or rewrites_the_past(edit), news))
        await self._feed_rows(stop)
        self.fed = self.fed._replace(edits=self.fed.edits + len(due))
        record, backlog = self._record, self.engine.backlog
        is_given = forecast_kind(record.spec) == "given"
        forecast = expected_after(self.fed.rows, self._view.edits, record, due)
        if is_given and forecast is not None:
            backlog.append(partial(Loop.expect, forecast=forecast))
        edit = last_of("hold", due)
        if edit and (held := read_edit(edit, "hold", record, absent=0.0)) is not None:
            backlog.append(partial(Loop.hold, position=held[0]))
        if due:
            backlog.append(Loop.begin_period)  # so that a document comes to cover them

    async def _feed_rows(self, stop: int) -> None:
        engine, position, batches = self.engine, self.fed.rows, []
        while not self._queue.empty():
            start, batch = self._queue.get_nowait()
            self._queued_bytes -= batch.rows.nbytes
            if start == position and start + batch.size <= stop:
                batches.append(batch)
                position += batch.size
        if batches:
            engine.backlog.append(
                Rows(self._view.survivors(join(batches), self.fed.rows), position - self.fed.rows)
            )
        async for batch, span in self._view.scan(position, stop):
            while engine.backlog:
                await self._context.threads.run(engine.take_in)
            engine.backlog.append(Rows(batch, span))
        self.fed = self.fed._replace(rows=max(position, stop))
