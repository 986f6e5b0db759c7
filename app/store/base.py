"""What the service needs of a store."""

import logging
import uuid
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import orjson

from app.logs import log
from onda_core.arrays import Matrix
from onda_core.certificate import Certificate

HISTORY_PER_LEVEL = 1000
READ_BYTES = 4 * 2**20
"""About how much of the log one ``read`` returns."""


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

    @property
    def full_spec(self) -> dict[str, Any]:
        return self.spec | {"dimension": self.width, "columns": self.columns}

    @property
    def admits(self) -> tuple[object, ...]:
        """All that decides whether a sample is accepted, and what its entries mean."""
        return self.width, self.columns, self.spec.get("support")


class Key(NamedTuple):
    """Digests of an Idempotency-Key and of the samples that came with it."""

    name: str
    fingerprint: str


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

    @classmethod
    def decode(cls, stored: bytes) -> "Publication":
        """An older release's publication gains the fields that were added since."""
        document, revision, covers, progress = orjson.loads(stored)
        if progress and "binding" not in progress:
            progress["binding"] = not document["message"]
        return cls(Certificate().to_dict() | document, revision, covers, progress)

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

    def samples_stored(self, stream_id: str, n_received: int) -> None: ...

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

    async def append(self, record: StreamRecord, rows: Matrix, key: Key | None) -> Receipt:
        """Store all rows durably, or return the receipt that ``key`` got before."""

    async def count(self, record: StreamRecord) -> int: ...

    async def read(self, record: StreamRecord, start: int) -> Matrix:
        """At least one of the stored rows from ``start`` on."""

    async def keys(self, record: StreamRecord) -> dict[str, Receipt]: ...

    async def add_keys(self, record: StreamRecord, keys: Mapping[str, Receipt]) -> None: ...

    async def latest(self, record: StreamRecord) -> Publication | None:
        """The newest publication, with a seq no lower than any reader has seen."""

    async def publish(self, record: StreamRecord, publication: Publication, durable: bool) -> None:
        """Return once it may be shown. Raise ``FencedError`` if another node got in first."""

    async def history(self, record: StreamRecord, after: int, limit: int) -> list[Publication]: ...

    async def save_snapshot(self, record: StreamRecord, snapshot: bytes) -> None: ...

    async def load_snapshot(self, record: StreamRecord) -> bytes | None: ...


async def scan(store: Store, record: StreamRecord, start: int, stop: int) -> AsyncIterator[Matrix]:
    """The rows from ``start`` to ``stop``, a bounded piece at a time."""
    while start < stop:
        rows = (await store.read(record, start))[: stop - start]
        start += len(rows)
        yield rows


def report_new_store(place: str) -> None:
    """As a warning, because a mistyped path looks just like lost data."""
    advice = "no store was there, so a new, empty one was made; check --store if that is a surprise"
    log("store_created", level=logging.WARNING, place=place, message=advice)
