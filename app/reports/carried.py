"""The state that one decision of a replay leaves to the next, whatever its dynamics."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.certificate import Certificate
from onda_core.intake.batch import Batch
from onda_core.loop import Loop
from onda_core.stages.audit import Promise


class Served(NamedTuple):
    """How one row's demand was met, summed over all items."""

    wanted: float
    sold: float
    left: float

    @classmethod
    def of(cls, supply: Vector, demand: Vector) -> "Served":
        """Work out the sums for a period that began with this ``supply``."""
        sold, left = np.minimum(demand, supply.clip(0)), (supply - demand).clip(0)
        return cls(demand.sum(), sold.sum(), left.sum())


class Outcome(NamedTuple):
    """The certificate that answered for a row, and what that row cost."""

    result: Certificate
    realised: float
    traded: Vector | None = None
    """The trade made just before this row."""
    served: Served | None = None


class Carried:
    """A state that moves under the stream's own decisions, and under the recorded rows."""

    def __init__(self, loop: Loop, state: Matrix | None) -> None:
        """Start from this state, or else from the one that the stream starts with."""
        self._loop, self._dynamics = loop, loop.dynamics
        self._state = loop.dynamics.state if state is None else state
        self._open: deque[tuple[Certificate, Promise] | None] = deque([None] * loop.dynamics.delay)
        """The decisions whose rows are still to come."""
        self._promised: Vector | None = None
        """What has been promised for each coming row, where a decision answers for several."""

    def tell(self) -> None:
        """Tell the stream its state, as a user would before a decision."""
        if self._state is not None and self._dynamics.is_told_in_a_replay:
            self._loop.restate(self._state)

    def follow(self, result: Certificate | None, batch: Batch) -> tuple[list[Outcome], Batch]:
        """Carry out the decision, if there is one, and let these rows pass.

        Returns the rows' outcomes, and what the stream gets to see of the rows.
        """
        dynamics, promise, traded = self._dynamics, self._loop.audit.current, None
        if result and promise and result.decision is not None:
            traded = dynamics.trade(self._state, result.decision)
            self._add_promise(promise.cost)
            self._state = dynamics.after_decision(self._state, result.decision)
            self._open.append((result, promise))
        else:
            self._open.append(None)
        answering = self._open.popleft()
        if answering and self._promised is not None:
            answering = replace(answering[0], certificate=float(self._promised[0])), answering[1]
        if self._promised is not None:
            self._promised = np.append(self._promised[1:], 0.0)
        outcomes = self._outcomes(*answering, batch.rows, traded) if answering else []

        seen = dynamics.recorded(self._state, batch.rows)
        if seen is not None:
            self.tell()  # with the decision, since the stream reads the rows in its light
        if self._state is not None:
            self._state = dynamics.after_samples(self._state, batch.rows)
        return outcomes, batch if seen is None else batch._replace(rows=seen)

    def _add_promise(self, certificate: float) -> None:
        if self._state is not None:
            shares = self._dynamics.promised_by_sample(self._state, certificate)
            if shares is not None:
                self._promised = shares if self._promised is None else self._promised + shares

    def _outcomes(
        self, result: Certificate, promise: Promise, rows: Matrix, traded: Vector | None
    ) -> list[Outcome]:
        costs = self._dynamics.costs(self._state, promise.x, rows) + promise.fee
        supply = self._dynamics.supply(self._state)
        served = None if supply is None else Served.of(supply, rows[0])
        first, *later = costs.tolist()
        return [Outcome(result, first, traded, served), *(Outcome(result, cost) for cost in later)]
