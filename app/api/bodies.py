"""Reading request bodies in bounded memory and time."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import nullcontext
from typing import TypeVar

from fastapi import Request
from starlette.types import Message

from app.errors import BusyError, TooLargeError, UnreadableError
from app.runtime.lifetime import Lifetime
from app.runtime.threads import Threads

Result = TypeVar("Result")

_SMALL = 2**19
_TINY = 2**13
_BODIES_AT_ONCE = 8
_SECONDS = 120


class BodyReader:
    def __init__(self, limit: int, threads: Threads) -> None:
        self._limit, self._threads = limit, threads
        self._held = 0
        # Parsing takes many times a body's size, so large ones take turns.
        self._turn = asyncio.Lock()

    async def parse(
        self,
        request: Request,
        parser: Callable[[bytes], Result],
        lifetime: Lifetime,
        is_slow: bool = False,
    ) -> Result:
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > self._limit:
            raise self._too_large()
        chunks, size, message = [], 0, None
        if declared.isdecimal() and int(declared) <= _TINY and not is_slow:
            message = await request.receive()  # which holds nothing that a lifetime need end
            if message["type"] == "http.request" and not message.get("more_body"):
                return parser(message.get("body", b""))
        try:
            async with lifetime.bound():
                async for chunk in self._chunks(request, message):
                    chunks.append(chunk)
                    size += len(chunk)
                    self._held += len(chunk)
                    if size > self._limit:
                        raise self._too_large()
                    if size > _SMALL and self._held > _BODIES_AT_ONCE * self._limit:
                        raise BusyError("too many large requests are being read at once")
                body = b"".join(chunks)
                chunks.clear()
                if _is_quick(body) and not is_slow:
                    return parser(body)
                async with self._turn if size > _SMALL else nullcontext():
                    return await self._threads.run(parser, body)
        finally:
            self._held -= size

    @staticmethod
    async def _chunks(request: Request, first: Message | None) -> AsyncIterator[bytes]:
        """The body, with a deadline once it has begun to arrive in pieces."""
        message = first or await request.receive()
        deadline = asyncio.get_running_loop().time() + _SECONDS
        while message["type"] == "http.request":
            yield message.get("body", b"")
            if not message.get("more_body"):
                return
            try:
                async with asyncio.timeout_at(deadline):
                    message = await request.receive()
            except TimeoutError:
                break
        raise UnreadableError("the body did not arrive in full")

    def _too_large(self) -> TooLargeError:
        return TooLargeError(f"the body is larger than {self._limit} bytes; send smaller batches")


def _is_quick(body: bytes) -> bool:
    """Whether it parses in a few milliseconds, as JSON does whose rows are lists."""
    if len(body) > _SMALL:
        return False
    return len(body) <= _TINY or (body.startswith(b'{"samples"') and body.find(b"{", 1) < 0)
