"""The JetStream streams that OnDA keeps, and their format version."""

from typing import Any

from app.errors import UnavailableError
from app.store.base import HISTORY_PER_LEVEL
from app.store.nats.bus import Bus

FORMAT = 4
_PATIENCE = 30
"""The seconds to wait for JetStream while a cluster is forming."""
SPECS = "ONDA_SPECS"
LOG = "ONDA_LOG"
KEYS = "ONDA_KEYS"
"""The idempotency keys of recent writes."""
CERTIFICATES = "ONDA_CERTIFICATES"
"""The latest certificates, and ever sparser *levels* of older ones, with a subject for each."""
SNAPSHOTS = "ONDA_SNAPSHOTS"
PARTS = "ONDA_PARTS"
"""The pieces of payloads that are too large for one message."""
TICKS = "ONDA_TICKS"
"""The short-lived messages through which nodes share out the solving; see ``duties``."""
SECOND = 10**9
"""A second in JetStream's unit of time."""
_NO_STREAM = 10059
"""JetStream's error code for a stream that does not exist."""


def subjects(stream: str) -> str:
    return f"onda.{stream.removeprefix('ONDA_').lower()}.>"


def subject(stream: str, *tokens: object) -> str:
    return subjects(stream)[:-1] + ".".join(map(str, tokens))


def live_subjects(stream: str) -> str:
    """Return the subjects on which JetStream repeats each message once it is committed."""
    return f"onda.live.{subjects(stream).removeprefix('onda.')}"


async def create_streams(bus: Bus, replicas: int | None, key_seconds: float) -> bool:
    """Create the JetStream streams that are missing, and tell whether the store is new.

    A JetStream stream is a Raft group, and so is costly. These few serve all of OnDA's streams.
    """
    version = bus.connection.client.connected_server_version
    if (version.major, version.minor) < (2, 11):
        # Pinned consumers are how each of OnDA's streams gets one node to solve it.
        raise UnavailableError("OnDA needs NATS server 2.11 or later, for pinned consumers")
    clustered = bool(bus.connection.client._server_info.get("cluster"))

    def live(stream: str, headers_only: bool = False) -> dict[str, Any]:
        relay = {
            "src": subjects(stream),
            "dest": live_subjects(stream),
            "headers_only": headers_only,
        }
        return {"republish": relay}

    settings: dict[str, dict[str, Any]] = {
        SPECS: {"max_msgs_per_subject": 1} | live(SPECS, headers_only=True),
        LOG: live(LOG, headers_only=True),
        KEYS: {"max_msgs_per_subject": 1, "max_age": int(key_seconds * SECOND)},
        CERTIFICATES: {"max_msgs_per_subject": HISTORY_PER_LEVEL} | live(CERTIFICATES),
        SNAPSHOTS: {"max_msgs_per_subject": 1},
        PARTS: {},
        TICKS: {"storage": "memory", "max_age": 5 * SECOND},
    }
    is_new, mark = False, {"onda_format": str(FORMAT)}
    for name, own in settings.items():
        config = {
            "name": name,
            "subjects": [subjects(name)],
            "num_replicas": replicas or (3 if clustered else 1),
            "storage": "file",
            "allow_direct": True,
            "metadata": mark,
        }
        found = await bus.api(f"STREAM.INFO.{name}", absent=_NO_STREAM, patience=_PATIENCE)
        is_new |= name == SPECS and not found
        found = found or await bus.api(f"STREAM.CREATE.{name}", config | own, patience=_PATIENCE)
        stored = int(found["config"].get("metadata", {}).get("onda_format", 0))
        if 0 < stored < FORMAT:
            # Its messages are valid as they are. The new mark only turns older releases away.
            # An update replaces all the metadata, so an operator's own must be sent again.
            metadata = found["config"]["metadata"] | mark
            marked = found["config"] | {"metadata": metadata}
            await bus.api(f"STREAM.UPDATE.{name}", marked, patience=_PATIENCE)
        elif stored != FORMAT:
            raise UnavailableError(
                f"the JetStream stream {name} has format {stored}, and this OnDA reads {FORMAT}"
                + ("; upgrade OnDA" if stored > FORMAT else "")
            )
    return is_new
