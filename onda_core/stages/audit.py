"""The promises that are open, and how earlier ones have fared."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from onda_core.arrays import Mask, Matrix, Vector
from onda_core.certificate import Audit
from onda_core.confidence.audit import Auditor
from onda_core.confidence.reserve import Reserve, reserve_after
from onda_core.confidence.sales import SalesWatch
from onda_core.errors import SolverError
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.inventory.shelves import Shelves, available
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.problem import Problem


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
    stock: Matrix | None = None
    """That an order was net of, less the samples since."""
    spent: float = 0.0
    """The cost of the items whose period has come."""
    thresholds: Sequence[float] = ()
    """Of the limits."""


class AuditStage:
    """The log does not determine this, because it depends on when the samples came.

    A promise made on a forecast answers for one sample. With a reserve it answers for at most a
    horizon, which keeps an upload of history from inflating the reserve.
    """

    def __init__(
        self, problem: Problem, reserve: Reserve | None, is_forecast: bool, shelves: Shelves | None
    ) -> None:
        self._shelves = shelves
        self.current: Promise | None = None
        """The last one published. Until a sample comes, a better one may take its place."""
        self.waiting: list[Promise] = []
        """Those whose decision has been taken, and whose sample is still to come."""
        self.reserve = 0.0
        self._auditor, self._sales = Auditor(), SalesWatch()
        self._limits = [(limit, Auditor()) for limit in problem.limits]
        self._cost, self._horizon = problem.cost, reserve.horizon if reserve else None
        self._is_for_orders = isinstance(problem.cost, Newsvendor)
        self._most_scored = 1 if is_forecast else self._horizon

    def add(self, batch: Batch) -> None:
        if self._shelves:
            return self._follow_orders(batch, self._shelves)
        promise, samples = self.current, batch.rows
        if promise and (flags := batch.fields.get(SOLD_OUT)) is not None:
            # Of an order that may have been sold in full, no waste can be seen.
            samples = np.where(flags, np.maximum(samples, promise.x), samples)
            self._sales.reset()
        elif promise and not promise.scored and self._is_for_orders:
            self._sales.add(promise.x, samples[0])
        if promise:
            if self._most_scored:
                samples = samples[: self._most_scored - promise.scored]
                self.current = promise._replace(scored=promise.scored + len(samples))
            if len(samples):
                self._hold_against(promise, samples)

    def costs(self, promise: Promise, samples: Matrix) -> Vector:
        costs = self._cost.value(promise.x, samples)
        return costs + promise.fee if promise.fee else costs

    def notes(self) -> list[str]:
        return self._sales.notes() + self.alarms()

    def alarms(self) -> list[str]:
        return [
            f"alarm: on the latest samples the limit {limit.name!r} has not held"
            for limit, auditor in self._limits
            if auditor.report().alarm
        ]

    def report(self) -> Audit:
        report = self._auditor.report()
        return replace(report, alarm=True) if self._limits and self.alarms() else report

    @np.errstate(all="ignore")
    def _hold_against(self, promise: Promise, samples: Matrix) -> None:
        try:
            self._score(promise, self.costs(promise, samples))
        except SolverError:  # which the next solve reports
            return
        for (limit, auditor), threshold in zip(self._limits, promise.thresholds, strict=False):
            scores = limit.scores_on(promise.x, samples, threshold)
            auditor.score(scores, limit.at_most, promise.binding)

    def _follow_orders(self, batch: Batch, shelves: Shelves) -> None:
        """Each is scored as if it had been placed, on the stock that it was made for."""
        if (promise := self.current) and not promise.scored and promise.stock is not None:
            self.waiting.append(promise)
            self.current = promise._replace(scored=1, stock=None)
        flags = batch.fields.get(SOLD_OUT, np.broadcast_to(False, batch.rows.shape))
        for sample, sold_out in zip(batch.rows, flags, strict=True):
            if not self.waiting:
                break
            later = [self._after(order, sample, sold_out, shelves) for order in self.waiting]
            self.waiting = [order for order in later if order.wait >= 0]
            for order in later:
                if order.wait < 0:
                    self._score(order, np.array([order.spent]))

    def _after(self, order: Promise, sample: Vector, sold_out: Mask, shelves: Shelves) -> Promise:
        stock = cast(Matrix, order.stock)
        there, is_served = available(stock), shelves.lead_times == shelves.longest - order.wait
        # Where an item sold out, it is taken to have sold all that the order would have left it.
        demand = np.where(sold_out, np.maximum(sample, there + order.x * is_served), sample)
        cost = self._cost.value(order.x, np.where(is_served, demand - there, order.x)[None])
        return order._replace(
            stock=shelves.after(stock, demand)[: order.wait + 1],
            spent=order.spent + float(cost[0]),
            wait=order.wait - 1,
        )

    def _score(self, promise: Promise, costs: Vector) -> None:
        seen = promise.cost - promise.hidden
        self._auditor.score(costs, seen, promise.binding)
        if self._horizon:
            self.reserve = reserve_after(self.reserve, costs, seen, self._horizon)

    def state(self) -> dict[str, Any]:
        """As JSON."""
        own: dict[str, Any] = {
            "reserve": self.reserve,
            "audit": self._auditor.state(),
            "sales": self._sales.evidence,
        }
        waiting = {"waiting": list(map(_plain, self.waiting))} if self.waiting else {}
        if self._limits:
            own["limits"] = {limit.name: auditor.state() for limit, auditor in self._limits}
        return _plain(self.current) | own | waiting

    def load(self, state: Mapping[str, Any]) -> None:
        self._auditor.load(state["audit"], state["promised"] or 0.0)
        for limit, auditor in self._limits:
            auditor.load(state.get("limits", {}).get(limit.name, {}), 0.0)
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
    fields["stock"] = None if promise.stock is None else promise.stock.tolist()
    return {"promised": fields.pop("cost")} | fields


def _promise_in(state: Mapping[str, Any]) -> Promise:
    later = {name: state[name] for name in Promise._field_defaults if name in state}
    if later.get("stock") is not None:
        later["stock"] = np.array(later["stock"], float)
    return Promise(np.array(state["x"], float), state["promised"], state["binding"], **later)
