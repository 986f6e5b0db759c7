"""A stream's ETag, and the If-Match conditions that go by it.

A tag has the stream's identity, its spec's revision, and the number of edits in its log. Samples
are not part of it, so a stream that is being fed can still be changed.
"""

import re
from typing import NamedTuple

from app.errors import ChangedError
from app.store.base import StreamRecord
from onda_core.log.edits import Edits

_TAG = re.compile(r'(?:W/)?"?([0-9a-f]{1,32})-([0-9]{1,18})-([0-9]{1,18})"?')
_ADVICE = "since you read it; read it again, and then repeat your change"


def tag_of(record: StreamRecord, edits: int) -> str:
    """Return the ETag, with its quotes."""
    return f'"{record.id[:12]}-{record.revision}-{edits}"'


class Condition(NamedTuple):
    """The value of an If-Match header. None is no condition."""

    header: str | None = None

    def check_spec(self, record: StreamRecord | None) -> None:
        """Raise ``ChangedError`` if the stream is gone, or has another spec by now."""
        self._edits_seen(record)

    def check_stock(self, record: StreamRecord, edits: Edits) -> None:
        """Raise ``ChangedError`` also if there has been a count, an order or an amendment since."""
        if self._edits_seen(record) < edits.last_on_stock:
            raise ChangedError(f"the stock or the orders have been changed {_ADVICE}")

    def _edits_seen(self, record: StreamRecord | None) -> float:
        if self.header is not None and record is None:
            raise ChangedError("the stream has been deleted since you read it")
        if record is None or self.header is None or self.header.strip() == "*":
            return float("inf")
        tags = (_TAG.fullmatch(tag.strip()) for tag in self.header.split(","))
        own = record.id[:12], str(record.revision)
        seen = [int(tag[3]) for tag in tags if tag and (tag[1], tag[2]) == own]
        if not seen:
            raise ChangedError(f"the stream's spec has been changed {_ADVICE}")
        return max(seen)


ALWAYS = Condition()
