"""Which process solves a stream, and a worker's hold on its engine there."""

import itertools
import sys
from collections import Counter
from collections.abc import Callable

from app.runtime.engine import Engine, Report, Work
from app.runtime.helper import Helper
from app.runtime.host import Arguments, Host
from app.runtime.threads import Result, Threads, usable_cores
from app.store.base import StreamRecord

_SHARE = 8
"""Engines for each process before another is worth its start and its memory."""


class Placement:
    """The first engines stay in the server, where they answer soonest. Helpers take the rest."""

    def __init__(self, threads: Threads, most_helpers: int | None) -> None:
        automatic = 0 if sys.platform == "win32" else min(usable_cores() - 1, 8)
        self._most = automatic if most_helpers is None else most_helpers
        self._own, self._helpers = Host(threads), list[Helper]()
        self._engines, self._keys = Counter[Host | Helper](), itertools.count()

    def new_engine(self, runs_code: bool) -> "EngineHandle":
        """A user's code stays in the process that it was checked in."""
        stays = runs_code or not self._most or self._engines[self._own] < _SHARE
        host = self._own if stays else self._idlest_helper()
        return EngineHandle(host, next(self._keys), self._engines)

    def close(self) -> None:
        for helper in self._helpers:
            helper.stop()

    def _idlest_helper(self) -> Helper:
        helpers = self._helpers = [helper for helper in self._helpers if not helper.has_ended]
        if len(helpers) < self._most and all(self._engines[h] >= _SHARE for h in helpers):
            helpers.append(Helper())
        return min(helpers, key=self._engines.__getitem__)


class EngineHandle:
    """Only one of its calls may be under way at a time."""

    def __init__(self, host: Host | Helper, key: int, counts: Counter[Host | Helper]) -> None:
        self.pending: list[Work] = []
        """What the engine is to be given with its next slice of work."""
        self.report = Report()
        self.has_news = False
        """Whether the log has grown beyond that."""
        self._host, self._key, self._counts = host, key, counts
        self._is_working, self._is_open = False, True
        counts[host] += 1

    @property
    def has_backlog(self) -> bool:
        return bool(self.pending) or self.report.has_backlog

    @property
    def is_lost(self) -> bool:
        return isinstance(self._host, Helper) and self._host.has_ended

    async def open(self, record: StreamRecord) -> None:
        await self._host.call(Host.open, self._key, record)

    async def work(self, solves: bool = True) -> None:
        pending, self.pending, self._is_working = self.pending, [], True
        self.report = await self._host.call(Host.work, self._key, pending, solves, self.has_news)
        self._is_working = False

    async def ask(
        self, question: Callable[[Engine, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        return await self._host.call(Host.ask, self._key, question, arguments)

    def interrupt(self) -> None:
        if self._is_working and not self.has_news:
            self._host.tell(Host.interrupt, self._key)
        self.has_news = True

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._counts[self._host] -= 1
            self._host.tell(Host.close, self._key)
