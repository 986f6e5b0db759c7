"""The engines that one process holds: the server's own, or a helper's."""

import threading
from collections.abc import Awaitable, Callable
from typing import Any, TypeVarTuple

from app.errors import UnavailableError
from app.runtime.engine import CLOSING, QUICK, Engine, Report, Work
from app.runtime.threads import Result, Threads
from app.store.base import StreamRecord

Arguments = TypeVarTuple("Arguments")


class Host:
    """Holds engines by key in this process. A ``Helper`` passes the same calls to another."""

    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._engines: dict[int, Engine] = {}
        self._closings: dict[int, threading.Event] = {}

    def call(
        self, method: Callable[["Host", *Arguments], Awaitable[Result]], *arguments: *Arguments
    ) -> Awaitable[Result]:
        return method(self, *arguments)

    def tell(self, method: Callable[["Host", int], None], key: int) -> None:
        method(self, key)

    async def open(self, key: int, record: StreamRecord) -> None:
        closing = self._closings[key] = threading.Event()
        engine = await self._threads.run(Engine, record, closing)
        if not closing.is_set():
            self._engines[key] = engine

    async def work(self, key: int, work: list[Work], solves: bool, has_news: bool) -> Report:
        engine = self._engine(key)
        engine.backlog.extend(work)
        if has_news != engine.new_data.is_set():
            (engine.new_data.set if has_news else engine.new_data.clear)()
        if engine.is_quick:
            return engine.work(solves, QUICK)
        return await self._threads.run(engine.work, solves)

    async def ask(self, key: int, question: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        return await self._threads.run(question, self._engine(key), *arguments)

    def interrupt(self, key: int) -> None:
        if engine := self._engines.get(key):
            engine.new_data.set()

    def close(self, key: int) -> None:
        self._engines.pop(key, None)
        if closing := self._closings.pop(key, None):
            closing.set()  # cancelling a task does not stop its thread

    def _engine(self, key: int) -> Engine:
        if key not in self._engines:
            raise UnavailableError(CLOSING)
        return self._engines[key]
