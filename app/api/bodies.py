"""Reading request bodies in bounded memory and time."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from typing import TypeVar

from fastapi import Request
from starlette.types import Message

from app.errors import BusyError, TooLargeError, UnreadableError
from app.runtime.lifetime import Lifetime
from app.runtime.threads import Threads
from app.settings import Settings
from app.tables.limits import check_cells

Parsed = TypeVar("Parsed")
Result = TypeVar("Result")
Reserve = Callable[[int], None]

_SMALL = 2**19
_TINY = 2**13
_BODIES_AT_ONCE = 8
_LIGHT_CELLS, _LIGHT_AT_ONCE = 300_000, 4
_SECONDS = 120


class _NeedsTurnError(BusyError):
    """A body has turned out larger than it looked."""


class BodyReader:
    """Light bodies are parsed a few at a time. Heavy ones take turns, until they are stored."""

    def __init__(self, settings: Settings, threads: Threads) -> None:
        self._limit, self._most_cells = settings.max_body_bytes, settings.max_cells
        self._threads = threads
        self._held = 0
        self._light, self._turn = asyncio.Semaphore(_LIGHT_AT_ONCE), asyncio.Lock()

    async def parse_and_use(
        self,
        request: Request,
        parser: Callable[[bytes, Reserve], Parsed],
        use: Callable[[Parsed], Awaitable[Result]],
        lifetime: Lifetime,
        is_json: Callable[[bytes], bool],
    ) -> Result:
        """Run ``parser`` on the body, and then ``use`` on its result, while the body has its turn.

        Only small JSON is parsed on the event loop: its size tells the work that it takes.
        """
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > self._limit:
            raise self._too_large()
        chunks, size, message = [], 0, None
        if declared.isdecimal() and int(declared) <= _TINY:
            message = await request.receive()  # which holds nothing that a lifetime need end
            is_whole = message["type"] == "http.request" and not message.get("more_body")
            if is_whole and is_json(body := message.get("body", b"")):
                return await use(parser(body, self._reserve_heavy))
        try:
            async with AsyncExitStack() as turn:
                async with lifetime.bound():
                    async for chunk in self._chunks(request, message):
                        chunks.append(chunk)
                        size += len(chunk)
                        self._held += len(chunk)
                        if size > self._limit:
                            raise self._too_large()
                        if size > _TINY and self._held > _BODIES_AT_ONCE * self._limit * (
                            1 + (size <= _SMALL)
                        ):
                            raise BusyError("too many large requests are being read at once")
                    body = b"".join(chunks)
                    chunks.clear()
                    parsed = await self._parse(body, parser, is_json, turn)
                return await use(parsed)
        finally:
            self._held -= size

    async def _parse(
        self,
        body: bytes,
        parser: Callable[[bytes, Reserve], Parsed],
        is_json: Callable[[bytes], bool],
        turn: AsyncExitStack,
    ) -> Parsed:
        if _is_quick(body) and is_json(body):
            return parser(body, self._reserve_heavy)
        if len(body) <= _SMALL:
            with suppress(_NeedsTurnError):
                async with self._light:
                    return await self._threads.run(parser, body, self._reserve_light)
        await turn.enter_async_context(self._turn)
        return await self._threads.run(parser, body, self._reserve_heavy)

    def _reserve_heavy(self, cells: int) -> None:
        check_cells(cells, self._most_cells)

    def _reserve_light(self, cells: int) -> None:
        self._reserve_heavy(cells)
        if cells > _LIGHT_CELLS:
            raise _NeedsTurnError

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
