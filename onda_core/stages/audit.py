"""The promises that are open, and how earlier ones have fared."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Mask, Matrix, Vector
from onda_core.certificate import Audit
from onda_core.confidence.audit import Auditor
from onda_core.confidence.reserve import Reserve, reserve_after
from onda_core.confidence.sales import SalesWatch
from onda_core.errors import SolverError
from onda_core.forecast.table import Forecast
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.model.problem import Problem
from onda_core.names import Names
from onda_core.spec.model import Model
from onda_core.stages.rivals import Rivals
from onda_core.stages.solver import Solution


class Promise(NamedTuple):
    """A published decision with its certificate, which later samples are held against."""

    x: Vector
    cost: float
    binding: bool
    """False while a calibrated radius has not made its claim."""
    scored: int = 0
    """The number of samples that it has answered for."""
    fee: float = 0.0
    """What trading to x costs for each sample. It is part of ``cost``."""
    wait: int = 0
    """The samples that must pass before the one that it answers for, as under a lead time."""
    hidden: float = 0.0
    """The part of ``cost`` that is for demand which sales would not show."""
    state: Matrix | None = None
    """The state that the decision was made in, rolled forward by the samples since."""
    spent: float = 0.0
    """What the decision has cost in the periods that have passed."""
    thresholds: Sequence[float] = ()
    """The threshold of each limit's CVaR."""
    rivals: Matrix | None = None
    """While it waits: the simple rules' orders, and then the net demand as far as it is known."""


