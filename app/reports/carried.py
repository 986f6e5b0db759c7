"""What one decision of a replay leaves to the next: a position, or stock."""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple, cast

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.certificate import Certificate
from onda_core.intake.batch import Batch
from onda_core.inventory.shelves import Shelves, available
from onda_core.loop import Loop
from onda_core.stages.audit import Promise


class Served(NamedTuple):
    """Over all items."""

    wanted: float
    sold: float
    left: float


class Outcome(NamedTuple):
    """The certificate that answered for a row, and what that row cost."""

    result: Certificate
    realised: float
    traded: Vector | None = None
    """The trade made just before this row."""
    served: Served | None = None


class Carried(ABC):
    @abstractmethod
    def tell(self, onda: Loop) -> None:
        """State it, before a decision."""

    @abstractmethod
    def follow(
        self, onda: Loop, result: Certificate | None, batch: Batch
    ) -> tuple[list[Outcome], Batch]:
        """Carry out the decision, if there is one. Returns these rows' outcomes, and what the
        stream gets to see of them."""


class Holdings(Carried):
    def __init__(self, position: Vector | None, drifts: bool) -> None:
        self._position, self._drifts = position, drifts

    def tell(self, onda: Loop) -> None:
        if self._position is not None and onda.tables.trading:
            onda.hold(self._position)

    def follow(
        self, onda: Loop, result: Certificate | None, batch: Batch
    ) -> tuple[list[Outcome], Batch]:
        outcomes = []
        if result and result.decision is not None:
            traded = None if self._position is None else result.decision - self._position
            costs = onda.audit.costs(cast(Promise, onda.audit.current), batch.rows).tolist()
            outcomes = [Outcome(result, c, None if k else traded) for k, c in enumerate(costs)]
            self._position = result.decision
        if self._position is not None and self._drifts:
            self._position = _drifted(self._position, batch.rows)
        return outcomes, batch


class Shop(Carried):
    """It takes the recorded rows for the demand, one at a time."""

    def __init__(self, shelves: Shelves, stock: Matrix | None) -> None:
        self._shelves, self._stock = shelves, shelves.empty() if stock is None else stock
        self._open: deque[Certificate | None] = deque([None] * shelves.longest)

    def tell(self, onda: Loop) -> None:
        onda.restock(self._stock)

    def follow(
        self, onda: Loop, result: Certificate | None, batch: Batch
    ) -> tuple[list[Outcome], Batch]:
        if result and result.decision is not None:
            self._stock = self._shelves.with_order(self._stock, result.decision)
        there, demand = available(self._stock), batch.rows[0]
        if onda.tables.samples.sales:
            self.tell(onda)  # with the order, which may be on the shelf at once
            batch = batch._replace(rows=np.minimum(batch.rows, there))
        self._stock = self._shelves.after(self._stock, demand)
        self._open.append(result)
        if (answering := self._open.popleft()) is None:
            return [], batch
        return [outcome_of(onda, answering, there, demand)], batch


def outcome_of(onda: Loop, result: Certificate, there: Vector, demand: Vector) -> Outcome:
    """Of a period that began with so much ``there``."""
    sold, left = np.minimum(demand, there.clip(0)), (there - demand).clip(0)
    cost = float(onda.cost.value(there, demand[None])[0])
    return Outcome(result, cost, served=Served(demand.sum(), sold.sum(), left.sum()))


def _drifted(weights: Vector, returns: Matrix) -> Vector:
    growth = np.prod(1 + returns, axis=0)
    wealth = 1 + weights @ (growth - 1)
    return weights * growth / wealth if 0 < wealth < np.inf else weights
