"""The promise in force, and how promises have fared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.confidence.audit import Auditor
from onda_core.confidence.reserve import Reserve, reserve_after
from onda_core.errors import SolverError
from onda_core.model.problem import Problem


class Promise(NamedTuple):
    x: Vector
    cost: float
    binding: bool
    """False while a calibrated radius has not made its claim."""
    scored: int = 0
    fee: float = 0.0
    """What trading to x costs for each sample. It is part of ``cost``."""


class Promises:
    """The log does not determine this, because it depends on when the samples came.

    A promise made on a forecast answers for one sample. With a reserve it answers for at most a
    horizon, which keeps an upload of history from inflating the reserve.
    """

    def __init__(self, problem: Problem, reserve: Reserve | None, is_forecast: bool) -> None:
        self.current: Promise | None = None
        self.auditor = Auditor()
        self.reserve = 0.0
        self._problem, self._horizon = problem, reserve.horizon if reserve else None
        self._most_scored = 1 if is_forecast else self._horizon

    def costs(self, samples: Matrix) -> Vector:
        """What the decision in force costs on each of ``samples``."""
        assert self.current is not None
        costs = self._problem.cost.value(self.current.x, samples)
        return costs + self.current.fee if self.current.fee else costs

    def score(self, samples: Matrix) -> None:
        if (promise := self.current) is None:
            return
        if self._most_scored:
            samples = samples[: self._most_scored - promise.scored]
            self.current = promise._replace(scored=promise.scored + len(samples))
        if not len(samples):
            return
        try:
            with np.errstate(all="ignore"):
                costs = self.costs(samples)
        except SolverError:  # the next solve's failure to report
            return
        self.auditor.score(costs, promise.cost, promise.binding)
        if self._horizon:
            self.reserve = reserve_after(self.reserve, costs, promise.cost, self._horizon)

    def state(self) -> dict[str, Any]:
        x, promised, binding, scored, fee = self.current or (None, None, False, 0, 0.0)
        return {
            "x": None if x is None else x.tolist(),
            "promised": promised,
            "binding": binding,
            "scored": scored,
            "fee": fee,
            "reserve": self.reserve,
            "audit": self.auditor.state(),
        }

    def load(self, state: Mapping[str, Any]) -> None:
        self.auditor.load(state["audit"], state["promised"] or 0.0)
        self.reserve = state.get("reserve", 0.0)
        # A user's cost may have changed its shape since.
        if state["x"] is not None and len(state["x"]) == len(self._problem.start):
            self.current = Promise(
                np.array(state["x"], float), state["promised"], state["binding"],
                state.get("scored", 0), state.get("fee", 0.0),
            )  # fmt: skip
