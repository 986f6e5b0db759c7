"""The promise in force, and how promises have fared."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.confidence.audit import Auditor
from onda_core.errors import SolverError
from onda_core.model.problem import Problem


class Promise(NamedTuple):
    x: Vector
    cost: float
    binding: bool
    """False while a calibrated radius has not made its claim."""


class Promises:
    """The log does not determine this, because it depends on when the samples came."""

    def __init__(self, problem: Problem) -> None:
        self.current: Promise | None = None
        self.auditor = Auditor()
        self._problem = problem
        self._seen = 0

    def costs(self, samples: Matrix) -> Vector:
        """What the decision in force costs on each of ``samples``."""
        assert self.current is not None
        return self._problem.cost.value(self.current.x, samples)

    def score(self, rows: Matrix, position: int) -> None:
        """``position`` is the first row's place in the log; a replay scores no row twice."""
        unseen = rows[max(0, self._seen - position) :]
        self._seen = max(self._seen, position + len(rows))
        if self.current is not None and len(unseen):
            # A cost that cannot be evaluated is the next solve's failure to report.
            with suppress(SolverError), np.errstate(all="ignore"):
                self.auditor.score(self.costs(unseen), self.current.cost, self.current.binding)

    def state(self, n: int) -> dict[str, Any]:
        x, promised, binding = self.current or (None, None, False)
        return {
            "n": max(n, self._seen),
            "x": None if x is None else x.tolist(),
            "promised": promised,
            "binding": binding,
            "audit": self.auditor.state(),
        }

    def load(self, state: Mapping[str, Any]) -> None:
        self._seen = state["n"]
        self.auditor.load(state["audit"], state["promised"] or 0.0)
        # A user's cost may have changed its shape since.
        if state["x"] is not None and len(state["x"]) == len(self._problem.start):
            self.current = Promise(np.array(state["x"], float), state["promised"], state["binding"])
