"""The store protocol on JetStream."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import orjson
from nats.aio.msg import Msg

from app.errors import ConflictError, UnavailableError
from app.settings import StoreSettings
from app.store.base import (
    SNAPSHOT_KINDS,
    Append,
    FencedError,
    Listener,
    Publication,
    Receipt,
    StreamRecord,
    report_new_store,
)
from app.store.nats import parts
from app.store.nats.bus import Bus, FullError, Message
from app.store.nats.connection import Connection
from app.store.nats.duties import Duties
from app.store.nats.follower import Follower
from app.store.nats.head import Head
from app.store.nats.layout import (
    CERTIFICATES,
    KEYS,
    LOG,
    PARTS,
    SNAPSHOTS,
    SPECS,
    create_streams,
    subject,
    subjects,
)
from app.store.nats.log import CROWDED, SampleLog
from onda_core.intake.batch import Batch
from onda_core.log.edits import Edit, Extent


class NatsStore:
    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        self._bus = Bus(Connection(settings))
        self._logs: dict[str, SampleLog] = {}
        self._fences: dict[str, tuple[int, int]] = {}  # JetStream's sequence, and the document's
        self._own: dict[str, int] = {}  # the last publication that this node made, and has shown
        self._duties: Duties | None = None
        self._followers: list[asyncio.Task[None]] = []

    async def open(self) -> None:
        await self._bus.connection.open()
        try:
            await self._create_streams()
        except UnavailableError:
            await self.close()
            raise

    async def _create_streams(self) -> None:
        settings = self._settings
        key_seconds = settings.idempotency_hours * 3600
        if await create_streams(self._bus, settings.nats_replicas, key_seconds):
            report_new_store("NATS")

    async def follow(self, listener: Listener) -> None:
        async def spec(message: Message) -> None:
            await listener.stream_changed(message.meta["name"])

        async def entry(message: Message) -> None:
            stream_id = message.subject.split(".")[2]
            if log := self._logs.get(stream_id):
                log.mark(message.meta["start"], message.seq)
            listener.log_grew(stream_id, Head.of(message).extent)

        async def certificate(message: Message) -> None:
            if self._own.get(stream_id := message.subject.split(".")[2]) != message.seq:
                listener.published(stream_id, await self._publication(message))

        async def crowded(message: Msg) -> None:
            stream_id, seconds, asker = message.data.decode().split()
            if log := self._logs.get(stream_id):
                log.give_way(float(seconds), asker)

        for stream, handle in ((SPECS, spec), (LOG, entry), (CERTIFICATES, certificate)):
            self._followers.append(await Follower(self._bus, stream, handle).start())
        await self._bus.connection.subscribe(CROWDED, crowded)
        self._duties = Duties(self._bus, listener.duties_changed, self._create_streams)
        await self._duties.start()

    async def close(self) -> None:
        for task in self._followers:
            task.cancel()
        if self._duties:
            await self._duties.stop()
        await self._bus.connection.close()

    async def check(self) -> None:
        """A write, because a leader that has lost its quorum still answers reads for a while."""
        await self._bus.put(subject(KEYS, "probe"), {})

    def solves(self, record: StreamRecord) -> bool:
        return self._duties is not None and self._duties.holds(record.name)

    async def records(self) -> list[StreamRecord]:
        found: dict[str, Message] = {}
        async for messages in self._bus.pages(SPECS, subjects(SPECS), 1, 1000):
            found |= {message.meta["name"]: message for message in messages}
        return [record for name in sorted(found) if (record := await self._record(found[name]))]

    async def record(self, name: str) -> StreamRecord | None:
        return await self._record(await self._bus.last(SPECS, _spec_subject(name)))

    async def put(
        self, record: StreamRecord, replaces: StreamRecord | None, checked: int = 0
    ) -> None:
        last = await self._bus.last(SPECS, _spec_subject(record.name))
        content, allowed = orjson.dumps(record), await self._record(last) == replaces
        if allowed and replaces and record.admits != replaces.admits:
            allowed = await self._log(record).fence(record.revision, content, checked)
        written = allowed and await self._write_spec(record, last, content)
        if not (written or await self.record(record.name) == record):
            raise ConflictError(
                f"another request changed {record.name!r} or added samples to it; try again"
            )

    async def delete(self, record: StreamRecord) -> None:
        """An empty spec marks the deletion, so that the other nodes hear of it."""
        last = await self._bus.last(SPECS, _spec_subject(record.name))
        try:
            if last and last.meta["id"] == record.id and not await self._write_spec(record, last):
                raise ConflictError(f"the stream {record.name!r} was changed by another request")
        except FullError:
            # A purge needs no room. The spec goes first, so the stream is never left half there.
            assert last is not None
            await self._bus.purge(SPECS, last.subject, below=last.seq + 1)
            if await self.record(record.name):
                raise
            await self._purge(record)
            with suppress(FullError):  # other nodes then find out when they next write
                await self._write_spec(record, None)
        else:
            await self._purge(record)

    async def _purge(self, record: StreamRecord) -> None:
        await self._bus.purge(LOG, subject(LOG, record.id))
        for kind in SNAPSHOT_KINDS:
            await self._bus.purge(SNAPSHOTS, subject(SNAPSHOTS, record.id + kind))
        for stream in (KEYS, CERTIFICATES, PARTS):
            await self._bus.purge(stream, subject(stream, record.id, "*"))
        self._logs.pop(record.id, None)
        self._fences.pop(record.id, None)
        self._own.pop(record.id, None)

    async def append(self, record: StreamRecord, append: Append) -> Receipt | None:
        return await self._log(record).append(append, record.revision)

    async def extent(self, record: StreamRecord) -> Extent:
        return await self._log(record).extent()

    async def read(self, record: StreamRecord, start: int) -> Batch:
        return await self._log(record).read(start)

    async def edits(self, record: StreamRecord, known: int) -> list[Edit]:
        return await self._log(record).edits(known)

    async def keys(self, record: StreamRecord) -> dict[str, Receipt]:
        return await self._log(record).keys()

    async def add_keys(self, record: StreamRecord, keys: Mapping[str, Receipt]) -> None:
        await self._log(record).index(keys)

    async def latest(self, record: StreamRecord) -> Publication | None:
        last = await self._bus.last(CERTIFICATES, subject(CERTIFICATES, record.id, "*"))
        if last is None:
            return None
        self._fences[record.id] = last.seq, last.meta["seq"]
        return await self._publication(last)

    async def publish(self, record: StreamRecord, publication: Publication, durable: bool) -> None:
        """Store a publication, but only on top of the last one that this node knows of."""
        after, known_seq = self._fences.get(record.id, (0, 0))
        where, among = (subject(CERTIFICATES, record.id, last) for last in (publication.level, "*"))
        seq, meta = None, {"seq": publication.seq}
        if publication.seq > known_seq:
            commit = partial(self._bus.put_after, CERTIFICATES, where, among, after, meta)
            seq = await parts.write(self._bus, record.id, orjson.dumps(tuple(publication)), commit)
        if seq is None:
            raise FencedError("another node has published for this stream")
        self._fences[record.id], self._own[record.id] = (seq, publication.seq), seq

    async def history(self, record: StreamRecord, after: int, limit: int) -> list[Publication]:
        among = subject(CERTIFICATES, record.id, "*")
        seq = await self._bus.seek(CERTIFICATES, among, lambda meta: meta["seq"] > after)
        found: list[Message] = []
        async for more in self._bus.pages(CERTIFICATES, among, seq, limit):
            if len(found := found + more) >= limit:
                break
        return [await self._publication(message) for message in found[:limit]]

    async def save_snapshot(self, record: StreamRecord, snapshot: bytes, kind: str = "") -> None:
        where = subject(SNAPSHOTS, record.id + kind)
        old = await self._bus.last(SNAPSHOTS, where)
        await parts.write(self._bus, record.id, snapshot, partial(self._bus.put, where))
        await parts.discard(self._bus, old.meta if old else {})

    async def load_snapshot(self, record: StreamRecord, kind: str = "") -> bytes | None:
        with suppress(UnavailableError):  # the log can stand in
            if last := await self._bus.last(SNAPSHOTS, subject(SNAPSHOTS, record.id + kind)):
                return await parts.payload(self._bus, last)
        return None

    def _log(self, record: StreamRecord) -> SampleLog:
        async def check_exists() -> None:
            last = await self._bus.last(SPECS, _spec_subject(record.name))
            # A stream that is being migrated has no spec yet, or a predecessor's deletion.
            migrating = self._duties is None
            if (last.meta["id"] == record.id) == last.meta["deleted"] if last else not migrating:
                raise ConflictError("the stream was deleted during this request")

        if record.id not in self._logs:
            self._logs[record.id] = SampleLog(self._bus, record.id, check_exists, self._finish_put)
        return self._logs[record.id]

    async def _finish_put(self, content: bytes) -> None:
        """Store the spec that a fence announces, in case its node died before doing so."""
        record = StreamRecord(**orjson.loads(content))
        last = await self._bus.last(SPECS, _spec_subject(record.name))
        stored = await self._record(last)
        if stored and stored.id == record.id and stored.revision < record.revision:
            await self._write_spec(record, last, content)

    async def _write_spec(
        self, record: StreamRecord, last: Message | None, content: bytes = b""
    ) -> bool:
        meta = {"name": record.name, "id": record.id, "deleted": not content}
        where = _spec_subject(record.name)
        commit = partial(self._bus.put_after, SPECS, where, where, last.seq if last else 0, meta)
        return await parts.write(self._bus, record.id, content, commit) is not None

    async def _record(self, message: Message | None) -> StreamRecord | None:
        if message is None or message.meta["deleted"]:
            return None
        return StreamRecord(**orjson.loads(await parts.payload(self._bus, message)))

    async def _publication(self, message: Message) -> Publication:
        return Publication.decode(await parts.payload(self._bus, message))


def _spec_subject(name: str) -> str:
    return subject(SPECS, name.replace(".", "~"))  # a dot would split the token
