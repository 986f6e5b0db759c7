"""One stream, as the routes see it."""

import asyncio
import hashlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from app.errors import BusyError, ConflictError, TooLargeError, WrongValueError
from app.logs import log
from app.runtime.board import Board
from app.runtime.context import Context
from app.runtime.lifetime import Lifetime
from app.runtime.replays import ReplayJob
from app.runtime.specs import support_of, widest
from app.runtime.tags import ALWAYS, Condition, tag_of
from app.runtime.worker import Worker
from app.runtime.writer import Writer, Written
from app.store.base import Key, Publication, StreamRecord
from onda_core.intake.batch import NO_ROWS, Batch
from onda_core.intake.features import features_in
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.log.edits import Edit, Extent
from onda_core.log.statements import STOCK


class Stream:
    def __init__(self, record: StreamRecord, context: Context) -> None:
        self.record, self.extent = record, Extent()
        self.board = Board(record.name, record.revision)
        self.lifetime = Lifetime()
        self.subscribers = self.cancellations = 0
        self.replay: ReplayJob | None = None
        self._context = context
        self._read_spec()
        self.in_flight = 0
        self._open = asyncio.Event()
        self._open.set()
        self.worker = Worker(self, context, context.store.solves(record))

    @property
    def n_received(self) -> int:
        return self.extent.rows

    @property
    def document(self) -> dict[str, Any]:
        return self.board.current.document | {"n_received": self.n_received}

    @property
    def tag(self) -> str:
        """The ETag, which a change of the spec or the stock may be made on condition of."""
        return tag_of(self.record, self.extent.edits)

    @property
    def lag(self) -> int:
        return max(0, self.n_received - self.board.current.covers)

    async def settled(self, n: int, seconds: float) -> bool:
        """Wait for a settled certificate that covers n rows, and every edit so far."""
        return await self.board.wait_until_settled(Extent(n, self.extent.edits), seconds)

    async def refresh(self) -> Extent:
        """Learn of what other nodes have written, without waiting for their news."""
        self.log_grew(await self._context.store.extent(self.record))
        return self.extent

    async def append(
        self,
        batch: Batch,
        idempotency_key: str | None = None,
        statements: Sequence[Edit] = (),
        condition: Condition = ALWAYS,
    ) -> Written:
        """Validate, store durably, and only then tell the solver."""
        key = await self._admit_rows(batch, idempotency_key, statements)
        writing = self.writer.append(batch, statements, key, self.extent, condition)
        return _under_its_key(await self._write(writing, batch.size), key)

    async def merge(
        self,
        batch: Batch,
        idempotency_key: str | None,
        statements: Sequence[Edit],
        stores: bool,
        condition: Condition = ALWAYS,
    ) -> Written:
        key = await self._admit_rows(batch, idempotency_key, statements)
        writing = self.writer.merge(batch, statements, key, stores, condition)
        return _under_its_key(await self._write(writing, batch.size), key if stores else None)

    async def mend(self, row: int, change: Callable[[Batch], Batch]) -> Written:
        def checked(old: Batch) -> Batch:
            new, limit = change(old), self._context.settings.max_magnitude
            self.spec.samples.check(new.rows, self._support, self.record.columns, limit, row)
            return new

        await self._admit_write()
        return await self._write(self.writer.mend(row, checked))

    async def _admit_rows(
        self, batch: Batch, idempotency_key: str | None, statements: Sequence[Edit]
    ) -> Key | None:
        settings, size = self._context.settings, batch.size
        await self._admit_write()
        self.spec.samples.check(
            batch.rows, self._support, self.record.columns, settings.max_magnitude
        )
        if size > settings.max_queue:
            raise TooLargeError(f"a batch may hold {settings.max_queue} samples, not {size}")
        if self.lag + self.in_flight + size > settings.max_queue:
            raise BusyError(f"{self.lag + self.in_flight} samples are waiting for the solver")
        if idempotency_key is None:
            return None
        return Key(digest(idempotency_key.encode()), _fingerprint(batch, statements))

    async def withdraw(self, rows: range | None, time: int | None) -> Written:
        await self._admit_write()
        return await self._write(self.writer.withdraw(rows, time))

    async def state(self, statement: Edit, condition: Condition = ALWAYS) -> Written:
        await self._admit_write()
        return await self._write(
            self.writer.append(NO_ROWS, [statement], None, self.extent, condition)
        )

    async def _admit_write(self) -> None:
        read_as = self.record
        await self._open.wait()
        now = self.record
        is_reshaped = (now.width, now.columns) != (read_as.width, read_as.columns)
        if self.board.closed or is_reshaped or len(now.changes) != len(read_as.changes):
            raise ConflictError("the stream was changed or deleted during this request")

    async def _write(self, writing: Awaitable[Written], size: int = 1) -> Written:
        self.in_flight += size
        try:
            written = await writing
        finally:
            self.in_flight -= size
        self.log_grew(Extent(written.receipt.n_received, written.edits), written.batch)
        return written

    def log_grew(self, extent: Extent, batch: Batch = NO_ROWS) -> None:
        """The log holds at least this much. ``batch`` has its last rows, if they are at hand."""
        if extent.rows > self.extent.rows or extent.edits > self.extent.edits:
            self.extent = Extent(*map(max, extent, self.extent))
            self.worker.notify(extent.rows - batch.size, batch)

    def show(self, publication: Publication) -> None:
        was = self.board.current.document
        if not self.board.post(publication):
            return
        now, name = publication.document, self.record.name
        self.log_grew(Extent(publication.covers, publication.edits))
        if now["audit"]["alarm"] != was["audit"]["alarm"]:
            raised = now["audit"]["alarm"]
            level = logging.WARNING if raised else logging.INFO
            log("alarm_raised" if raised else "alarm_cleared", level=level, stream=name, n=now["n"])
        if now["status"] == "failed" and was["status"] != "failed":
            log("status_failed", level=logging.WARNING, stream=name, cause=now["message"])

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Hold new samples back, so that the log can be checked against a new spec."""
        self._open.clear()
        try:
            while self.in_flight:  # noqa: ASYNC110 (rare, and brief)
                await asyncio.sleep(0.002)
            yield
        finally:
            self._open.set()

    def revise(self, record: StreamRecord) -> None:
        self.record = record
        self._read_spec()
        self._drop_replay()
        if self.board.current.revision < record.revision:
            self.board.clear(record.revision)
        self.restart()

    def _read_spec(self) -> None:
        record = self.record
        self.spec = spec = record.tables
        self._support = support_of(spec)
        self.awaited_key = None if record.columns else spec.awaited_key()
        self.max_width = widest(spec, self._context.settings.max_dimension)
        self.writer = Writer(self._context.store, record, spec)

    def restart(self) -> None:
        self.worker.stop()
        self.worker = Worker(self, self._context, self._context.store.solves(self.record))

    def _drop_replay(self) -> None:
        if self.replay:
            self.replay.stop()
        self.replay = None

    def close(self, reason: str) -> None:
        self._drop_replay()
        self.worker.stop()
        self.lifetime.end(ConflictError(f"{reason} during this request"))
        self.board.close(reason)


def _under_its_key(written: Written, key: Key | None) -> Written:
    if key and key.fingerprint != written.receipt.fingerprint:
        raise WrongValueError("this Idempotency-Key was already used for different samples")
    return written


def digest(data: bytes) -> str:
    """Return a short name for these bytes, which is as good as unique."""
    return hashlib.sha256(data).hexdigest()[:32]


def _fingerprint(batch: Batch, statements: Sequence[Edit]) -> str:
    """Stored keys cover no times and no forecasts, so those stay out."""
    flags = [batch.fields[SOLD_OUT].tobytes()] if SOLD_OUT in batch.fields else []
    features = [name.encode() + v.tobytes() for name, v in sorted(features_in(batch).items())]
    stock = [edit[STOCK.kind].tobytes() for edit in statements if STOCK.kind in edit]
    return digest(b"".join([batch.rows.tobytes(), *flags, *features, *stock]))
