"""The part of a stream's solver that computes, wherever it is hosted."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.errors import UnavailableError
from app.runtime.snapshots import Snapshot, context_of
from app.runtime.threads import SLICE
from app.store.base import StreamRecord
from onda_core.arrays import Flags, Vector
from onda_core.certificate import Certificate
from onda_core.intake.batch import Batch, Fields
from onda_core.log.checkpoint import Checkpoint, interval_of
from onda_core.loop import Loop
from onda_core.model.costs.custom import CustomCost
from onda_core.queries import evaluate, lines_to_place, order_desk, plan, stock_of, worst_case
from onda_core.solvers.distribution import Distribution, Page

CLOSING = "the stream is being closed or replaced; try again"

_GRACE = 1.0
"""How long new samples wait for a period that has not yet improved its decision."""
_MAX_CHUNK = 32_768
"""Rows taken in at once. The time for each can grow with those before it, as under I-Cover."""
QUICK = 0.002
_FEW_ROWS, _FEW_CELLS = 16, 200_000


class Rows(NamedTuple):
    batch: Batch
    span: int
    """The rows of the log that it stands for."""

    def __reduce__(self) -> tuple[Any, ...]:
        """For a helper. NumPy's own way is several times slower on a single row."""
        (rows, fields), span = self
        return _rows_from, (bytearray(rows.tobytes()), rows.shape, dict(fields), span)


def _rows_from(data: bytearray, shape: tuple[int, ...], fields: Fields, span: int) -> Rows:
    return Rows(Batch(np.frombuffer(data).reshape(shape), fields), span)


Work = Rows | Callable[[Loop], object]
"""Rows to take in, or a call to make between them."""


class Report(NamedTuple):
    """Where an engine stands after a slice of work."""

    n: int = 0
    steps_taken: int = 0
    has_backlog: bool = False
    is_solving: bool = False
    may_cancel: bool = True
    fields: dict[str, Any] | None = None
    """The certificate's fields, if it answers for all that has come."""
    progress: dict[str, Any] | None = None


class WorstCase(NamedTuple):
    n: int
    total: int
    page: Page


