"""One stream's sample log, which any node may append to."""

import asyncio
import time
import uuid
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import orjson

from app.errors import UnavailableError
from app.store.base import READ_BYTES, Append, Receipt
from app.store.entries import Entry, decode, encode_edits, plan_appends
from app.store.grouping import Batcher
from app.store.nats import parts
from app.store.nats.bus import Bus, Message
from app.store.nats.head import Head
from app.store.nats.layout import KEYS, LOG, subject
from app.store.old_formats import fields_of
from onda_core.intake.batch import Batch
from onda_core.log.edits import Edit, Extent

CROWDED = "onda.crowded"
_MAX_TRIES = 30


class _Write(NamedTuple):
    append: Append
    revision: int
    """The revision of the spec that the rows were checked against."""


class SampleLog:
    """Each entry is written on condition that it follows the last, so counts have no gaps.

    An entry carries its own idempotency keys, and whoever appends next first copies them to the
    index. A key is thus always in the index or in the last entry, whichever node crashes when.

    An entry with neither rows nor edits is a *fence*: it holds a new spec, and refuses samples that
    another node checked against the old one.
    """

    def __init__(
        self,
        bus: Bus,
        stream_id: str,
        check_exists: Callable[[], Awaitable[None]],
        finish_put: Callable[[bytes], Awaitable[None]],
    ) -> None:
        self._bus, self._id, self._check_exists = bus, stream_id, check_exists
        self._finish_put = finish_put
        self._subject = subject(LOG, stream_id)
        self._head: Head | None = None
        self._marks: deque[tuple[int, int]] = deque(maxlen=256)
        self._give_way_until = 0.0
        self._nonce = uuid.uuid4().hex
        self._batcher: Batcher[_Write, Receipt | None] = Batcher(
            self._commit, lambda write: write.append.batch.nbytes
        )

    async def append(self, append: Append, revision: int) -> Receipt | None:
        return await self._batcher.submit(_Write(append, revision))

    def mark(self, row: int, seq: int) -> None:
        """Remember that reading from ``seq`` starts at ``row``, to spare a search."""
        self._marks.append((row, seq))

    def give_way(self, seconds: float, asker: str) -> None:
        """The last writer knows the head and would win every race, so a loser asks for a turn."""
        if asker != self._nonce:
            self._give_way_until = time.monotonic() + seconds

    async def extent(self) -> Extent:
        return (await self._load_head()).extent

    async def edits(self, known: int) -> list[Edit]:
        head, found = await self._load_head(), list[Edit]()
        seq = head.last_edit
        while len(found) < head.extent.edits - known:
            message = await self._bus.next(LOG, self._subject, seq)
            if message is None or message.seq != seq:
                raise UnavailableError("an edit is missing from the log")
            data = await parts.payload(self._bus, message)
            found[:0] = orjson.loads(data[-message.meta["edit_bytes"] :])
            seq = message.meta["last_edit"]
        return found[len(found) - max(0, head.extent.edits - known) :]

    async def read(self, start: int) -> Batch:
        if self._marks and self._marks[-1][0] == start:  # as when another node has just written
            newest = await self._bus.next(LOG, self._subject, self._marks[-1][1])
            if newest and newest.meta["start"] == start < newest.meta["stop"]:
                return decode([_entry(newest.meta, await parts.payload(self._bus, newest))], start)
        seq = dict(self._marks).get(start) or await self._bus.seek(
            LOG, self._subject, lambda meta: meta["stop"] > start
        )
        entries, size, messages = [], 0, list[Message]()
        async for page in self._bus.pages(LOG, self._subject, seq, 2000):
            if messages := [m for m in page if m.meta["start"] < m.meta["stop"]]:  # with rows
                break
        for message in messages:
            data = await parts.payload(self._bus, message)
            entries.append(_entry(message.meta, data))
            seq, size = message.seq + 1, size + len(data)
            if size > READ_BYTES:
                break
        batch = decode(entries, start)
        self.mark(entries[-1].stop, seq)
        return batch

    async def fence(self, revision: int, record: bytes, checked: int) -> bool:
        """Returns False if the log has gone beyond the ``checked`` samples or this revision."""
        head = await self._load_head()
        if head.extent.rows != checked or head.revision >= revision:
            await self._honour(head)
            return False
        await self.index(head.unindexed)
        meta = head.following(head.extent, {}, revision)
        return await parts.write(self._bus, self._id, record, self._after(head, meta)) is not None

    async def keys(self) -> dict[str, Receipt]:
        keys = dict((await self._load_head()).unindexed)
        async for found in self._bus.pages(KEYS, subject(KEYS, self._id, "*"), 1, 2000):
            keys |= {m.subject.rpartition(".")[2]: Receipt(*m.meta["receipt"]) for m in found}
        return keys

    async def index(self, keys: Mapping[str, Receipt]) -> None:
        remaining = iter(keys.items())
        while some := list(islice(remaining, 256)):
            await asyncio.gather(
                *(self._bus.put(subject(KEYS, self._id, k), {"receipt": r}) for k, r in some)
            )

    async def _commit(self, writes: list[_Write]) -> list[Receipt | None]:
        if (pause := self._give_way_until - time.monotonic()) > 0:
            await asyncio.sleep(pause)
        async with parts.Staging(self._bus, self._id) as staging:
            return await self._race(writes, staging)

    async def _race(self, writes: list[_Write], staging: parts.Staging) -> list[Receipt | None]:
        appends = [write.append for write in writes]
        # Where nothing may be written, no conditional write would show that the head is stale.
        is_plain = all(append.after is None for append in appends)
        head, self._head = self._head if is_plain else None, None
        for attempt in range(_MAX_TRIES):
            head = head or await self._load_head()
            if not head.seq:  # an empty log may be that of a deleted stream
                await self._check_exists()
            if any(write.revision < head.revision for write in writes):
                await self._honour(head)
                raise UnavailableError("the stream's spec has just been replaced; try again")
            await self.index(head.unindexed)
            plan = plan_appends(appends, head.extent, await self._look_up(appends))
            if plan.extent == head.extent:
                return plan.receipts
            edits = encode_edits(plan.edits) if plan.edits else b""
            fields = orjson.dumps(plan.entry.fields)
            meta = head.following(plan.extent, plan.new_keys, head.revision)
            meta |= {"field_bytes": len(fields)} | ({"edit_bytes": len(edits)} if edits else {})
            seq = await staging.write(fields + plan.entry.data + edits, self._after(head, meta))
            if seq is not None:
                self._head = Head.of(Message(seq, self._subject, meta, b""))
                return plan.receipts
            head = None
            if attempt:
                plea = f"{self._id} {0.01 * attempt} {self._nonce}"
                await self._bus.connection.tell(CROWDED, plea.encode())
        raise UnavailableError("other nodes kept writing to this stream first")

    def _after(self, head: Head, meta: dict[str, Any]) -> parts.Commit:
        return partial(self._bus.put_after, LOG, self._subject, self._subject, head.seq, meta)

    async def _look_up(self, appends: list[Append]) -> dict[str, Receipt]:
        names = list({append.key.name for append in appends if append.key})
        found = await asyncio.gather(
            *(self._bus.last(KEYS, subject(KEYS, self._id, n)) for n in names)
        )
        return {
            name: Receipt(*m.meta["receipt"]) for name, m in zip(names, found, strict=True) if m
        }

    async def _load_head(self) -> Head:
        last = await self._bus.last(LOG, self._subject)
        return Head() if last is None else Head.of(last)

    async def _honour(self, head: Head) -> None:
        if head.fence:
            await self._finish_put(await parts.payload(self._bus, head.fence))


def _entry(meta: dict[str, Any], payload: bytes) -> Entry:
    """A payload is the description of its fields, their data, and then any edits."""
    start, stop, first = meta["start"], meta["stop"], meta.get("field_bytes", 0)
    data = payload[first : len(payload) - meta.get("edit_bytes", 0)]
    if first:
        return Entry(start, stop, data, orjson.loads(payload[:first]))
    return Entry(start, stop, data, fields_of(meta.get("form", 0), stop - start, len(data)))
