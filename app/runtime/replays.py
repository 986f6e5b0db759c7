"""A replay of a stream's samples as a background job, bounded in rows, memory and time."""

import asyncio
import logging
import time
from collections.abc import Generator
from typing import Any, Literal

from app.errors import RefusedError, WrongValueError
from app.logs import log
from app.reports.digest import Digest
from app.reports.replay import replay_steps, variants
from app.reports.walk import walk
from app.runtime.context import Context
from app.runtime.view import View
from app.store.base import Extent, StreamRecord
from app.tables.table import Table
from onda_core.intake.batch import Batch, join
from onda_core.intake.times import NO_TIME, iso

_MOST_ROWS, _MOST_CELLS, _MOST_DECIDED_CELLS = 10_000, 8_000_000, 500_000
_AIM, _DEADLINE = 30.0, 120.0
"""Seconds. A slow spec is scored on only as many of the last rows as fit the aim."""
_TRIALS, _FEWEST_DECISIONS = 4, 20
_SLICE = 0.025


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
        times = [] if batch.times is None or NO_TIME in batch.times else batch.times.tolist()
        table = Table(
            batch.rows,
            spec["columns"],
            list(map(iso, times)) or None,
            times=batch.times,
            forecasts=batch.forecasts,
        )
        names = list(variants(spec))
        pace = yield from _seconds_per_row(spec, table)
        fitting = min(_AIM / (pace * len(names)), _MOST_DECIDED_CELLS / batch.rows.shape[1])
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


def _seconds_per_row(spec: dict[str, Any], table: Table) -> Generator[None, None, float]:
    """From a few solves at the end, by their median, since the first is cold."""
    starts = range(max(1, len(table.rows) - _TRIALS - 1), len(table.rows))
    seconds, began = dict.fromkeys(starts, 0.0), time.thread_time()
    for row in walk(spec, table, starts, None, []):
        seconds[row] = seconds.get(row, 0.0) + time.thread_time() - began
        yield None
        began = time.thread_time()
    return max(1e-6, sorted(seconds[row] for row in starts)[len(starts) // 2] if starts else 0.0)


def _one_slice(steps: Generator[None, None, None]) -> bool:
    """Whether there is more to do."""
    deadline = time.monotonic() + _SLICE
    return any(time.monotonic() > deadline for _ in steps)