class Engine:
    """Owns a loop. Its methods block, and only one may run at a time."""

    def __init__(self, record: StreamRecord, closing: threading.Event) -> None:
        self.loop = Loop.from_spec(record.full_spec)
        self.backlog: deque[Work] = deque()
        self.new_data = threading.Event()
        self.may_cancel = True
        self.steps_taken = 0
        self._closing = closing
        self._record = record
        self._first: tuple[float, Vector] | None = None
        self._worst: Distribution | None = None
        self._chunk = 64
        self._is_trusted, self._slow_periods = not isinstance(self.loop.cost, CustomCost), 2

    @property
    def is_quick(self) -> bool:
        """Whether the backlog is likely to be certified sooner than a thread could be woken.

        No step is long on so few cells, unless it runs a user's code.
        """
        loop, backlog = self.loop, self.backlog
        if not (self._slow_periods < 2 and self._is_trusted and 0 < len(backlog) <= 4):
            return False
        rows = sum(item.span for item in backlog if isinstance(item, Rows))
        return rows <= _FEW_ROWS and loop.atoms.n_used * loop.dimension <= _FEW_CELLS

    def take_in(self, seconds: float = SLICE) -> None:
        """Work through the backlog, for one slice of time."""
        deadline = time.monotonic() + seconds
        while self.backlog and time.monotonic() < deadline:
            self._first, self._worst, self.may_cancel = None, None, False
            if isinstance(item := self.backlog.popleft(), Rows):
                self._take(item)
            else:
                item(self.loop)

    def _take(self, rows: Rows) -> None:
        """By the thread's own time: waiting for the interpreter must not shrink the chunks."""
        (batch, span), size = rows, self._chunk
        if batch.size <= 1 < size:  # reading that clock takes a call to the system
            return self.loop.take(batch, span)
        began = time.thread_time()
        if batch.size > size:
            self.backlog.appendleft(Rows(batch.select(slice(size, None)), span - size))
            batch, span = batch.select(slice(size)), size
        self.loop.take(batch, span)
        fitting = int(batch.size * SLICE / 2 / max(time.thread_time() - began, 1e-6))
        if batch.size == size or fitting < batch.size:  # a short batch says little of a long one
            self._chunk = max(1, min(fitting, 4 * size, _MAX_CHUNK))

    def work(self, solves: bool, seconds: float = SLICE) -> Report:
        """Take in samples, then solve for one slice of time or until cancelled by new data."""
        loop, began, is_new = self.loop, time.monotonic(), bool(self.backlog)
        self.take_in(seconds)
        if solves := solves and not self.backlog:
            self._solve(time.monotonic() + seconds)
        is_settled = solves and not loop.is_solving
        if is_new:  # a single slow period may have been a refit, or a wait for the processor
            was_quick = is_settled and time.monotonic() - began < QUICK
            self._slow_periods = 0 if was_quick else self._slow_periods + 1
        state = loop.n, self.steps_taken, bool(self.backlog), loop.is_solving, self.may_cancel
        if is_settled or (solves and loop.published.is_current):
            return Report(*state, loop.certificate().to_dict(), loop.progress())
        return Report(*state)

    def _solve(self, deadline: float) -> None:
        """A period first gets to certify its n and improve its decision, so that a flood cannot
        starve it."""
        loop, self._worst = self.loop, None
        self.steps_taken += 1
        while loop.advance():
            self.steps_taken, now = self.steps_taken + 1, time.monotonic()
            if loop.published.is_current and loop.published.solution and not self.may_cancel:
                decision = loop.published.solution.bounds.x[: loop.cost.decision_size]
                began, first = self._first = self._first or (now, decision)
                has_moved = now > began and not np.array_equal(first, decision)
                self.may_cancel = has_moved or now > began + _GRACE
            # Within its first slice a period is left to settle: stopping would save nothing.
            cancelled = (
                self.new_data.is_set() and self.may_cancel and self._is_past_first_slice(now)
            )
            if cancelled or now > deadline or self._closing.is_set():
                return
        self.may_cancel = True

    def read_position(self, given: Any) -> Vector:
        return self.loop.read_position(given)

    def evaluate(self, decision: Any) -> Certificate:
        return evaluate(self.loop, decision, self._guard())

    def worst_case(self, start: int, stop: int) -> WorstCase:
        """Return a page of the worst distribution.

        That is kept until the next update, so that all pages describe one distribution.
        """
        if self._worst is None:
            self._worst = worst_case(self.loop, self._guard())
        return WorstCase(self.loop.n, len(self._worst), self._worst.page(start, stop))

    def plan(self, item: str | None) -> dict[str, Any]:
        return plan(self.loop, item, self._guard())

    def orders(self) -> dict[str, Any]:
        desk, lead_times = order_desk(self.loop), stock_of(self.loop).terms.motion.lead_times
        lines = {"items": desk.lines(), "arrived": desk.lines(arrived=True)}
        stated = desk.stated_arrivals(int(lead_times.max()))
        return lines | {"stated": stated, "lead_times": lead_times.tolist()}

    def lines_of(self, reference: str) -> list[dict[str, Any]]:
        return order_desk(self.loop).lines_of(reference)

    def lines_to_place(self, request: dict[str, Any]) -> tuple[list[list[Any]], list[str]]:
        """Return the checked lines of a request for an order, and notes."""
        if "lines" in request:
            return order_desk(self.loop).placing_lines(request["lines"])
        return lines_to_place(
            self.loop, request.get("order"), request.get("due"), self._guard()
        ), []

    def amending(self, line_id: str, quantity: Any, due: Any) -> dict[str, Any]:
        return order_desk(self.loop).amending(line_id, quantity, due)

    def emptied(self, count: int, rows: int) -> Flags:
        """Return the cells that emptied the stock, in so many samples before the log had
        ``rows``."""
        later = max(0, self.loop.n - rows)
        return stock_of(self.loop).emptied(count + later)[:count]

    def checkpoint_interval(self) -> int:
        return interval_of(self.loop.tables)

    def snapshot(self, edits: int, knows_the_audit: bool) -> bytes | None:
        """Return the loop as it stands, after so many edits, unless that would save no time."""
        progress = orjson.loads(orjson.dumps(self.loop.progress())) if knows_the_audit else None
        checkpoint = Checkpoint(self.loop.n, edits, progress)
        state = self.loop.snapshot(context_of(self._record, checkpoint))
        return state and Snapshot(checkpoint, state).to_bytes()

    def restore(self, snapshot: Snapshot, rewrites: int) -> int | None:
        """Return the rows that the snapshot stood in for, or None if it is of no use."""
        context = context_of(self._record, snapshot.checkpoint, rewrites)
        return self.loop.n if self.loop.restore(snapshot.state, context) else None

    def _is_past_first_slice(self, now: float) -> bool:
        return self._first is not None and now > self._first[0] + SLICE

    def _guard(self) -> Callable[[], None]:
        def check() -> None:
            if self._closing.is_set():
                raise UnavailableError(CLOSING)

        return check
