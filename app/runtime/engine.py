"""The part of a stream's solver that runs on a thread."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.errors import UnavailableError
from app.runtime.threads import SLICE
from app.store.base import StreamRecord
from onda_core.arrays import Vector
from onda_core.certificate import Certificate
from onda_core.intake.batch import Batch
from onda_core.loop import Loop
from onda_core.queries import evaluate, worst_case
from onda_core.solvers.distribution import Distribution, Page

CLOSING = "the stream is being closed or replaced; try again"

_GRACE = 1.0
"""How long new samples wait for a period that has not yet improved its decision."""
_MAX_CHUNK = 32_768
"""Rows taken in at once. The time for each can grow with those before it, as under I-Cover."""


class Rows(NamedTuple):
    batch: Batch
    span: int
    """The rows of the log that it stands for."""


class WorstCase(NamedTuple):
    n: int
    total: int
    page: Page


class Engine:
    """Owns a loop. Its methods block, and only one may run at a time."""

    def __init__(self, record: StreamRecord, rewrites: int, closing: threading.Event) -> None:
        """``rewrites`` counts the log's withdrawals and replacements; each outdates a snapshot."""
        self.loop = Loop.from_spec(record.full_spec)
        self.backlog: deque[Rows | Callable[[Loop], object]] = deque()
        """Rows to take in, and calls to make between them."""
        self.new_data = threading.Event()
        self.update = Certificate()
        self.may_cancel = True
        self.steps_taken = 0
        self._closing = closing
        identity = [record.full_spec, record.revision, *([rewrites] if rewrites else [])]
        self._context = orjson.dumps(identity, option=orjson.OPT_SORT_KEYS)
        self._first: tuple[float, Vector] | None = None
        self._worst: Distribution | None = None
        self._chunk = 64

    def take_in(self) -> None:
        """Work through the backlog, for one slice of time."""
        deadline = time.monotonic() + SLICE
        while self.backlog and time.monotonic() < deadline:
            self._first, self._worst, self.may_cancel = None, None, False
            if isinstance(item := self.backlog.popleft(), Rows):
                self._take(item)
            else:
                item(self.loop)

    def _take(self, rows: Rows) -> None:
        """By the thread's own time: waiting for the interpreter must not shrink the chunks."""
        (batch, span), size, began = rows, self._chunk, time.thread_time()
        if batch.size > size:
            self.backlog.appendleft(Rows(batch.select(slice(size, None)), span - size))
            batch, span = batch.select(slice(size)), size
        self.loop.take(batch, span)
        fitting = int(batch.size * SLICE / 2 / max(time.thread_time() - began, 1e-6))
        if batch.size == size or fitting < batch.size:  # a short batch says little of a long one
            self._chunk = max(1, min(fitting, 4 * size, _MAX_CHUNK))

    def work(self) -> None:
        """Take in samples, then solve for one slice of time or until cancelled by new data.

        A period first gets to certify its n and improve its decision, so that a flood cannot
        starve it.
        """
        self.take_in()
        if self.backlog:
            return
        deadline = time.monotonic() + SLICE
        for update in self.loop.steps():
            self.steps_taken += 1
            self.update, self._worst, now = update, None, time.monotonic()
            if self.loop.is_current and update.decision is not None and not self.may_cancel:
                self._first = self._first or (now, update.decision)
                began, decision = self._first
                self.may_cancel = now > began + _GRACE or not np.array_equal(
                    decision, update.decision
                )
            # Within its first slice a period is left to settle: stopping would save nothing.
            cancelled = (
                self.new_data.is_set() and self.may_cancel and self._is_past_first_slice(now)
            )
            if cancelled or now > deadline or self._closing.is_set():
                break
        self.may_cancel |= not self.loop.is_solving

    def evaluate(self, decision: Any) -> Certificate:
        return evaluate(self.loop, decision, self._guard())

    def worst_case(self, start: int, stop: int) -> WorstCase:
        """It is kept until the next update, so that all pages describe one distribution."""
        if self._worst is None:
            self._worst = worst_case(self.loop, self._guard())
        return WorstCase(self.loop.n, len(self._worst), self._worst.page(start, stop))

    def snapshot(self) -> bytes | None:
        return self.loop.snapshot(self._context)

    def restore(self, snapshot: bytes) -> bool:
        return self.loop.restore(snapshot, self._context)

    def _is_past_first_slice(self, now: float) -> bool:
        return self._first is not None and now > self._first[0] + SLICE

    def _guard(self) -> Callable[[], None]:
        def check() -> None:
            if self._closing.is_set():
                raise UnavailableError(CLOSING)

        return check
