"""What the service needs of a store."""

import logging
import math
import uuid
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import orjson

from app.logs import log
from app.store.column_changes import ColumnChange
from app.store.eras import Era, in_present_columns
from onda_core.certificate import Certificate
from onda_core.intake.batch import Batch
from onda_core.log.edits import Edit, Extent
from onda_core.spec.parse import parse_spec
from onda_core.spec.schema import Spec

HISTORY_PER_LEVEL = 1000
READ_BYTES = 4 * 2**20
"""About how much of the log one ``read`` returns."""
REPLAY = ".replay"
SNAPSHOT_KINDS = ("", REPLAY)
"""The kinds of snapshot: the solver's, and the last replay's. Each ends its key in the store."""
_BLANK = Certificate().to_dict()


@dataclass(frozen=True)
class StreamRecord:
    name: str
    spec: dict[str, Any]
    width: int | None
    """None until the first samples, if the spec does not give it."""
    columns: list[str] | None
    """From the spec, or else from the header of the first samples."""
    revision: int = 1
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Data is filed under this, so a stream that is deleted and made again starts empty."""
    eras: list[Era] = field(default_factory=list)
    """How to read the rows that were stored before each change of columns."""
    changes: list[ColumnChange] = field(default_factory=list)
    """The changes of columns, oldest first, which stored statements follow."""

    @property
    def full_spec(self) -> dict[str, Any]:
        return self.spec | {"dimension": self.width, "columns": self.columns}

    @property
    def tables(self) -> Spec:
        """The spec, parsed. Keep it: that takes long for a wide one."""
        return parse_spec(self.full_spec)

    @property
    def admits(self) -> tuple[object, ...]:
        """All that decides whether a sample is accepted, and what its entries mean."""
        tables = (self.spec.get(table) for table in ("support", "samples", "forecast"))
        return self.width, self.columns, *tables


class Key(NamedTuple):
    """Digests of an Idempotency-Key and of the samples that came with it."""

    name: str
    fingerprint: str


class Append(NamedTuple):
    """Rows, edits, or both at once."""

    batch: Batch
    key: Key | None = None
    edits: Sequence[Edit] = ()
    after: Extent | None = None
    """If given, it is stored only if the log still holds just this."""


class Receipt(NamedTuple):
    accepted: int
    n_received: int
    fingerprint: str = ""


class Publication(NamedTuple):
    document: dict[str, Any]
    revision: int
    covers: int
    """The samples that it answers for. After a failure, the document's own n may be lower."""
    progress: dict[str, Any] | None
    edits: int = 0
    """The edits that it answers for."""

    @classmethod
    def decode(cls, stored: bytes) -> "Publication":
        """An older release's publication gains the fields that were added since."""
        document, revision, covers, progress, *edits = orjson.loads(stored)
        if progress and "binding" not in progress:
            progress["binding"] = not document["message"]
        return cls(_BLANK | document, revision, covers, progress, *edits)

    @property
    def seq(self) -> int:
        return int(self.document["seq"])

    @property
    def level(self) -> int:
        """History keeps a document longer for each zero that ends its seq."""
        digits = str(self.seq)
        return min(len(digits) - len(digits.rstrip("0")), 7)


class FencedError(Exception):
    """Another node has published since this one last looked."""


class Listener(Protocol):
    """Told what other nodes do. The same news may come more than once."""

    async def stream_changed(self, name: str) -> None: ...

    def log_grew(self, stream_id: str, extent: Extent) -> None: ...

    def published(self, stream_id: str, publication: Publication) -> None: ...

    def duties_changed(self) -> None: ...


class Store(Protocol):
    """Every method raises ``UnavailableError`` if the store cannot be reached or written."""

    async def open(self) -> None: ...

    async def follow(self, listener: Listener) -> None:
        """Start reporting changes, and take a share of the solving."""

    async def close(self) -> None: ...

    async def check(self) -> None:
        """Raise unless writes can be expected to succeed."""

    def solves(self, record: StreamRecord) -> bool:
        """Whether it is this node's turn to solve the stream."""

    async def records(self) -> list[StreamRecord]: ...

    async def record(self, name: str) -> StreamRecord | None: ...

    async def put(
        self, record: StreamRecord, replaces: StreamRecord | None, checked: int = 0
    ) -> None:
        """Raise ``ConflictError`` unless the stored record is still ``replaces``.

        If it admits other samples than before, the log must still hold only the ``checked`` ones.
        """

    async def delete(self, record: StreamRecord) -> None: ...

    async def append(self, record: StreamRecord, append: Append) -> Receipt | None:
        """Store all of it durably, or return the receipt that its key got before.

        None means that its condition failed.
        """

    async def extent(self, record: StreamRecord) -> Extent: ...

    async def read(self, record: StreamRecord, start: int) -> Batch:
        """At least one of the rows from ``start`` on, in the columns that they were stored in."""

    async def edits(self, record: StreamRecord, known: int) -> list[Edit]:
        """Those after the first ``known``."""

    async def keys(self, record: StreamRecord) -> dict[str, Receipt]: ...

    async def add_keys(self, record: StreamRecord, keys: Mapping[str, Receipt]) -> None: ...

    async def latest(self, record: StreamRecord) -> Publication | None:
        """The newest publication, with a seq no lower than any reader has seen."""

    async def publish(self, record: StreamRecord, publication: Publication, durable: bool) -> None:
        """Return once it may be shown. Raise ``FencedError`` if another node got in first."""

    async def history(self, record: StreamRecord, after: int, limit: int) -> list[Publication]: ...

    async def save_snapshot(self, record: StreamRecord, snapshot: bytes, kind: str = "") -> None:
        """A stream has one of each of ``SNAPSHOT_KINDS``. None holds what the log does not."""

    async def load_snapshot(self, record: StreamRecord, kind: str = "") -> bytes | None: ...


async def scan_stored(
    store: Store, record: StreamRecord, start: int, stop: int
) -> AsyncIterator[Batch]:
    """The rows from ``start`` to ``stop``, in bounded pieces that each lie within one era."""
    for end in sorted({min(era["stop"], stop) for era in record.eras} | {stop}):
        while start < end:
            batch = (await store.read(record, start)).select(slice(end - start))
            start += batch.size
            yield batch


async def scan(store: Store, record: StreamRecord, start: int, stop: int) -> AsyncIterator[Batch]:
    """The same, in the stream's present columns."""
    async for batch in scan_stored(store, record, start, stop):
        yield in_present_columns(batch, start, record.eras)
        start += batch.size


async def scan_history(
    store: Store, record: StreamRecord, after: int, limit: float = math.inf
) -> AsyncIterator[Publication]:
    """A few at a time: thousands of wide documents would stall the event loop."""
    step = max(2, 50_000 // (record.width or 1))
    while limit and (page := await store.history(record, after, int(min(step, limit)))):
        after, limit = page[-1].seq, limit - len(page)
        for publication in page:
            yield publication


def report_new_store(place: str) -> None:
    """As a warning, because a mistyped path looks just like lost data."""
    advice = "no store was there, so a new, empty one was made; check --store if that is a surprise"
    log("store_created", level=logging.WARNING, place=place, message=advice)
