"""A stream's snapshot as it is stored: a line of JSON for its checkpoint, and the loop's state."""

from importlib.metadata import version
from typing import Any, NamedTuple

import orjson

from app.store.base import StreamRecord
from onda_core.forecast.table import Forecast
from onda_core.log.checkpoint import Checkpoint

_MARK = b"onda checkpoint "
_ESTIMATES = "forecasts 3"
"""Change this with what a forecast learns, or with the trial orders. A snapshot of such a stream is
then rebuilt from the log, so that results depend on the log alone."""


class Snapshot(NamedTuple):
    """The checkpoint is None in a snapshot of 0.1, which had only the state."""

    checkpoint: Checkpoint | None
    state: bytes

    @classmethod
    def of(cls, stored: bytes) -> "Snapshot":
        """Read stored bytes. Damage shows when the state's seal is checked."""
        if stored.startswith(_MARK):
            line, _, state = stored.removeprefix(_MARK).partition(b"\n")
            try:
                rows, edits, progress = orjson.loads(line)
                return cls(Checkpoint(int(rows), int(edits), progress and dict(progress)), state)
            except (ValueError, TypeError):
                pass
        return cls(None, stored)

    def to_bytes(self) -> bytes:
        return _MARK + orjson.dumps(list(self.checkpoint or ())) + b"\n" + self.state


def context_of(record: StreamRecord, checkpoint: Checkpoint | None, rewrites: int = 0) -> bytes:
    """Return all that a snapshot rests on besides the rows. Under any other it is not used.

    One without a checkpoint rests on the number of withdrawals and replacements instead.
    """
    spec, forecast = record.full_spec, record.full_spec.get("forecast", {})
    identity: list[Any] = [spec, record.revision]
    identity += [list(checkpoint)] if checkpoint else [rewrites] if rewrites else []
    identity += [version("holidays")] if forecast.get("holidays") else []
    identity += [version("tzdata")] if spec.get("layout", {}).get("zone") else []
    identity += ["statements follow columns"] if record.eras else []  # as they did not in 0.1
    has_trials = spec.get("inventory") is not None and spec.get("samples", {}).get("sales")
    identity += [_ESTIMATES] if Forecast(**forecast).is_learnt or has_trials else []
    return orjson.dumps(identity, option=orjson.OPT_SORT_KEYS)
