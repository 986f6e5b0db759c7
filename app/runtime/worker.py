"""A stream's background task: samples in, certificates out."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from app.errors import BusyError, UnavailableError
from app.logs import log
from app.runtime.board import Board, document
from app.runtime.context import Context
from app.runtime.engine import CLOSING, Engine
from app.runtime.feeder import Feeder
from app.runtime.host import Arguments
from app.runtime.placement import EngineHandle
from app.runtime.threads import Result
from app.store.base import FencedError, Publication, StreamRecord
from onda_core.intake.batch import Batch
from onda_core.log.edits import Extent
from onda_core.loop import Loop
from onda_core.spec.schema import Spec

_Query = tuple[Callable[..., Any], tuple[Any, ...], Extent, asyncio.Future[Any]]
"""A method of the engine, its arguments, what the log held when it was asked, and its answer."""

_MAX_QUERIES = 32
_PROGRESS_INTERVAL = 0.1


class Owner(Protocol):
    record: StreamRecord
    spec: Spec
    board: Board
    extent: Extent
    cancellations: int
    in_flight: int
    """Rows that are being stored."""

    def show(self, publication: Publication) -> None: ...

    async def refresh(self) -> Extent: ...


class Worker:
    """Runs one revision of a stream's spec. It sleeps, and holds no solver, until it is needed.

    On a node whose turn it is not, it only answers queries and publishes nothing.
    """

    def __init__(self, stream: Owner, context: Context, publishes: bool) -> None:
        self.publishes = publishes
        self._stream, self._context, self._record = stream, context, stream.record
        self._queries: deque[_Query] = deque()
        self._feeder: Feeder | None = None
        self._engine: EngineHandle | None = None
        self._last: Publication | None = None
        self._wake = asyncio.Event()
        self._is_stopped = False
        self._began = self._posted = 0.0
        self._task = asyncio.create_task(self._run())

    def notify(self, start: int, batch: Batch) -> None:
        """The log has grown: by this batch, if it has any rows."""
        if not self.publishes:
            return
        if self._feeder:
            self._feeder.offer(start, batch)
            self._feeder.engine.interrupt()
        self._wake.set()

    async def ask(
        self, question: Callable[[Engine, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """Call this method of the engine, between two slices of its work on the log as it is
        now."""
        if self._is_stopped:
            raise UnavailableError(CLOSING)
        if len(self._queries) >= _MAX_QUERIES:
            raise BusyError("too many queries are waiting on this stream")
        answer = asyncio.get_running_loop().create_future()
        self._queries.append((question, arguments, self._stream.extent, answer))
        self._wake.set()
        return await answer

    def stop(self) -> None:
        self._is_stopped = True
        self._task.cancel()
        self._forget(UnavailableError(CLOSING))

    async def _run(self) -> None:
        name = self._record.name
        while True:
            try:
                await self._turn()
            except (UnavailableError, FencedError) as error:
                log("solver_paused", level=logging.WARNING, stream=name, cause=str(error))
                self._forget(UnavailableError(str(error)))
                await asyncio.sleep(1)
            except Exception as error:
                log("solver_failed", level=logging.ERROR, trace=True, stream=name)
                await self._fail(f"the solver raised {error!r}")

    async def _turn(self) -> None:
        self._wake.clear()
        if self._engine and self._engine.is_lost:
            self._release()
        feeder = self._feeder = self._feeder or await self._load()
        if feeder is None:
            await self._wake.wait()
            return
        engine = feeder.engine
        if self._is_behind(feeder) and engine.report.may_cancel and not await self._feed(feeder):
            return self._release()  # the past was edited, so the next turn loads afresh
        if engine.has_backlog or engine.report.is_solving:
            await self._solve(feeder)
        if self._queries and engine.report.may_cancel and self._is_fed_for_a_query(feeder):
            await self._answer(engine)
        if self._is_behind(feeder) or engine.report.is_solving or self._queries:
            return
        if self.publishes:
            await self._wake.wait()
            return
        try:
            await asyncio.wait_for(self._wake.wait(), 60)
        except TimeoutError:
            self._release()

    def _is_behind(self, feeder: Feeder) -> bool:
        return self._stream.extent != feeder.fed and (self.publishes or bool(self._queries))

    def _is_fed_for_a_query(self, feeder: Feeder) -> bool:
        asked_at = self._queries[0][2]
        return feeder.fed.rows >= asked_at.rows and feeder.fed.edits >= asked_at.edits

    async def _load(self) -> Feeder | None:
        """Rebuild the solver from the store, unless nothing calls for it."""
        record, store, stream = self._record, self._context.store, self._stream
        if not (self.publishes or self._queries):
            return None
        last = self._last = await store.latest(record)
        await stream.refresh()
        if last and last.revision > record.revision:
            raise FencedError("the spec has been replaced")
        if last and last.revision < record.revision:
            await self._publish(stream.board.current.document, Extent(), None)
            last = None
        if last:
            stream.show(last)
        # A user's code may have changed since the stored certificate was made.
        done = last and last.document["status"] != "failed" and not stream.spec.runs_code
        if not self._queries and (
            not stream.extent.rows or (done and stream.board.has_settled(stream.extent))
        ):
            return None
        self._engine = self._context.placement.new_engine(stream.spec.runs_code)
        feeder = Feeder(self._context, record, self._engine, saves=self.publishes)
        extent, self._began = stream.extent, time.monotonic()
        await feeder.load(last, extent)
        await feeder.feed_up_to(extent)
        feeder.engine.pending.append(Loop.begin_period)
        return feeder

    async def _feed(self, feeder: Feeder) -> bool:
        self._stream.cancellations += feeder.engine.report.is_solving
        self._began = time.monotonic()
        feeder.engine.has_news = False
        # News of rows and of edits comes apart, and they must be taken as they stood together.
        stream = self._stream
        has_new_edits = stream.extent.edits > feeder.fed.edits
        return await feeder.feed_up_to(await stream.refresh() if has_new_edits else stream.extent)

    async def _solve(self, feeder: Feeder) -> None:
        engine = feeder.engine
        await engine.work()
        while engine.has_backlog:
            await engine.work()
        now, report = time.monotonic(), engine.report
        is_done = not report.is_solving
        flooded = self._stream.extent != feeder.fed
        due = now > self._posted + _PROGRESS_INTERVAL or (flooded and report.may_cancel)
        if report.fields and (is_done or due):
            await self._publish(report.fields, feeder.fed, report.progress)
        if is_done:
            self._context.solve_seconds.observe(now - self._began)
        if feeder.snapshot and (is_done or flooded):
            snapshot, feeder.snapshot = feeder.snapshot, None
            with suppress(UnavailableError):  # the log alone is enough
                await self._context.store.save_snapshot(self._record, snapshot)
        if is_done and (flooded or self._stream.in_flight):
            # Let a batch gather, so that solving leaves the interpreter to the writers.
            await asyncio.sleep(min(5 * (now - self._began), 0.02))

    async def _answer(self, engine: EngineHandle) -> None:
        question, arguments, _, answer = self._queries[0]
        try:
            result = await engine.ask(question, *arguments)
        except (ValueError, ArithmeticError) as error:  # about the question, not the stream
            if not answer.done():
                answer.set_exception(error)
        else:
            if not answer.done():
                answer.set_result(result)
        self._queries.popleft()

    async def _publish(self, fields: dict[str, Any], covers: Extent, progress: Any) -> None:
        if not self.publishes:
            return
        stream, last = self._stream, self._last
        stamped = document(
            self._record.name, (last.seq if last else 0) + 1, stream.extent.rows, fields
        )
        publication = Publication(
            stamped, self._record.revision, covers.rows, progress, covers.edits
        )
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
            # Progress from before a withdrawal must not pass for progress after it.
            progress = current.progress if current.edits == stream.extent.edits else None
            await self._publish(failed, stream.extent, progress)
        except (UnavailableError, FencedError):
            await asyncio.sleep(1)
        else:
            await self._wake.wait()

    def _forget(self, error: Exception) -> None:
        self._release()
        while self._queries:
            if not (answer := self._queries.popleft()[-1]).done():
                answer.set_exception(error)

    def _release(self) -> None:
        if self._engine:
            self._engine.close()
        self._feeder = self._engine = None
