"""A stream's background task: samples in, certificates out."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeVar

import numpy as np

from app.errors import BusyError, UnavailableError
from app.logs import log
from app.runtime.board import Board, document
from app.runtime.context import Context
from app.runtime.engine import CLOSING, Engine
from app.store.base import FencedError, Publication, StreamRecord, scan
from onda_core.arrays import Matrix

Result = TypeVar("Result")
_Query = tuple[Callable[[Engine], Any], asyncio.Future[Any]]

_SNAPSHOT_EVERY = 100_000
_QUEUE_BYTES = 64 * 2**20
"""Samples beyond this are not held in memory, but read back from the log."""
_MAX_QUERIES = 32
_PROGRESS_INTERVAL = 0.1


class Owner(Protocol):
    record: StreamRecord
    board: Board
    n_received: int
    cancellations: int

    def show(self, publication: Publication) -> None: ...


class Worker:
    """Runs one revision of a stream's spec. It sleeps, and holds no solver, until it is needed.

    On a node whose turn it is not, it only answers queries and publishes nothing.
    """

    def __init__(self, stream: Owner, context: Context, publishes: bool) -> None:
        self.publishes = publishes
        self._stream, self._context, self._record = stream, context, stream.record
        self._on_thread = context.threads.run
        self._queue: asyncio.Queue[tuple[int, Matrix]] = asyncio.Queue()
        self._queued_bytes = 0
        self._queries: deque[_Query] = deque()
        self._engine: Engine | None = None
        self._last: Publication | None = None
        self._wake = asyncio.Event()
        self._closing = threading.Event()
        self._snapshot_n = 0
        self._began = self._posted = 0.0
        self._task = asyncio.create_task(self._run())

    def notify(self, start: int = 0, rows: Matrix | None = None) -> None:
        """There are new samples: these ``rows``, or else some in the log."""
        if not self.publishes:
            return
        if rows is not None and self._engine and self._queued_bytes < _QUEUE_BYTES:
            self._queue.put_nowait((start, rows))
            self._queued_bytes += rows.nbytes
        if self._engine:
            self._engine.new_data.set()
        self._wake.set()

    async def ask(self, question: Callable[[Engine], Result]) -> Result:
        """Run ``question`` between slices, so that only one thread touches the assimilator."""
        if self._closing.is_set():
            raise UnavailableError(CLOSING)
        if len(self._queries) >= _MAX_QUERIES:
            raise BusyError("too many queries are waiting on this stream")
        answer: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._queries.append((question, answer))
        self._wake.set()
        return await answer

    def stop(self) -> None:
        self._closing.set()  # cancelling the task does not stop its thread
        self._task.cancel()
        self._refuse_queries(UnavailableError(CLOSING))

    async def _run(self) -> None:
        while True:
            try:
                await self._turn()
            except (UnavailableError, FencedError) as error:
                log(
                    "solver_paused",
                    level=logging.WARNING,
                    stream=self._record.name,
                    cause=str(error),
                )
                self._forget(UnavailableError(str(error)))
                await asyncio.sleep(1)
            except Exception as error:
                log("solver_failed", level=logging.ERROR, trace=True, stream=self._record.name)
                await self._fail(f"the solver raised {error!r}")

    async def _turn(self) -> None:
        self._wake.clear()
        if self._engine is None and not await self._load():
            await self._wake.wait()
            return
        engine = self._engine
        assert engine is not None
        if self._is_behind(engine) or engine.is_solving:
            await self._solve(engine, take_samples=self._is_behind(engine) and engine.may_cancel)
        if self._queries and engine.may_cancel:
            await self._answer(engine)
        if self._is_behind(engine) or engine.is_solving or self._queries:
            return
        if self.publishes:
            await self._wake.wait()
            return
        try:
            await asyncio.wait_for(self._wake.wait(), 60)
        except TimeoutError:
            self._engine = None

    def _is_behind(self, engine: Engine) -> bool:
        return self._stream.n_received > engine.onda.n and (self.publishes or bool(self._queries))

    async def _load(self) -> bool:
        """Rebuild the solver from the store, unless nothing calls for it."""
        record, store, stream = self._record, self._context.store, self._stream
        if not (self.publishes or self._queries):
            return False
        last = self._last = await store.latest(record)
        stream.n_received = max(await store.count(record), stream.n_received)
        if last and last.revision > record.revision:
            raise FencedError("the spec has been replaced")
        if last and last.revision < record.revision:
            await self._publish(stream.board.current.document, 0, None)
            last = None
        if last:
            stream.show(last)
        # A user's code may have changed since the stored certificate was made.
        runs_code = record.spec["cost"]["kind"] == "python"
        done = last and last.document["status"] != "failed" and not runs_code
        if not self._queries and (
            not stream.n_received or (done and stream.board.has_settled(stream.n_received))
        ):
            return False
        engine = await self._on_thread(Engine, record, last and last.progress, self._closing)
        snapshot = await store.load_snapshot(record)
        if snapshot and not await self._on_thread(engine.restore, snapshot):
            log("snapshot_ignored", level=logging.WARNING, stream=record.name)
        self._engine, self._snapshot_n = engine, engine.onda.n
        return True

    async def _solve(self, engine: Engine, take_samples: bool) -> None:
        if take_samples:
            self._stream.cancellations += engine.is_solving
            self._began = time.monotonic()
            engine.new_data.clear()
            await self._collect(engine, self._stream.n_received)
        await self._on_thread(engine.work)
        while engine.backlog:
            await self._on_thread(engine.work)
        now, update, n = time.monotonic(), engine.update, engine.onda.n
        flooded = self._stream.n_received > n
        due = now > self._posted + _PROGRESS_INTERVAL or (flooded and engine.may_cancel)
        if update.settled or (update.n == n and due):
            await self._publish(update.to_dict(), n, engine.onda.progress())
        if update.settled:
            self._context.solve_seconds.observe(now - self._began)
        if self.publishes and n >= self._snapshot_n + _SNAPSHOT_EVERY:
            self._snapshot_n = n
            if snapshot := await self._on_thread(engine.snapshot):
                with suppress(UnavailableError):  # the log alone is enough
                    await self._context.store.save_snapshot(self._record, snapshot)
        if flooded and update.settled:
            # Let a batch gather, so that solving leaves the interpreter to the writers.
            await asyncio.sleep(min(5 * (now - self._began), 0.02))

    async def _collect(self, engine: Engine, target: int) -> None:
        """Hand over the samples up to ``target``: from the queue, or the log where it has a gap."""
        batches, position = [], engine.onda.n
        while not self._queue.empty():
            start, rows = self._queue.get_nowait()
            self._queued_bytes -= rows.nbytes
            if start == position:
                batches.append(rows)
                position += len(rows)
        if batches:
            engine.backlog.append(batches[0] if len(batches) == 1 else np.concatenate(batches))
        async for rows in scan(self._context.store, self._record, position, target):
            while engine.backlog:
                await self._on_thread(engine.take_in)
            engine.backlog.append(rows)

    async def _answer(self, engine: Engine) -> None:
        question, answer = self._queries[0]
        try:
            result = await self._on_thread(question, engine)
        except (ValueError, ArithmeticError) as error:  # about the question, not the stream
            if not answer.done():
                answer.set_exception(error)
        else:
            if not answer.done():
                answer.set_result(result)
        self._queries.popleft()

    async def _publish(self, fields: dict[str, Any], covers: int, progress: Any) -> None:
        if not self.publishes:
            return
        stream, last = self._stream, self._last
        stamped = document(
            self._record.name, (last.seq if last else 0) + 1, stream.n_received, fields
        )
        publication = Publication(stamped, self._record.revision, covers, progress)
        # A frozen decision has to survive a crash, so it reaches the disk before any reader.
        freezes = fields["status"] == "final" and not (last and last.document["status"] == "final")
        await self._context.store.publish(self._record, publication, durable=freezes)
        self._last, self._posted = publication, time.monotonic()
        stream.show(publication)

    async def _fail(self, message: str) -> None:
        """Keep the last valid figures, and try again from the log at the next sample."""
        current, stream = self._stream.board.current, self._stream
        self._forget(ArithmeticError(message))
        self._wake.clear()
        failed = current.document | {"status": "failed", "message": message}
        try:
            await self._publish(failed, stream.n_received, current.progress)
        except (UnavailableError, FencedError):
            await asyncio.sleep(1)
        else:
            await self._wake.wait()

    def _forget(self, error: Exception) -> None:
        self._engine, self._queue, self._queued_bytes = None, asyncio.Queue(), 0
        self._refuse_queries(error)

    def _refuse_queries(self, error: Exception) -> None:
        while self._queries:
            if not (answer := self._queries.popleft()[1]).done():
                answer.set_exception(error)
