"""Payloads above NATS's 1 MiB limit.

The parts are stored first, and count for nothing until one small message points to them. That
message is the commit, so a large write is all or nothing.
"""

import uuid
from typing import Any

from app.errors import UnavailableError
from app.store.nats.bus import Bus, Message
from app.store.nats.layout import PARTS, subject

_PART_BYTES = 512 * 1024


async def stage(bus: Bus, stream_id: str, data: bytes) -> tuple[dict[str, Any], bytes]:
    """The meta and payload of a message that stands for ``data``."""
    size = min(_PART_BYTES, bus.client.max_payload // 2)
    if len(data) <= size:
        return {}, data
    where = subject(PARTS, stream_id, uuid.uuid4().hex)
    parts = [await bus.put(where, {}, data[at : at + size]) for at in range(0, len(data), size)]
    return {"parts": parts, "where": where}, b""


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
        await bus.purge(PARTS, meta["where"])
