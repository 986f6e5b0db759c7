"""The part of a stream's solver that runs on a thread."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.errors import UnavailableError
from app.store.base import StreamRecord
from onda_core.arrays import Matrix, Vector
from onda_core.certificate import Certificate
from onda_core.loop import Loop
from onda_core.solvers.distribution import Distribution, Page

CLOSING = "the stream is being closed or replaced; try again"

_SLICE = 0.025
"""Seconds of solving before the thread is offered to other streams."""
_GRACE = 1.0
"""How long new samples wait for a period that has not yet improved its decision."""
_MAX_CHUNK = 8192
"""Rows taken in at once. The time for each can grow with those before it, as under I-Cover."""


class WorstCase(NamedTuple):
    n: int
    total: int
    page: Page


class Engine:
    """Owns an assimilator. Its methods block, and only one may run at a time."""

    def __init__(
        self, record: StreamRecord, progress: dict[str, Any] | None, closing: threading.Event
    ) -> None:
        self.onda = Loop.from_spec(record.full_spec)
        if progress:
            self.onda.resume(progress)
        self.new_data = threading.Event()
        self.update = Certificate()
        self.may_cancel = True
        self._closing = closing
        self._context = orjson.dumps(
            [record.full_spec, record.revision], option=orjson.OPT_SORT_KEYS
        )
        self._first: tuple[float, Vector] | None = None
        self._worst: Distribution | None = None
        self._chunk = 64
        self.backlog: deque[Matrix] = deque()

    @property
    def is_solving(self) -> bool:
        return self.onda.n > 0 and not self.update.settled

    def take_in(self) -> None:
        """Add samples from the backlog, for one slice of time."""
        deadline = time.monotonic() + _SLICE
        while self.backlog and (began := time.monotonic()) < deadline:
            rows = self.backlog.popleft()
            if len(rows) > self._chunk:
                self.backlog.appendleft(rows[self._chunk :])
            self._first, self._worst, self.may_cancel = None, None, False
            self.onda.add(rows[: self._chunk])
            pace = _SLICE / 2 / max(time.monotonic() - began, 1e-6)
            fitting = int(min(len(rows), self._chunk) * pace)
            self._chunk = max(1, min(fitting, 4 * self._chunk, _MAX_CHUNK))

    def work(self) -> None:
        """Take in samples, then solve for one slice of time or until cancelled by new data.

        A period first gets to certify its n and improve its decision, so that a flood cannot
        starve it.
        """
        self.take_in()
        if self.backlog:
            return
        deadline = time.monotonic() + _SLICE
        for update in self.onda.steps():
            self.update, self._worst, now = update, None, time.monotonic()
            if update.n == self.onda.n and update.decision is not None and not self.may_cancel:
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
        self.may_cancel |= self.update.settled

    def evaluate(self, decision: Any) -> Certificate:
        return self.onda.evaluate(decision, on_step=self._guard())

    def worst_case(self, start: int, stop: int) -> WorstCase:
        """It is kept until the next update, so that all pages describe one distribution."""
        if self._worst is None:
            self._worst = self.onda.worst_case(self._guard())
        return WorstCase(self.onda.n, len(self._worst), self._worst.page(start, stop))

    def snapshot(self) -> bytes | None:
        return self.onda.snapshot(self._context)

    def restore(self, snapshot: bytes) -> bool:
        return self.onda.restore(snapshot, self._context)

    def _is_past_first_slice(self, now: float) -> bool:
        return self._first is not None and now > self._first[0] + _SLICE

    def _guard(self) -> Callable[[], None]:
        def check() -> None:
            if self._closing.is_set():
                raise UnavailableError(CLOSING)

        return check
