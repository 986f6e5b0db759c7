"""Reading request bodies in bounded memory and time."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import Request

from app.errors import BusyError, TooLargeError, UnreadableError

Result = TypeVar("Result")

_SMALL = 2**19
_BODIES_AT_ONCE = 8
_SECONDS = 120


class BodyReader:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._held = 0
        # Parsing takes many times a body's size, so large ones take turns.
        self._parser = ThreadPoolExecutor(1, "onda-parse")

    async def parse(self, request: Request, parser: Callable[[bytes], Result]) -> Result:
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > self._limit:
            raise self._too_large()
        chunks, size = [], 0
        try:
            async for chunk in self._chunks(request):
                chunks.append(chunk)
                size += len(chunk)
                self._held += len(chunk)
                if size > self._limit:
                    raise self._too_large()
                if size > _SMALL and self._held > _BODIES_AT_ONCE * self._limit:
                    raise BusyError("too many large requests are being read at once")
            body = b"".join(chunks)
            chunks.clear()
            if size <= _SMALL:
                return parser(body)
            return await asyncio.get_running_loop().run_in_executor(self._parser, parser, body)
        finally:
            self._held -= size

    @staticmethod
    async def _chunks(request: Request) -> AsyncIterator[bytes]:
        """The body, with a deadline once it has begun to arrive in pieces."""
        message = await request.receive()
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
