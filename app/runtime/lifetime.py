"""Tying a request's work to the life of its stream, or of the server."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from copy import copy

from app.errors import RefusedError


class Lifetime:
    def __init__(self) -> None:
        self._refusal: RefusedError | None = None
        self._waits: set[asyncio.Timeout] = set()

    def end(self, refusal: RefusedError) -> None:
        if self._refusal is None:
            self._refusal = refusal
            for wait in self._waits:
                wait.reschedule(0)

    def check(self) -> None:
        """Raise once it has ended. Work on a thread calls this now and then."""
        if self._refusal:
            raise copy(self._refusal)

    @asynccontextmanager
    async def bound(self) -> AsyncIterator[None]:
        """Cut the block short at the end, and raise the refusal."""
        self.check()
        try:
            async with asyncio.timeout(None) as wait:
                self._waits.add(wait)
                yield
        except TimeoutError:
            self.check()
            raise
        finally:
            self._waits.discard(wait)
