"""Which node solves which stream.

Streams hash to shards, and each shard is a pinned consumer of a stream of ticks. JetStream pins
it to one pulling node, and to another once that node stops pulling. A pin is not exclusive
during a handover, so publications are fenced as well.
"""

import asyncio
import json
import math
import time
import uuid
import zlib
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple

from nats.aio.msg import Msg

from app.errors import UnavailableError
from app.store.nats.bus import Bus
from app.store.nats.layout import SECOND, TICKS, subject

_SHARDS = 32
_GROUP = "solvers"
_TICK_SECONDS = 1.0
_PIN_SECONDS = 5
_GOODBYE = "onda.goodbye"


class _Inbox(NamedTuple):
    subject: str
    messages: asyncio.Queue[Msg]


class Duties:
    def __init__(
        self, bus: Bus, on_change: Callable[[], None], create_streams: Callable[[], Awaitable[None]]
    ) -> None:
        self._bus, self._connection, self._on_change = bus, bus.connection, on_change
        self._create_streams = create_streams
        self._repair = asyncio.Lock()
        self._node = uuid.uuid4().hex
        self._pins: dict[int, str] = {}
        self._heard: dict[str, float] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def holds(self, name: str) -> bool:
        return zlib.crc32(name.encode()) % _SHARDS in self._pins

    async def start(self) -> None:
        await asyncio.gather(*map(self._create, range(_SHARDS)))
        await self._connection.subscribe(subject(TICKS, "all"), self._hear_tick)
        await self._connection.subscribe(_GOODBYE, self._hear_goodbye)
        for shard in range(_SHARDS):
            inbox = _Inbox(f"_INBOX.{self._node}.{shard}", asyncio.Queue())
            await self._connection.subscribe(inbox.subject, inbox.messages.put)
            self._tasks.append(asyncio.create_task(self._keep_pulling(shard, inbox)))
        self._tasks.append(asyncio.create_task(self._tick()))

    async def stop(self) -> None:
        """Hand the shards over now, rather than when their pins run out."""
        for task in self._tasks:
            task.cancel()
        with suppress(TimeoutError):
            await self._connection.tell(_GOODBYE, self._node.encode())
            await asyncio.wait_for(asyncio.gather(*map(self._unpin, self._pins)), 2)

    async def _create(self, shard: int, patience: float = 30) -> None:
        config = {
            "durable_name": f"shard-{shard}",
            "deliver_policy": "new",
            "ack_policy": "explicit",
            "ack_wait": _PIN_SECONDS * SECOND,
            "max_deliver": 1,
            "mem_storage": True,
            "priority_policy": "pinned_client",
            "priority_groups": [_GROUP],
            "priority_timeout": _PIN_SECONDS * SECOND,
        }
        body = {"stream_name": TICKS, "config": config}
        await self._bus.api(f"CONSUMER.CREATE.{TICKS}.shard-{shard}", body, patience=patience)

    async def _tick(self) -> None:
        """A pin moves only with a message. Ticks also tell each node how many others there are."""
        while True:
            await self._connection.tell(subject(TICKS, "all"), self._node.encode())
            await asyncio.sleep(_TICK_SECONDS)

    async def _hear_tick(self, message: Msg) -> None:
        now = time.monotonic()
        self._heard = {node: at for node, at in self._heard.items() if at > now - _PIN_SECONDS}
        self._heard[message.data.decode()] = now

    async def _hear_goodbye(self, message: Msg) -> None:
        self._heard.pop(message.data.decode(), None)

    @property
    def _fair_share(self) -> int:
        return math.ceil(_SHARDS / len(self._heard.keys() | {self._node}))

    async def _keep_pulling(self, shard: int, inbox: _Inbox) -> None:
        while True:
            if shard in self._pins and len(self._pins) > self._fair_share:
                self._set_pin(shard, None)
                await self._unpin(shard)
            if shard not in self._pins and len(self._pins) >= self._fair_share:
                await asyncio.sleep(_TICK_SECONDS / 2)
                continue
            try:
                await self._pull(shard, inbox)
            except TimeoutError:  # not even a refusal came
                await asyncio.sleep(0.2)
                await self._restore(shard)

    async def _pull(self, shard: int, inbox: _Inbox) -> None:
        ask: dict[str, object] = {"batch": 1, "expires": 2 * SECOND, "group": _GROUP}
        ask |= {"id": self._pins[shard]} if shard in self._pins else {}
        if inbox.messages.empty():
            verb = f"$JS.API.CONSUMER.MSG.NEXT.{TICKS}.shard-{shard}"
            await self._connection.tell(verb, json.dumps(ask).encode(), inbox.subject)
        message = await asyncio.wait_for(inbox.messages.get(), 2.5)
        headers = message.headers or {}
        if "Nats-Pin-Id" in headers and "Status" not in headers:
            await self._connection.tell(message.reply)
            self._set_pin(shard, headers["Nats-Pin-Id"])
        elif headers.get("Status") == "423":
            self._set_pin(shard, None)
        elif headers.get("Status") != "408":
            # An election; or every server restarted, and the ticks, being in memory, are gone.
            await asyncio.sleep(0.5)
            await self._restore(shard)

    async def _restore(self, shard: int) -> None:
        with suppress(UnavailableError):
            if not self._repair.locked():
                async with self._repair:
                    await self._create_streams()
            await self._create(shard, patience=0)

    def _set_pin(self, shard: int, pin: str | None) -> None:
        """A new pin means that another node may have solved in between, so solvers reload."""
        if pin != self._pins.get(shard):
            if self._pins.pop(shard, None):
                self._on_change()
            if pin:
                self._pins[shard] = pin
                self._on_change()

    async def _unpin(self, shard: int) -> None:
        with suppress(UnavailableError):
            await self._bus.api(f"CONSUMER.UNPIN.{TICKS}.shard-{shard}", {"group": _GROUP})
