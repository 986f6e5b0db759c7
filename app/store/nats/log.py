"""One stream's sample log, which any node may append to."""

import asyncio
import time
import uuid
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from app.errors import UnavailableError
from app.store.base import READ_BYTES, Receipt
from app.store.grouping import Append, Batcher, decode_rows, plan_appends
from app.store.nats import parts
from app.store.nats.bus import Bus, Message
from app.store.nats.layout import KEYS, LOG, subject
from onda_core.arrays import Matrix

CROWDED = "onda.crowded"
_MAX_TRIES = 30


class _Head(NamedTuple):
    seq: int
    n_received: int
    unindexed: dict[str, Receipt]
    revision: int = 0
    fence: Message | None = None


class SampleLog:
    """Each entry is written on condition that it follows the last, so counts have no gaps.

    An entry carries its own idempotency keys, and whoever appends next first copies them to the
    index. A key is thus always in the index or in the last entry, whichever node crashes when.

    An entry without rows is a *fence*: it holds a new spec, and refuses samples that another node
    checked against the old one.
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
        self._head: _Head | None = None
        self._marks: deque[tuple[int, int]] = deque(maxlen=256)
        self._give_way_until = 0.0
        self._nonce = uuid.uuid4().hex
        self.batcher: Batcher[Append, Receipt] = Batcher(self._commit, lambda a: a.rows.nbytes)

    def mark(self, row: int, seq: int) -> None:
        """Remember that reading from ``seq`` starts at ``row``, to spare a search."""
        self._marks.append((row, seq))

    def give_way(self, seconds: float, asker: str) -> None:
        """The last writer knows the head and would win every race, so a loser asks for a turn."""
        if asker != self._nonce:
            self._give_way_until = time.monotonic() + seconds

    async def count(self) -> int:
        return (await self._load_head()).n_received

    async def read(self, start: int, width: int | None) -> Matrix:
        seq = dict(self._marks).get(start) or await self._bus.seek(
            LOG, self._subject, lambda meta: meta["stop"] > start
        )
        while (messages := await self._bus.read(LOG, self._subject, seq, 2000, READ_BYTES)) and all(
            map(_is_fence, messages)
        ):
            seq = messages[-1].seq + 1
        entries, size = [], 0
        for message in messages:
            if _is_fence(message):
                continue
            data = await parts.payload(self._bus, message)
            entries.append((message.meta["start"], message.meta["stop"], data))
            seq, size = message.seq + 1, size + len(data)
            if size > READ_BYTES:
                break
        rows = decode_rows(entries, start, width)
        self.mark(entries[-1][1], seq)
        return rows

    async def fence(self, revision: int, record: bytes, checked: int) -> bool:
        """Returns False if the log has gone beyond the ``checked`` samples or this revision."""
        head = await self._load_head()
        if head.n_received != checked or head.revision >= revision:
            await self._honour(head)
            return False
        await self.index(head.unindexed)
        meta = {"start": checked, "stop": checked, "keys": {}, "revision": revision}
        return await parts.write(self._bus, self._id, record, self._after(head, meta)) is not None

    async def keys(self) -> dict[str, Receipt]:
        keys, seq = dict((await self._load_head()).unindexed), 1
        while found := await self._bus.read(
            KEYS, subject(KEYS, self._id, "*"), seq, 2000, READ_BYTES
        ):
            keys |= {m.subject.rpartition(".")[2]: Receipt(*m.meta["receipt"]) for m in found}
            seq = found[-1].seq + 1
        return keys

    async def index(self, keys: Mapping[str, Receipt]) -> None:
        remaining = iter(keys.items())
        while some := list(islice(remaining, 256)):
            await asyncio.gather(
                *(self._bus.put(subject(KEYS, self._id, k), {"receipt": r}) for k, r in some)
            )

    async def _commit(self, appends: list[Append]) -> list[Receipt]:
        if (pause := self._give_way_until - time.monotonic()) > 0:
            await asyncio.sleep(pause)
        async with parts.Staging(self._bus, self._id) as staging:
            return await self._race(appends, staging)

    async def _race(self, appends: list[Append], staging: parts.Staging) -> list[Receipt]:
        head, self._head = self._head, None
        for attempt in range(_MAX_TRIES):
            head = head or await self._load_head()
            if not head.seq:  # an empty log may be that of a deleted stream
                await self._check_exists()
            if any(append.revision < head.revision for append in appends):
                await self._honour(head)
                raise UnavailableError("the stream's spec has just been replaced; try again")
            await self.index(head.unindexed)
            plan = plan_appends(appends, head.n_received, await self._look_up(appends))
            if not plan.data:
                return plan.receipts
            meta = {
                "start": head.n_received,
                "stop": plan.n_received,
                "keys": plan.new_keys,
                "revision": head.revision,
            }
            seq = await staging.write(plan.data, self._after(head, meta))
            if seq is not None:
                self._head = _Head(seq, plan.n_received, plan.new_keys, head.revision)
                return plan.receipts
            head = None
            if attempt:
                plea = f"{self._id} {0.01 * attempt} {self._nonce}"
                await self._bus.connection.tell(CROWDED, plea.encode())
        raise UnavailableError("other nodes kept writing to this stream first")

    def _after(self, head: _Head, meta: dict[str, Any]) -> parts.Commit:
        return partial(self._bus.put_after, LOG, self._subject, self._subject, head.seq, meta)

    async def _look_up(self, appends: list[Append]) -> dict[str, Receipt]:
        names = list({append.key.name for append in appends if append.key})
        found = await asyncio.gather(
            *(self._bus.last(KEYS, subject(KEYS, self._id, n)) for n in names)
        )
        return {
            name: Receipt(*m.meta["receipt"]) for name, m in zip(names, found, strict=True) if m
        }

    async def _load_head(self) -> _Head:
        last = await self._bus.last(LOG, self._subject)
        if last is None:
            return _Head(0, 0, {})
        keys = {name: Receipt(*receipt) for name, receipt in last.meta["keys"].items()}
        fence = last if _is_fence(last) else None
        return _Head(last.seq, last.meta["stop"], keys, last.meta["revision"], fence)

    async def _honour(self, head: _Head) -> None:
        if head.fence:
            await self._finish_put(await parts.payload(self._bus, head.fence))


def _is_fence(message: Message) -> bool:
    return message.meta["start"] == message.meta["stop"]