class AuditStage:
    """Holds each sample against the promise that stood before it came.

    The log does not determine this, because it depends on when the samples came. A promise made
    on a forecast answers for one sample. With a reserve it answers for at most a horizon, which
    keeps an upload of history from inflating the reserve.
    """

    def __init__(self, model: Model, reserve: Reserve | None, forecast: Forecast) -> None:
        self.current: Promise | None = None
        """The last one published. Until a sample comes, a better one may take its place."""
        self.waiting: list[Promise] = []
        """Those whose decision has been taken, and whose sample is still to come."""
        self.reserve = 0.0
        self._auditor, self._sales = Auditor(), SalesWatch()
        self._limits = [(limit, Auditor()) for limit in model.problem.limits]
        self._dynamics, self._cost = model.dynamics, model.problem.cost
        self._horizon = reserve.horizon if reserve else None
        self._is_for_orders = model.newsvendor is not None
        self._most_scored = self._horizon if forecast.kind == "none" else 1
        self.rivals: Rivals | None = None
        has_terms = model.dynamics.is_simulated or model.dynamics.trading_costs is not None
        if model.newsvendor and Rivals.suit(model.problem) and not has_terms:
            period = round(min(forecast.periods))
            self.rivals = Rivals(model.problem, model.newsvendor, model.dynamics, period)
        self._is_new = False
        """Whether the current promise has not met a sample yet."""

    def promise(self, solution: Solution, problem: Problem, hidden_cost: float) -> None:
        """Make this solution the current promise. Of its cost, so much is for hidden demand."""
        (bounds, _, claim), dynamics = solution, self._dynamics
        self._is_new = True
        self.current = Promise(
            bounds.x,
            float(bounds.upper) + self.reserve,
            binding=not claim.message,
            fee=problem.fees.fee(bounds.x) if problem.fees else 0.0,
            wait=dynamics.delay,
            hidden=hidden_cost if claim.assumption else 0.0,
            state=dynamics.audited_state() if dynamics.moves_with_samples else None,
            thresholds=[limit.threshold for limit in bounds.limits],
        )

    def add(self, batch: Batch) -> None:
        """Score these samples."""
        if self._dynamics.moves_with_samples:
            self._follow_decisions(batch)
        else:
            self._score_the_current(batch)
        self._is_new = False
        if self.rivals:
            self.rivals.add(batch.rows)

    def _score_the_current(self, batch: Batch) -> None:
        promise, samples, flags = self.current, batch.rows, batch.fields.get(SOLD_OUT)
        if promise is None:
            return
        if flags is not None:  # of an order that may have been sold in full, no waste can be seen
            samples = np.where(flags, np.maximum(samples, promise.x), samples)
            self._sales.reset()
        elif not promise.scored and self._is_for_orders:
            self._sales.add(promise.x, samples[0])
        if self.rivals and self._is_new and (orders := self.rivals.orders(None)) is not None:
            self.rivals.compare(promise.x, orders, np.array(samples[0]))
        if self._most_scored:
            samples = samples[: self._most_scored - promise.scored]
            self.current = promise._replace(scored=promise.scored + len(samples))
        if len(samples):
            self._hold_against(promise, samples)

    def notes(self, columns: Names) -> list[str]:
        on_rivals = self.rivals.notes(columns) if self.rivals else []
        return self._sales.notes() + on_rivals + self.alarms()

    def alarms(self) -> list[str]:
        """Return a message for each limit that the latest samples have broken."""
        return [
            f"alarm: on the latest samples the limit {limit.name!r} has not held"
            for limit, auditor in self._limits
            if auditor.report().alarm
        ]

    def report(self) -> Audit:
        """Return the certificate's field for the audit."""
        report = self._auditor.report()
        return replace(report, alarm=True) if self._limits and self.alarms() else report

    @np.errstate(all="ignore")
    def _hold_against(self, promise: Promise, samples: Matrix) -> None:
        try:
            self._score(promise, self._cost.value(promise.x, samples) + promise.fee)
        except SolverError:  # which the next solve reports
            return
        for (limit, auditor), threshold in zip(self._limits, promise.thresholds, strict=False):
            scores = limit.scores_on(promise.x, samples, threshold)
            auditor.score(scores, limit.at_most, promise.binding)

    def _follow_decisions(self, batch: Batch) -> None:
        """Score each decision as if it had been carried out, in the state that it was made for."""
        promise = self.current
        if promise and not promise.scored and promise.state is not None:
            orders = self.rivals.orders(promise.state) if self.rivals else None
            rivals = None if orders is None else np.vstack([orders, np.zeros(orders.shape[1])])
            self.waiting.append(promise._replace(rivals=rivals))
            self.current = promise._replace(scored=1, state=None)
        flags = batch.fields.get(SOLD_OUT, np.broadcast_to(False, batch.rows.shape))
        for sample, sold_out in zip(batch.rows, flags, strict=True):
            if not self.waiting:
                break
            later = [self._after(promise, sample, sold_out) for promise in self.waiting]
            self.waiting = [promise for promise in later if promise.wait >= 0]
            for promise in later:
                if promise.wait < 0:
                    self._score(promise, np.array([promise.spent + promise.fee]))
                if promise.wait < 0 and self.rivals and promise.rivals is not None:
                    self.rivals.compare(promise.x, promise.rivals[:-1], promise.rivals[-1])

    def _after(self, promise: Promise, sample: Vector, sold_out: Mask) -> Promise:
        """Return a waiting promise, one sample later."""
        assert promise.state is not None
        age = self._dynamics.delay - promise.wait
        cost, state = self._dynamics.score(promise.state, promise.x, age, sample, sold_out)
        later = promise._replace(state=state, spent=promise.spent + cost, wait=promise.wait - 1)
        if promise.rivals is None:
            return later
        net = self._dynamics.net_demand(promise.state, promise.x, age, sample, sold_out)
        if net is None:
            return later._replace(rivals=None)
        rivals = promise.rivals.copy()
        rivals[-1] += np.nan_to_num(net)
        return later._replace(rivals=rivals)

    def _score(self, promise: Promise, costs: Vector) -> None:
        seen = promise.cost - promise.hidden
        self._auditor.score(costs, seen, promise.binding)
        if self._horizon:
            self.reserve = reserve_after(self.reserve, costs, seen, self._horizon)

    def state(self) -> dict[str, Any]:
        """Return the audit and the open promises, as JSON."""
        own: dict[str, Any] = {
            "reserve": self.reserve,
            "audit": self._auditor.state(),
            "sales": self._sales.evidence,
        }
        waiting = {"waiting": list(map(_plain, self.waiting))} if self.waiting else {}
        if self.rivals:
            own["simple_rules"] = self.rivals.progress() | {"is_new": self._is_new}
        if self._limits:
            own["limits"] = {limit.name: auditor.state() for limit, auditor in self._limits}
        return _plain(self.current) | own | waiting

    def load(self, state: Mapping[str, Any]) -> None:
        self._auditor.load(state["audit"], state["promised"] or 0.0)
        for limit, auditor in self._limits:
            auditor.load(state.get("limits", {}).get(limit.name, {}), 0.0)
        self.reserve = state.get("reserve", 0.0)
        if self.rivals and "simple_rules" in state:
            self.rivals.resume(state["simple_rules"])
            self._is_new = state["simple_rules"]["is_new"]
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
    for name in ("state", "rivals"):
        fields[name] = None if fields[name] is None else fields[name].tolist()
    return {"promised": fields.pop("cost")} | fields


def _promise_in(state: Mapping[str, Any]) -> Promise:
    later = {name: state[name] for name in Promise._field_defaults if name in state}
    stored = state.get("state", state.get("stock"))  # its key in stores up to format 3
    later["state"] = None if stored is None else np.array(stored, float)
    later["rivals"] = np.array(state["rivals"], float) if state.get("rivals") else None
    return Promise(np.array(state["x"], float), state["promised"], state["binding"], **later)
