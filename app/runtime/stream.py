"""One stream, as the routes see it."""

import asyncio
import hashlib
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from app.errors import BusyError, ConflictError, TooLargeError, WrongValueError
from app.logs import log
from app.runtime.board import Board
from app.runtime.context import Context
from app.runtime.lifetime import Lifetime
from app.runtime.specs import support_of
from app.runtime.worker import Worker
from app.store.base import Key, Publication, Receipt, StreamRecord
from onda_core.arrays import Matrix
from onda_core.model.samples import check_values


class Stream:
    def __init__(self, record: StreamRecord, n_received: int, context: Context) -> None:
        self.record, self.n_received = record, n_received
        self.board = Board(record.name, record.revision)
        self.lifetime = Lifetime()
        self.subscribers = self.cancellations = 0
        self._context = context
        self._support = support_of(record)
        self._in_flight = 0
        self._open = asyncio.Event()
        self._open.set()
        self.worker = Worker(self, context, context.store.solves(record))

    @property
    def document(self) -> dict[str, Any]:
        return self.board.current.document | {"n_received": self.n_received}

    @property
    def lag(self) -> int:
        return max(0, self.n_received - self.board.current.covers)

    async def append(self, rows: Matrix, idempotency_key: str | None = None) -> Receipt:
        """Validate, store durably, and only then tell the solver."""
        settings, read_as = self._context.settings, self.record
        await self._open.wait()
        record = self.record
        if self.board.closed or (record.width, record.columns) != (read_as.width, read_as.columns):
            raise ConflictError("the stream was changed or deleted during this request")
        check_values(rows, self._support, record.columns, settings.max_magnitude)
        if len(rows) > settings.max_queue:
            raise TooLargeError(f"a batch may hold {settings.max_queue} samples, not {len(rows)}")
        if self.lag + self._in_flight + len(rows) > settings.max_queue:
            raise BusyError(f"{self.lag + self._in_flight} samples are waiting for the solver")
        key = None
        if idempotency_key is not None:
            key = Key(_digest(idempotency_key.encode()), _digest(rows.tobytes()))
        self._in_flight += len(rows)
        try:
            receipt = await self._context.store.append(record, rows, key)
        finally:
            self._in_flight -= len(rows)
        if key and key.fingerprint != receipt.fingerprint:
            raise WrongValueError("this Idempotency-Key was already used for different samples")
        self.stored(receipt.n_received, rows)
        return receipt

    def stored(self, n_received: int, rows: Matrix | None = None) -> None:
        if n_received > self.n_received:
            self.n_received = n_received
            self.worker.notify(n_received - (0 if rows is None else len(rows)), rows)

    def show(self, publication: Publication) -> None:
        was = self.board.current.document
        if not self.board.post(publication):
            return
        now, name = publication.document, self.record.name
        self.stored(publication.covers)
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
            while self._in_flight:  # noqa: ASYNC110 (rare, and brief)
                await asyncio.sleep(0.002)
            yield
        finally:
            self._open.set()

    def revise(self, record: StreamRecord) -> None:
        self.record, self._support = record, support_of(record)
        if self.board.current.revision < record.revision:
            self.board.clear(record.revision)
        self.restart()

    def restart(self) -> None:
        self.worker.stop()
        self.worker = Worker(self, self._context, self._context.store.solves(self.record))

    def close(self, reason: str) -> None:
        self.worker.stop()
        self.lifetime.end(ConflictError(f"{reason} during this request"))
        self.board.close(reason)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
