"""The part of a stream's solver that runs on a thread."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.errors import UnavailableError
from app.store.base import StreamRecord
from onda_core.arrays import Matrix, Vector
from onda_core.certificate import Certificate
from onda_core.durable import DurableAssimilator

CLOSING = "the stream is being closed or replaced; try again"

_SLICE = 0.025
"""Seconds of solving before the thread is offered to other streams."""
_GRACE = 1.0
"""How long new samples wait for a period that has not yet improved its decision."""


class WorstCase(NamedTuple):
    n: int
    atoms: Matrix
    weights: Vector


class Engine:
    """Owns an assimilator. Its methods block, and only one may run at a time."""

    def __init__(
        self, record: StreamRecord, progress: dict[str, Any] | None, closing: threading.Event
    ) -> None:
        self.onda = DurableAssimilator.from_spec(record.full_spec)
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
        self._worst: tuple[Certificate, WorstCase] | None = None

    @property
    def is_solving(self) -> bool:
        return self.onda.n > 0 and not self.update.settled

    def add(self, batches: list[Matrix]) -> None:
        if batches:
            self.onda.add(batches[0] if len(batches) == 1 else np.concatenate(batches))
            self._first, self.may_cancel = None, False

    def work(self, batches: list[Matrix]) -> None:
        """Take in samples, then solve for one slice of time or until cancelled by new data.

        A period first gets to certify its n and improve its decision, so that a flood cannot
        starve it.
        """
        self.add(batches)
        deadline = time.monotonic() + _SLICE
        for update in self.onda.steps():
            self.update, now = update, time.monotonic()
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

    def worst_case(self) -> WorstCase:
        """Kept until the next update, so that all pages describe one distribution."""
        if self._worst is None or self._worst[0] is not self.update:
            self._worst = (
                self.update,
                WorstCase(self.onda.n, *self.onda.worst_case(on_step=self._guard())),
            )
        return self._worst[1]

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
