"""The streams of a server."""

import asyncio
import re
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from app.errors import ConflictError, NotFoundError, UnavailableError, WrongValueError
from app.logs import log
from app.runtime.columns import carry_columns_over, carry_statements_over
from app.runtime.context import Context
from app.runtime.lifetime import Lifetime
from app.runtime.specs import admit, support_of
from app.runtime.stream import Stream
from app.runtime.tags import ALWAYS, Condition
from app.runtime.view import View
from app.store.base import Publication, StreamRecord
from onda_core.arrays import Matrix
from onda_core.errors import SampleError, SpecError
from onda_core.log.edits import Extent

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
DELETED, STOPPING = "the stream was deleted", "the server is stopping"
_DRAIN_SECONDS = 5


class Registry:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.streams: dict[str, Stream] = {}
        self.draining = False
        self.lifetime = Lifetime()
        self._store = context.store
        self._by_id: dict[str, Stream] = {}
        self._locks: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def start(self) -> None:
        await self._store.follow(self)
        for record in await self._store.records():
            await self.stream_changed(record.name)

    async def drain(self) -> None:
        """Refuse new writes, let the solvers finish what they have, and release every reader."""
        if not self.draining:
            self.draining = True
            for lifetime in (self.lifetime, *(s.lifetime for s in self.streams.values())):
                lifetime.end(UnavailableError(STOPPING))
            fed = [stream for stream in self.streams.values() if stream.n_received]
            await asyncio.gather(*(s.settled(s.n_received, _DRAIN_SECONDS) for s in fed))
            for stream in self.streams.values():
                stream.close(STOPPING)

    def accept_writes(self) -> None:
        self.lifetime.check()

    async def get(self, name: str) -> Stream:
        # Another node may have made it a moment ago.
        if name not in self.streams and re.fullmatch(NAME_PATTERN, name):
            await self.stream_changed(name)
        if name not in self.streams:
            raise NotFoundError(
                f"there is no stream {name!r:.80}; create it with PUT /streams/NAME"
            )
        return self.streams[name]

    async def put(
        self, name: str, spec: Any, *, local: bool = False, condition: Condition = ALWAYS
    ) -> list[str] | None:
        """Create a stream (None); or replace its spec, keep its samples, and return any notes."""
        if not re.fullmatch(NAME_PATTERN, name):
            raise WrongValueError(
                "a stream's name is 1 to 64 letters, digits, dots, hyphens or underscores, "
                "and starts with a letter or digit"
            )
        record = await self._admit(name, spec, local)
        async with self._exclusive(name) as stream:
            condition.check_spec(stream.record if stream else None)
            if stream is None:
                if len(self.streams) >= (limit := self.context.settings.max_streams):
                    raise ConflictError(f"this server is at its limit of {limit} streams")
                await self._save(record, None)
                return None
            async with stream.paused():
                return await self._replace(stream, record)

    async def learn_shape(
        self, stream: Stream, rows: Matrix, columns: list[str] | None, are_samples: bool = True
    ) -> None:
        """Let the first samples supply the width and names that the spec left out."""
        async with self._exclusive(stream.record.name), stream.paused():
            old, width = stream.record, rows.shape[1]
            if not (stream.board.closed or old.columns or (await stream.refresh()).rows):
                new = replace(
                    old, width=old.width or width, columns=columns, revision=old.revision + 1
                )
                if new.width == width and (columns or not old.width):
                    await self._admit(old.name, new.full_spec, local=True)
                    # Samples that are about to be refused must not leave their shape behind.
                    limit = self.context.settings.max_magnitude
                    if are_samples:
                        stream.spec.samples.check(rows, support_of(new.tables), columns, limit)
                    try:
                        await self._save(new, old)
                    except ConflictError:  # another node was first, perhaps with the same
                        await self._adopt(old.name, await self._store.record(old.name))
            now = stream.record
            if now.width != width or (columns and now.columns not in (None, columns)):
                raise ConflictError("another request has just set this stream's columns; try again")

    async def delete(self, name: str) -> None:
        await self.get(name)
        async with self._exclusive(name) as stream:
            if stream is not None:
                async with stream.paused():
                    stream.worker.stop()
                    try:
                        await self._store.delete(stream.record)
                    except UnavailableError:
                        stream.restart()
                        raise
                    await self._adopt(name, None)
                log("stream_deleted", stream=name)

    async def stream_changed(self, name: str) -> None:
        async with self._exclusive(name):
            pass

    def log_grew(self, stream_id: str, extent: Extent) -> None:
        if stream := self._by_id.get(stream_id):
            stream.log_grew(extent)

    def published(self, stream_id: str, publication: Publication) -> None:
        if stream := self._by_id.get(stream_id):
            stream.show(publication)

    def duties_changed(self) -> None:
        for stream in self.streams.values():
            if not self.draining and stream.worker.publishes != self._store.solves(stream.record):
                stream.restart()

    @asynccontextmanager
    async def _exclusive(self, name: str) -> AsyncIterator[Stream | None]:
        """The stream as the store has it now, with no other change to it under way here."""
        async with self._locks[hash(name) % 1024]:
            await self._adopt(name, await self._store.record(name))
            yield self.streams.get(name)

    async def _adopt(self, name: str, record: StreamRecord | None) -> None:
        stream = self.streams.get(name)
        if stream and (record is None or record.id != stream.record.id):
            stream.close(DELETED)
            del self.streams[name], self._by_id[stream.record.id]
            stream = None
        if record and stream and record.revision > stream.record.revision:
            stream.revise(record)
        elif record and not stream:
            # Registered first, so that news that comes during the reads below is not missed.
            stream = self._by_id[record.id] = Stream(record, self.context)
            try:
                await stream.refresh()
                if latest := await self._store.latest(record):
                    stream.show(latest)
            except BaseException:
                self._by_id.pop(record.id).close(STOPPING)
                raise
            self.streams[name] = stream
            self.duties_changed()

    async def _admit(self, name: str, spec: Any, local: bool) -> StreamRecord:
        threads, settings = self.context.threads, self.context.settings
        async with self.lifetime.bound():
            return await threads.run(partial(admit, name, spec, settings, local=local))

    async def _replace(self, stream: Stream, record: StreamRecord) -> list[str]:
        old, notes = stream.record, list[str]()
        if record.spec == old.spec and record.width in (None, old.width):
            return notes
        record = replace(record, id=old.id, revision=old.revision + 1)
        extent, view = await stream.refresh(), View(self._store, old)
        await view.catch_up(extent)
        if extent.rows:
            try:
                record, notes = await self._fit_to_samples(record, old, view, extent)
            except (SampleError, SpecError) as error:
                misfit = f"the {extent.rows} samples stored in {old.name!r} do not fit this spec"
                raise ConflictError(f"{misfit}: {error}") from None
        record, remarks = await self.context.threads.run(carry_statements_over, record, old, view)
        await self._save(record, old, extent.rows)
        return notes + remarks

    async def _fit_to_samples(
        self, new: StreamRecord, old: StreamRecord, view: View, extent: Extent
    ) -> tuple[StreamRecord, list[str]]:
        unchecked = new.columns is None
        new, notes = await carry_columns_over(new, old, view, extent.rows)
        was, now = old.tables, new.tables
        if not new.columns and (key := now.awaited_key()):
            raise SpecError(
                f"{key} goes by name, but their columns have none; give the spec columns"
            )
        if was.samples.prices and now.cost.samples_are == "returns" and not now.samples.prices:
            raise SpecError("they are prices, and would be taken for returns; keep samples.prices")
        if unchecked:
            await self._admit(new.name, new.full_spec, local=True)
        if new.admits != old.admits:
            view, support, seen = View(self._store, new), support_of(now), 0
            await view.catch_up(extent)
            async for batch, _ in view.scan(0, extent.rows):
                self.lifetime.check()
                if batch.size:
                    now.samples.check(batch.rows, support, new.columns, first_row=seen)
                seen += batch.size
        return new, notes

    async def _save(
        self, record: StreamRecord, replaces: StreamRecord | None, checked: int = 0
    ) -> None:
        await self._store.put(record, replaces, checked)
        await self._adopt(record.name, record)
        log("stream_replaced" if replaces else "stream_created", stream=record.name)
