"""The default store: one SQLite file, owned by one process."""

import asyncio
import logging
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import orjson

from app.errors import ConflictError, UnavailableError
from app.logs import log
from app.store.base import (
    HISTORY_PER_LEVEL,
    READ_BYTES,
    SNAPSHOT_KINDS,
    Append,
    Listener,
    Publication,
    Receipt,
    StreamRecord,
    report_new_store,
)
from app.store.entries import Entry, decode, encode_edits, plan_appends
from app.store.grouping import Batcher
from app.store.old_formats import fields_of
from app.store.sqlite_file import SqliteFile
from app.store.sqlite_sweep import delete_some, orphans
from onda_core.intake.batch import Batch
from onda_core.log.edits import Edit, Extent

Result = TypeVar("Result")
_Change = Callable[[sqlite3.Connection], Any]
_Write = tuple[str, Append] | _Change

_SEQ_LEAD = 100
"""Certificates are shown before they are on disk, by at most this many; a restart skips them."""
_HISTORY_DELAY = 0.05
_EXTENT = """SELECT
    coalesce((SELECT stop FROM samples WHERE stream = ? ORDER BY start DESC LIMIT 1), 0),
    coalesce((SELECT max(number) + 1 FROM edits WHERE stream = ?), 0)"""
_THIN_HISTORY = """DELETE FROM history WHERE rowid IN (
    SELECT history.rowid FROM ({}) CROSS JOIN history
    WHERE stream = column1 AND level = column2 AND seq <= column3)"""
_KEYS = "SELECT name, accepted, n_received, fingerprint FROM keys WHERE stream = ?"


