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

    def costs(self, samples: Matrix) -> Vector:
        """What the decision in force costs on each of ``samples``."""
        assert self.current is not None
        return self._problem.cost.value(self.current.x, samples)

    def score(self, samples: Matrix) -> None:
        if self.current is not None:
            # A cost that cannot be evaluated is the next solve's failure to report.
            with suppress(SolverError), np.errstate(all="ignore"):
                self.auditor.score(self.costs(samples), self.current.cost, self.current.binding)

    def state(self) -> dict[str, Any]:
        x, promised, binding = self.current or (None, None, False)
        return {
            "x": None if x is None else x.tolist(),
            "promised": promised,
            "binding": binding,
            "audit": self.auditor.state(),
        }

    def load(self, state: Mapping[str, Any]) -> None:
        self.auditor.load(state["audit"], state["promised"] or 0.0)
        # A user's cost may have changed its shape since.
        if state["x"] is not None and len(state["x"]) == len(self._problem.start):
            self.current = Promise(np.array(state["x"], float), state["promised"], state["binding"])
