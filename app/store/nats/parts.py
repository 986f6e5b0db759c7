"""Payloads above NATS's 1 MiB limit.

The parts are stored first, and count for nothing until one small message points to them. That
message is the commit, so a large write is all or nothing.
"""

import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Self

from app.errors import UnavailableError
from app.store.nats.bus import Bus, FullError, Message
from app.store.nats.layout import PARTS, subject

_PART_BYTES = 512 * 1024

Commit = Callable[[dict[str, Any], bytes], Awaitable[int | None]]
"""Stores a message with this meta and payload; gives its sequence, or None if it lost a race."""


class Staging:
    """A context for the tries at one write, which share their parts while the data is the same.

    On leaving, the parts are discarded only if it is certain that no commit was stored.
    """

    def __init__(self, bus: Bus, stream_id: str) -> None:
        self._bus, self._stream_id = bus, stream_id
        self._data: bytes | None = None
        self._meta: dict[str, Any] = {}
        self._may_be_stored = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        if "where" in self._meta and not self._may_be_stored:
            self._bus.litter.add(self._meta["where"])
        if error is None or isinstance(error, FullError):  # otherwise the server may be away
            await _clear_litter(self._bus)

    async def write(self, data: bytes, commit: Commit) -> int | None:
        if data != self._data:
            await discard(self._bus, self._meta)
            await self._stage(data)
        self._may_be_stored = True
        try:
            seq = await commit(self._meta, b"" if self._meta else data)
        except FullError as error:
            self._may_be_stored = not error.sure
            raise
        self._may_be_stored = seq is not None
        return seq

    async def _stage(self, data: bytes) -> None:
        size = min(_PART_BYTES, self._bus.connection.client.max_payload // 2)
        self._data, self._meta = data, {}
        if len(data) > size:
            where = self._meta["where"] = subject(PARTS, self._stream_id, uuid.uuid4().hex)
            self._meta["parts"] = [
                await self._bus.put(where, {}, data[at : at + size])
                for at in range(0, len(data), size)
            ]


async def write(bus: Bus, stream_id: str, data: bytes, commit: Commit) -> int | None:
    """A write that is tried once."""
    async with Staging(bus, stream_id) as staging:
        return await staging.write(data, commit)


async def payload(bus: Bus, message: Message) -> bytes:
    pieces = [message.data]
    for seq in message.meta.get("parts", ()):
        part = await bus.next(PARTS, message.meta["where"], seq)
        if part is None or part.seq != seq:
            raise UnavailableError("a part of a stored message is missing")
        pieces.append(part.data)
    return b"".join(pieces)


async def discard(bus: Bus, meta: dict[str, Any]) -> None:
    if "where" in meta:
        bus.litter.add(meta["where"])
    await _clear_litter(bus)


async def _clear_litter(bus: Bus) -> None:
    with suppress(UnavailableError):
        for where in list(bus.litter):
            await bus.purge(PARTS, where)
            bus.litter.discard(where)
