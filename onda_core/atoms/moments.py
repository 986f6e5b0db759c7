"""The exact empirical cost of a quadratic, whatever compression has done to the atoms."""

import numpy as np

from onda_core.arrays import Matrix, State, Vector, nest, unnest
from onda_core.atoms.recent import RecentRows
from onda_core.model.costs.base import Cost
from onda_core.model.costs.quadratic import Quadratic


class Moments:
    """Running sums of ξ and ξ'Cξ over the samples in use."""

    def __init__(self, cost: Quadratic, window: int | None) -> None:
        self._cost, self._window = cost, window
        self._recent = RecentRows(cost.dimension, window)
        self._sums = np.zeros(cost.dimension + 1)

    @classmethod
    def of(cls, cost: Cost, window: int | None) -> "Moments | None":
        return cls(cost, window) if isinstance(cost, Quadratic) else None

    def add(self, rows: Matrix) -> None:
        if self._window is None:
            self._sums += self._sum(rows)
            return
        wraps = self._recent.seen % self._window + len(rows) >= self._window
        if not wraps:
            self._sums += self._sum(rows) - self._sum(self._recent.displaced_by(len(rows)))
        self._recent.add(rows)
        if wraps:  # start afresh, so that rounding cannot build up
            self._sums = self._sum(self._recent.atoms()[0])

    def average_cost(self, x: Vector, n: int) -> float:
        cost = self._cost
        return (
            cost.own_value(x) + float((x @ cost.B + cost.c) @ self._sums[:-1] + self._sums[-1]) / n
        )

    def _sum(self, rows: Matrix) -> Vector:
        sums = np.empty_like(self._sums)
        sums[:-1], sums[-1] = rows.sum(axis=0), np.vdot(rows @ self._cost.C, rows)
        return sums

    def state(self) -> State:
        return {"sums": self._sums} | nest("recent", self._recent.state())

    def load(self, state: State) -> None:
        self._sums = state["sums"]
        self._recent.load(unnest("recent", state))
