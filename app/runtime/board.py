"""Where a stream's newest document is posted."""

import asyncio
from contextlib import suppress
from typing import Any

import orjson

from app.logs import timestamp
from app.store.base import Publication
from onda_core.certificate import SETTLED, Certificate
from onda_core.log.edits import Extent


def document(stream: str, seq: int, n_received: int, fields: dict[str, Any]) -> dict[str, Any]:
    """A certificate's fields with the service's own."""
    return fields | {"stream": stream, "seq": seq, "time": timestamp(), "n_received": n_received}


class Board:
    """One document, not a queue per reader, so a slow reader costs nothing and skips ahead."""

    def __init__(self, stream: str, revision: int) -> None:
        self.closed: str | None = None
        self._stream = stream
        self._changed = asyncio.Event()
        self.seq = 0
        self.clear(revision)

    def clear(self, revision: int) -> None:
        """Under a new spec, the figures of the old one no longer hold."""
        waiting = document(self._stream, self.seq, 0, Certificate().to_dict())
        self.current = Publication(waiting, revision, 0, None)
        self._text: str | None = None

    def post(self, publication: Publication) -> bool:
        """Show it, unless it is old news."""
        if publication.seq <= self.seq or publication.revision < self.current.revision:
            return False
        self.current, self.seq, self._text = publication, publication.seq, None
        self._wake()
        return True

    def close(self, reason: str) -> None:
        self.closed = reason
        self._wake()

    @property
    def text(self) -> str:
        """The document as JSON, encoded once for all subscribers."""
        self._text = self._text or orjson.dumps(self.current.document).decode()
        return self._text

    def has_settled(self, extent: Extent) -> bool:
        """Rows that make no sample yet, such as a first price, count as settled too."""
        current, status = self.current, self.current.document["status"]
        is_done = status in SETTLED or (status == "waiting" and current.covers > 0)
        return is_done and current.covers >= extent.rows and current.edits >= extent.edits

    async def wait_until_settled(self, extent: Extent, seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not (self.has_settled(extent) or self.closed):
                    await self._changed.wait()
        return self.has_settled(extent)

    async def wait_beyond(self, seq: int) -> None:
        while self.seq <= seq and not self.closed:
            await self._changed.wait()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
