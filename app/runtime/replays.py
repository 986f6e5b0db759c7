"""A replay of a stream's samples as a background job, bounded in rows, memory and time."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Generator
from statistics import median
from typing import Any, Literal

from app.errors import RefusedError, WrongValueError
from app.logs import log
from app.reports.digest import Digest
from app.reports.replay import replay_steps, variants
from app.reports.walk import walk
from app.runtime.context import Context
from app.runtime.threads import SLICE
from app.runtime.view import View
from app.store.base import StreamRecord
from onda_core.intake.batch import Batch, join
from onda_core.layout.sheet import Sheet
from onda_core.log.edits import Extent

_MOST_ROWS, _MOST_CELLS, _MOST_DECIDED_CELLS = 10_000, 8_000_000, 500_000
_WORK = 60_000
"""Solver steps on a small problem. Only as many of the last rows as fit are scored."""
_CELLS_PER_STEP = 50_000
"""A step on this many cells counts double."""
_DEADLINE = 120.0
_TRIALS, _FEWEST_DECISIONS = 4, 20


class ReplayJob:
    """Jobs take turns, and each shares the threads with the solvers in short slices."""

    def __init__(self, context: Context, record: StreamRecord, extent: Extent) -> None:
        self._context, self._record, self._extent = context, record, extent
        self._view = View(context.store, record)
        self._status: Literal["running", "done", "failed"] = "running"
        self._progress = 0.0
        self._message: str | None = None
        self._digest: Digest | None = None
        self._task = asyncio.create_task(self._run())

    @property
    def has_ended(self) -> bool:
        return self._status != "running"

    def stop(self) -> None:
        self._task.cancel()

    def state(self, entry: int) -> dict[str, Any]:
        return {
            "status": self._status,
            "progress": 1.0 if self.has_ended else self._progress,
            "n_received": self._extent.rows,
            "retracted": self._view.edits.withdrawn,
            "message": self._message,
            "result": self._digest and self._digest.for_entry(entry),
        }

    async def _run(self) -> None:
        try:
            async with self._context.replay_turn, asyncio.timeout(_DEADLINE):
                steps = self._steps(await self._load())
                while await self._context.threads.run(_one_slice, steps):
                    pass
            self._status = "done"
            return
        except TimeoutError:
            self._message = f"it took over {_DEADLINE:g} s; use `onda replay` on an export"
        except (ValueError, ArithmeticError, RefusedError) as error:
            self._message = str(error)
        except Exception:
            log("replay_failed", level=logging.ERROR, trace=True, stream=self._record.name)
            self._message = "the cause is in the server's log"
        self._status = "failed"

    async def _load(self) -> Batch:
        await self._view.catch_up(self._extent)
        most = min(_MOST_ROWS, _MOST_CELLS // (self._record.width or 1))
        if not (batches := [batch async for batch in self._view.last(most, self._extent.rows)]):
            raise WrongValueError("every sample has been withdrawn")
        return join(batches)

    def _steps(self, batch: Batch) -> Generator[None, None, None]:
        spec, count = self._record.full_spec, batch.size
        table = Sheet(batch.rows, spec["columns"], fields=dict(batch.fields))
        names = list(variants(spec))
        work = yield from _work_per_row(spec, table)
        fitting = min(_WORK / (work * len(names)), _MOST_DECIDED_CELLS / batch.rows.shape[1])
        first = max(0, count - max(_FEWEST_DECISIONS, int(fitting)))
        steps = replay_steps(spec, table, 1, first=first)
        try:
            while True:
                name, row, _ = next(steps)
                self._progress = (names.index(name) + max(0, row - first) / (count - first)) / len(
                    names
                )
                yield None
        except StopIteration as finished:
            self._digest = Digest(finished.value, self._extent.rows - self._view.edits.withdrawn)


def _work_per_row(spec: dict[str, Any], table: Sheet) -> Generator[None, None, float]:
    """From a few solves at the end, by their median, since the first is cold."""
    starts = range(max(1, len(table.rows) - _TRIALS - 1), len(table.rows))
    steps = Counter[int]()
    for row in walk(spec, table, starts, None, []):
        steps[row] += 1
        yield None
    cells = table.rows[-(spec.get("window") or 0) :].size
    return median([steps[row] for row in starts] or [1]) * (1 + cells / _CELLS_PER_STEP)


def _one_slice(steps: Generator[None, None, None]) -> bool:
    """Whether there is more to do."""
    deadline = time.monotonic() + SLICE
    return any(time.monotonic() > deadline for _ in steps)
