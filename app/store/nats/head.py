"""The header of each message in a stream's log, which says where the log stands after it."""

from typing import Any, NamedTuple

from app.store.base import Receipt
from app.store.nats.bus import Message
from onda_core.log.edits import Extent


class Head(NamedTuple):
    seq: int = 0
    extent: Extent = Extent()
    unindexed: dict[str, Receipt] = {}  # noqa: RUF012
    revision: int = 0
    last_edit: int = 0
    """The sequence of the newest message with edits. Each such message points to the one before."""
    fence: Message | None = None

    @classmethod
    def of(cls, message: Message) -> "Head":
        meta = message.meta
        has_edits = "edit_bytes" in meta
        return cls(
            message.seq,
            Extent(meta["stop"], meta.get("edits", 0)),
            {name: Receipt(*receipt) for name, receipt in meta["keys"].items()},
            meta["spec_revision" if "spec_revision" in meta else "revision"],
            message.seq if has_edits else meta.get("last_edit", 0),
            message if meta["start"] == meta["stop"] and not has_edits else None,
        )

    def following(self, extent: Extent, keys: dict[str, Receipt], revision: int) -> dict[str, Any]:
        """The header of the message after this one.

        Nodes of formats 1 and 2 need a key "revision". Without it they can neither read nor write.
        """
        return {
            "start": self.extent.rows,
            "stop": extent.rows,
            "edits": extent.edits,
            "keys": keys,
            "spec_revision": revision,
            "last_edit": self.last_edit,
        }
