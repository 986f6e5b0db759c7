"""A replay of a stream's samples as a background job, bounded in rows, memory and time."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import suppress
from itertools import takewhile
from statistics import median
from typing import Any, Literal

import orjson

from app.errors import RefusedError, UnavailableError, WrongValueError
from app.logs import log
from app.reports.digest import digest, for_entry
from app.reports.replay import Progress, replay_steps, variants
from app.reports.walk import walk
from app.runtime.context import Context
from app.runtime.threads import SLICE
from app.runtime.view import View
from app.store.base import REPLAY, StreamRecord
from onda_core.generators import shown_as
from onda_core.intake.batch import Batch, join
from onda_core.layout.sheet import Sheet
from onda_core.log.edits import Extent
from onda_core.loop import Loop

_MOST_ROWS, _MOST_CELLS, _MOST_DECIDED_CELLS = 10_000, 8_000_000, 500_000
_WORK = 60_000
"""Solver steps on a small problem. Only as many of the last rows as fit are scored."""
_CELLS_PER_STEP = 50_000
"""A step on this many cells counts double."""
_TRIALS, _FEWEST_DECISIONS = 4, 20
_NONE = {"status": "none", "progress": 0, "n_received": 0, "retracted": 0}


class ReplayJob:
    """Jobs take turns, and each shares the threads with the solvers in short slices."""

    def __init__(self, context: Context, record: StreamRecord, extent: Extent) -> None:
        self.is_stored = False
        self._context, self._record, self._extent = context, record, extent
        self._view = View(context.store, record)
        self._status: Literal["running", "done", "failed"] = "running"
        self._progress = 0.0
        self._message: str | None = None
        self._result: dict[str, Any] | None = None
        self._task = asyncio.create_task(self._run())

    @property
    def has_ended(self) -> bool:
        return self._task.done()

    def stop(self) -> None:
        self._task.cancel()

    def state(self, has_ended: bool) -> dict[str, Any]:
        return {
            "status": self._status if has_ended else "running",
            "progress": 1.0 if has_ended else self._progress,
            "n_received": self._extent.rows,
            "retracted": self._view.edits.withdrawn,
            "message": self._message,
            "result": self._result if has_ended else None,
        }

    async def _run(self) -> None:
        await self._work()
        stored = {"revision": self._record.revision, "state": self.state(has_ended=True)}
        with suppress(UnavailableError):  # then only this node has it
            data = await self._context.threads.run(orjson.dumps, stored)
            await self._context.store.save_snapshot(self._record, data, REPLAY)
            self.is_stored, self._result = True, None

    async def _work(self) -> None:
        try:
            async with self._context.replay_turn:
                seconds = self._context.settings.replay_seconds
                steps = self._steps(await self._load(), time.monotonic() + seconds)
                while await self._context.threads.run(_one_slice, steps):
                    pass
            self._status = "done"
            return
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

    def _steps(self, batch: Batch, deadline: float) -> Generator[None, None, None]:
        def is_late() -> bool:
            return time.monotonic() > deadline

        spec, count = self._record.full_spec, batch.size
        table = Sheet(batch.rows, spec["columns"], fields=dict(batch.fields))
        work = (yield from _work_per_row(spec, table, is_late)) * len(variants(spec))
        fitting = min(_WORK / work, _MOST_DECIDED_CELLS / batch.rows.shape[1])
        first = max(0, count - max(_FEWEST_DECISIONS, int(fitting)))

        def show(progress: Progress) -> None:
            self._progress = max(0, progress[0] - first) / (count - first)

        steps = replay_steps(spec, table, 1, first=first, is_out_of_time=is_late)
        run = yield from shown_as(steps, show)
        self._result = digest(run, self._extent.rows - self._view.edits.withdrawn)


async def replay_state(
    context: Context, record: StreamRecord, job: ReplayJob | None, entry: int
) -> dict[str, Any]:
    """Return the state of this node's replay until it is stored, and then of the stored one."""
    state: dict[str, Any] = _NONE | {"message": None, "result": None}
    if job and not job.is_stored:
        state = job.state(job.has_ended)
    elif data := await context.store.load_snapshot(record, REPLAY):
        with suppress(orjson.JSONDecodeError):  # it can be made again
            stored = await context.threads.run(orjson.loads, data)
            state = stored["state"] if stored["revision"] == record.revision else state
    return state | {"result": state["result"] and for_entry(state["result"], entry)}


def _work_per_row(
    spec: dict[str, Any], table: Sheet, is_late: Callable[[], bool]
) -> Generator[None, None, float]:
    """Estimate a row's work by the median of a few solves at the end, as the first is cold."""
    starts = range(max(1, len(table.rows) - _TRIALS - 1), len(table.rows))
    steps = Counter[int]()
    trial = walk(Loop.from_spec(spec), table, starts, None, {}, [])
    for row in takewhile(lambda _: not is_late(), trial):
        steps[row] += 1
        yield None
    cells = table.rows[-(spec.get("window") or 0) :].size
    return (median([steps[row] for row in starts] or [1]) or 1) * (1 + cells / _CELLS_PER_STEP)


def _one_slice(steps: Generator[None, None, None]) -> bool:
    """Take steps for one slice of time, and tell whether there is more to do."""
    deadline = time.monotonic() + SLICE
    return any(time.monotonic() > deadline for _ in steps)
