"""The promises that are open, and how earlier ones have fared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.certificate import Audit
from onda_core.confidence.audit import Auditor
from onda_core.confidence.reserve import Reserve, reserve_after
from onda_core.confidence.sales import SalesWatch
from onda_core.errors import SolverError
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.model.costs.base import Cost
from onda_core.model.costs.newsvendor import Newsvendor


class Promise(NamedTuple):
    x: Vector
    cost: float
    binding: bool
    """False while a calibrated radius has not made its claim."""
    scored: int = 0
    fee: float = 0.0
    """What trading to x costs for each sample. It is part of ``cost``."""
    wait: int = 0
    """The samples that must pass before the one that it answers for, as under a lead time."""
    hidden: float = 0.0
    """The part of ``cost`` that is for demand which sales would not show."""


class AuditStage:
    """The log does not determine this, because it depends on when the samples came.

    A promise made on a forecast answers for one sample. With a reserve it answers for at most a
    horizon, which keeps an upload of history from inflating the reserve.
    """

    def __init__(self, cost: Cost, reserve: Reserve | None, is_forecast: bool) -> None:
        self.current: Promise | None = None
        """The last one published. Until a sample comes, a better one may take its place."""
        self.waiting: list[Promise] = []
        """Those whose decision has been taken, and whose sample is still to come."""
        self.reserve = 0.0
        self._auditor, self._sales = Auditor(), SalesWatch()
        self._cost, self._horizon = cost, reserve.horizon if reserve else None
        self._most_scored = 1 if is_forecast else self._horizon

    def add(self, batch: Batch) -> None:
        promise, samples = self.current, batch.rows
        if promise and (flags := batch.fields.get(SOLD_OUT)) is not None:
            # Of an order that may have been sold in full, no waste can be seen.
            samples = np.where(flags, np.maximum(samples, promise.x), samples)
            self._sales.reset()
        elif promise and not promise.scored and isinstance(self._cost, Newsvendor):
            self._sales.add(promise.x, samples[0])
        if promise and promise.wait and not promise.scored:
            self.waiting.append(promise)
            self.current = promise._replace(scored=1)
        if self.waiting:
            self._score_those_due(samples)
        if promise and not promise.wait:
            if self._most_scored:
                samples = samples[: self._most_scored - promise.scored]
                self.current = promise._replace(scored=promise.scored + len(samples))
            self._score(promise, samples)

    def costs(self, promise: Promise, samples: Matrix) -> Vector:
        costs = self._cost.value(promise.x, samples)
        return costs + promise.fee if promise.fee else costs

    def notes(self) -> list[str]:
        return self._sales.notes()

    def report(self) -> Audit:
        return self._auditor.report()

    def _score_those_due(self, samples: Matrix) -> None:
        for promise in self.waiting:
            self._score(promise, samples[promise.wait : promise.wait + 1])
        later = (promise._replace(wait=promise.wait - len(samples)) for promise in self.waiting)
        self.waiting = [promise for promise in later if promise.wait >= 0]

    def _score(self, promise: Promise, samples: Matrix) -> None:
        if not len(samples):
            return
        try:
            with np.errstate(all="ignore"):
                costs = self.costs(promise, samples)
        except SolverError:  # the next solve's failure to report
            return
        seen = promise.cost - promise.hidden
        self._auditor.score(costs, seen, promise.binding)
        if self._horizon:
            self.reserve = reserve_after(self.reserve, costs, seen, self._horizon)

    def state(self) -> dict[str, Any]:
        """As JSON."""
        own = {
            "reserve": self.reserve,
            "audit": self._auditor.state(),
            "sales": self._sales.evidence,
        }
        waiting = {"waiting": list(map(_plain, self.waiting))} if self.waiting else {}
        return _plain(self.current) | own | waiting

    def load(self, state: Mapping[str, Any]) -> None:
        self._auditor.load(state["audit"], state["promised"] or 0.0)
        self.reserve = state.get("reserve", 0.0)
        self._sales.evidence = state.get("sales", 0)
        self.waiting = list(map(_promise_in, state.get("waiting", ())))
        # A user's cost may have changed its shape since.
        size = self._cost.decision_size + len(self._cost.auxiliary)
        if state["x"] is not None and len(state["x"]) == size:
            self.current = _promise_in(state)


def _plain(promise: Promise | None) -> dict[str, Any]:
    if promise is None:
        return {"x": None, "promised": None, "binding": False}
    fields = promise._asdict() | {"x": promise.x.tolist()}
    return {"promised": fields.pop("cost")} | fields


def _promise_in(state: Mapping[str, Any]) -> Promise:
    later = {name: state[name] for name in Promise._field_defaults if name in state}
    return Promise(np.array(state["x"], float), state["promised"], state["binding"], **later)
