"""The rows that a library user has added, kept only where later ones may replace them."""

from collections import deque
from typing import Any

from onda_core.intake.batch import Batch, join
from onda_core.intake.edits import Edits
from onda_core.intake.timeline import substitutes_in
from onda_core.loop import Loop
from onda_core.spec.tables import Tables

_MEMORY = 256


class MemoryLog:
    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self._progress: deque[dict[str, Any]] = deque(maxlen=_MEMORY)

    def append(self, batch: Batch, loop: Loop) -> None:
        self._progress.append(loop.progress())
        self._batches.append(batch._replace(rows=batch.rows.copy()))

    def replay(self, tables: Tables, edits: Edits) -> Loop:
        """A new loop on the rows that count after the last edit. Its audit goes back to before
        the first row that changed, or starts afresh if that is too long ago."""
        log, loop = join(self._batches), Loop(tables)
        self._batches, substitutes = [log], substitutes_in(log, edits)
        while self._progress and self._progress[-1]["n"] > edits.first_change(len(edits) - 1):
            self._progress.pop()
        known = self._progress[-1]["n"] if self._progress else 0
        loop.take(edits.survivors(log.select(slice(known)), 0, substitutes), known)
        if self._progress:
            loop.resume(self._progress[-1])
        rest = log.select(slice(known, None))
        loop.take(edits.survivors(rest, known, substitutes), rest.size)
        return loop
