"""Hearing of every message in a JetStream stream."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import nullcontext, suppress

from nats.aio.msg import Msg

from app.errors import UnavailableError
from app.logs import log
from app.store.nats.bus import Bus, Message
from app.store.nats.layout import live_subjects, subjects


class Follower:
    """Live copies are fast but can be lost; a gap, or a quiet second, is filled from the stream."""

    def __init__(self, bus: Bus, stream: str, handle: Callable[[Message], Awaitable[None]]) -> None:
        self._bus, self._stream, self._handle = bus, stream, handle
        self._live: asyncio.Queue[Message] = asyncio.Queue(1000)
        self._seen = 0

    async def start(self) -> asyncio.Task[None]:
        await self._bus.connection.subscribe(live_subjects(self._stream), self._hear)
        self._seen = (await self._bus.api(f"STREAM.INFO.{self._stream}"))["state"]["last_seq"]
        return asyncio.create_task(self._run())

    async def _hear(self, message: Msg) -> None:
        with suppress(asyncio.QueueFull):
            self._live.put_nowait(Message.relayed(message))

    async def _run(self) -> None:
        while True:
            try:
                for message in await self._next_messages():
                    await self._handle(message)
                    self._seen = message.seq
            except UnavailableError:
                await asyncio.sleep(0.5)
            except Exception:
                log("follower_failed", level=logging.ERROR, trace=True, source=self._stream)
                await asyncio.sleep(1)

    async def _next_messages(self) -> list[Message]:
        with suppress(TimeoutError):
            async with asyncio.timeout(1) if self._live.empty() else nullcontext():
                live = await self._live.get()
            if live.seq <= self._seen + 1:
                return [live] if live.seq > self._seen else []
        return await self._bus.batch(self._stream, subjects(self._stream), self._seen + 1, 1000)