class SqliteStore:
    def __init__(self, path: Path, key_seconds: float) -> None:
        self._path, self._key_seconds = path, key_seconds
        self._writing = ThreadPoolExecutor(1, "onda-write")
        self._reading = ThreadPoolExecutor(1, "onda-read")
        self._batcher: Batcher[_Write, Any] = Batcher(self._commit, _size)
        self._extents: dict[str, Extent] = {}  # the writing thread's own
        self._keys_pruned = 0.0
        self._failing = False
        self._latest: dict[str, Publication | None] = {}
        self._stored_seq: dict[str, int] = {}
        self._unsaved: list[tuple[str, Publication]] = []
        self._saving: asyncio.Task[None] | None = None
        self._sweeps: set[asyncio.Task[None]] = set()

    async def open(self) -> None:
        self._file = SqliteFile(self._path)
        if self._file.is_new:
            report_new_store(str(self._path.resolve()))

    async def follow(self, listener: Listener) -> None:
        """Nobody else can change this store, so there is never anything to report."""
        await self._in_thread(self._writing, self._file.make_shrinkable)
        self._sweep(await self._in_thread(self._reading, lambda: orphans(self._file.reader)))

    async def close(self) -> None:
        for task in (self._saving, *self._sweeps):
            if task:
                task.cancel()
        with suppress(UnavailableError):
            await self._save_history()
        self._writing.shutdown()
        self._reading.shutdown()
        self._file.close()

    async def check(self) -> None:
        if self._failing:
            probe = "INSERT OR REPLACE INTO snapshots VALUES ('', randomblob(65536))"
            await self._batcher.submit(lambda db: db.execute(probe))

    def solves(self, record: StreamRecord) -> bool:
        return True

    async def records(self) -> list[StreamRecord]:
        rows = await self._select("SELECT record FROM streams ORDER BY name")
        return [StreamRecord(**orjson.loads(record)) for (record,) in rows]

    async def record(self, name: str) -> StreamRecord | None:
        rows = await self._select("SELECT record FROM streams WHERE name = ?", name)
        return StreamRecord(**orjson.loads(rows[0][0])) if rows else None

    async def put(
        self, record: StreamRecord, replaces: StreamRecord | None, checked: int = 0
    ) -> None:
        """The one process holds its own writers back, so ``checked`` cannot be out of date."""

        def change(db: sqlite3.Connection) -> bool:
            row = db.execute("SELECT record FROM streams WHERE name = ?", (record.name,)).fetchone()
            if (row and StreamRecord(**orjson.loads(row[0]))) != replaces:
                return False
            db.execute("REPLACE INTO streams VALUES (?, ?)", (record.name, orjson.dumps(record)))
            return True

        if not await self._batcher.submit(change):
            raise ConflictError(f"the stream {record.name!r} was changed by another request")

    async def delete(self, record: StreamRecord) -> None:
        def change(db: sqlite3.Connection) -> None:
            db.execute(
                "DELETE FROM streams WHERE name = ? AND instr(record, ?)",
                (record.name, record.id.encode()),
            )
            self._extents.pop(record.id, None)

        self._unsaved = [entry for entry in self._unsaved if entry[0] != record.id]
        await self._batcher.submit(change)
        self._latest.pop(record.id, None)
        self._stored_seq.pop(record.id, None)
        await asyncio.wait([self._sweep({record.id + kind for kind in SNAPSHOT_KINDS})], timeout=2)

    async def append(self, record: StreamRecord, append: Append) -> Receipt | None:
        return await self._batcher.submit((record.id, append))

    async def extent(self, record: StreamRecord) -> Extent:
        return Extent(*(await self._select(_EXTENT, record.id, record.id))[0])

    async def edits(self, record: StreamRecord, known: int) -> list[Edit]:
        query = "SELECT edit FROM edits WHERE stream = ? AND number >= ? ORDER BY number"
        return [orjson.loads(edit) for (edit,) in await self._select(query, record.id, known)]

    async def read(self, record: StreamRecord, start: int) -> Batch:
        query = """
            SELECT start, stop, data, form, fields FROM samples
            WHERE stream = :id AND start < :stop AND start >=
                (SELECT max(start) FROM samples WHERE stream = :id AND start <= :start)
            ORDER BY start"""
        stop = start + max(1, READ_BYTES // 8 // (record.width or 1))

        def fetch() -> Batch:
            values = {"id": record.id, "start": start, "stop": stop}
            found = self._file.reader.execute(query, values)
            return decode([_entry(*row) for row in found], start)

        return await self._in_thread(self._reading, fetch)

    async def keys(self, record: StreamRecord) -> dict[str, Receipt]:
        return {name: Receipt(*rest) for name, *rest in await self._select(_KEYS, record.id)}

    async def add_keys(self, record: StreamRecord, keys: Mapping[str, Receipt]) -> None:
        await self._batcher.submit(lambda db: self._insert_keys(db, record.id, keys))

    async def latest(self, record: StreamRecord) -> Publication | None:
        if record.id not in self._latest:
            query = "SELECT publication FROM history WHERE stream = ? ORDER BY seq DESC LIMIT 1"
            latest = None
            for (stored,) in await self._select(query, record.id):
                latest = Publication.decode(stored)
                latest.document["seq"] += _SEQ_LEAD
            self._latest.setdefault(record.id, latest)
        return self._latest[record.id]

    async def publish(self, record: StreamRecord, publication: Publication, durable: bool) -> None:
        self._unsaved.append((record.id, publication))
        if durable or publication.seq > self._stored_seq.get(record.id, -_SEQ_LEAD) + _SEQ_LEAD:
            await self._save_history()
        elif self._saving is None:
            self._saving = asyncio.create_task(self._save_history_soon())
        self._latest[record.id] = publication

    async def history(self, record: StreamRecord, after: int, limit: int) -> list[Publication]:
        with suppress(UnavailableError):  # a full disk must not stop reads
            await self._save_history()
        query = "SELECT publication FROM history WHERE stream = ? AND seq > ? ORDER BY seq LIMIT ?"
        rows = await self._select(query, record.id, after, limit)
        return [Publication.decode(stored) for (stored,) in rows]

    async def save_snapshot(self, record: StreamRecord, snapshot: bytes, kind: str = "") -> None:
        statement = "REPLACE INTO snapshots VALUES (?, ?)"
        await self._batcher.submit(lambda db: db.execute(statement, (record.id + kind, snapshot)))

    async def load_snapshot(self, record: StreamRecord, kind: str = "") -> bytes | None:
        query = "SELECT CAST(data AS BLOB) FROM snapshots WHERE stream = ?"
        try:
            rows = await self._select(query, record.id + kind)
        except UnavailableError:  # damaged pages; the log can stand in
            return None
        return rows[0][0] if rows else None

    def _sweep(self, streams: set[str]) -> asyncio.Task[None]:
        """If this is cut short, the next start finishes it."""

        async def sweep() -> None:
            with suppress(UnavailableError):
                for stream in streams:
                    while await self._batcher.submit(partial(delete_some, stream=stream)):
                        pass
                while await self._in_thread(self._writing, self._file.shrink):
                    pass

        task = asyncio.create_task(sweep())
        self._sweeps.add(task)
        task.add_done_callback(self._sweeps.discard)
        return task

    async def _save_history_soon(self) -> None:
        await asyncio.sleep(_HISTORY_DELAY)
        self._saving = None
        with suppress(UnavailableError):
            await self._save_history()

    async def _save_history(self) -> None:
        entries, self._unsaved = self._unsaved, []
        newest = {(stream, entry.level): entry.seq for stream, entry in entries}

        def change(db: sqlite3.Connection) -> None:
            rows = [(s, entry.seq, entry.level, orjson.dumps(tuple(entry))) for s, entry in entries]
            old = [
                (s, level, last)
                for (s, level), seq in newest.items()
                if (last := seq - HISTORY_PER_LEVEL * 10**level) > 0
            ]
            _with_rows(db, "REPLACE INTO history {}", rows)
            _with_rows(db, _THIN_HISTORY, old)

        await self._batcher.submit(change)
        self._stored_seq.update((stream, entry.seq) for stream, entry in entries)

    async def _commit(self, writes: list[_Write]) -> list[Any]:
        try:
            return await self._in_thread(self._writing, lambda: self._transaction(writes))
        except UnavailableError as error:
            if not self._failing:
                log("store_failed", level=logging.ERROR, cause=str(error))
            self._failing = True
            raise

    def _transaction(self, writes: list[_Write]) -> list[Any]:
        db, changes = self._file.writer, self._file.writer.total_changes
        results: list[Any] = [None] * len(writes)
        by_stream: dict[str, dict[int, Append]] = defaultdict(dict)
        try:
            db.execute("BEGIN IMMEDIATE")
            for position, write in enumerate(writes):
                if isinstance(write, tuple):
                    by_stream[write[0]][position] = write[1]
                else:
                    results[position] = write(db)
            entries: list[tuple[Any, ...]] = []
            for stream, appends in by_stream.items():
                receipts = self._append(db, stream, list(appends.values()), entries)
                for position, receipt in zip(appends, receipts, strict=True):
                    results[position] = receipt
            _with_rows(db, "INSERT INTO samples {}", entries)
            db.execute("COMMIT")
        except BaseException:
            self._extents.clear()
            with suppress(sqlite3.Error):
                db.rollback()
                # Rewinding the write-ahead file lets small writes through a nearly full disk.
                db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            raise
        self._failing &= db.total_changes == changes
        return results

    def _append(
        self, db: sqlite3.Connection, stream: str, appends: list[Append], entries: list[Any]
    ) -> list[Receipt | None]:
        """Store one stream's appends, but leave their rows to the caller, in ``entries``."""
        if stream not in self._extents:
            self._extents[stream] = Extent(*db.execute(_EXTENT, (stream, stream)).fetchone())
        known = {}
        if names := [append.key.name for append in appends if append.key]:
            query = f"{_KEYS} AND name IN ({','.join('?' * len(names))})"
            found = db.execute(query, (stream, *names))
            known = {name: Receipt(*rest) for name, *rest in found}
        before = self._extents[stream]
        plan = plan_appends(appends, before, known)
        if plan.entry.data:
            *place, fields = plan.entry
            entries.append((stream, *place, 0, orjson.dumps(fields)))
        for number, edit in enumerate(plan.edits, before.edits):
            db.execute("INSERT INTO edits VALUES (?, ?, ?)", (stream, number, encode_edits(edit)))
        if plan.new_keys:
            self._insert_keys(db, stream, plan.new_keys)
        self._extents[stream] = plan.extent
        return plan.receipts

    def _insert_keys(
        self, db: sqlite3.Connection, stream: str, keys: Mapping[str, Receipt]
    ) -> None:
        now = time.time()
        rows = [(stream, name, *receipt, now) for name, receipt in keys.items()]
        _with_rows(db, "REPLACE INTO keys {}", rows)
        if now > self._keys_pruned + 60:
            db.execute("DELETE FROM keys WHERE time < ?", (now - self._key_seconds,))
            self._keys_pruned = now

    async def _select(self, query: str, *values: object) -> list[Any]:
        def fetch() -> list[Any]:
            with closing(self._file.reader.execute(query, values)) as cursor:
                return cursor.fetchall()

        return await self._in_thread(self._reading, fetch)

    @staticmethod
    async def _in_thread(thread: ThreadPoolExecutor, work: Callable[[], Result]) -> Result:
        try:
            return await asyncio.get_running_loop().run_in_executor(thread, work)
        except sqlite3.Error as error:
            raise UnavailableError(f"the store failed: {error}") from error


def _with_rows(db: sqlite3.Connection, statement: str, rows: Sequence[tuple[Any, ...]]) -> None:
    """With its {} as VALUES. After each row, ``executemany`` would wait for the interpreter."""
    for start in range(0, len(rows), 128):
        some = rows[start : start + 128]
        places = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
        db.execute(statement.format(f"VALUES {places}"), [cell for row in some for cell in row])


def _entry(start: int, stop: int, data: bytes, form: int, fields: bytes | None) -> Entry:
    described = orjson.loads(fields) if fields else fields_of(form, stop - start, len(data))
    return Entry(start, stop, data, described)


def _size(write: _Write) -> int:
    return write[1].batch.nbytes if isinstance(write, tuple) else 0
