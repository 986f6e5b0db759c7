"""Trial orders for new items. An item that is never on the shelf can never show its demand."""

import numpy as np

from onda_core.arrays import Mask, Matrix, State, Vector
from onda_core.inventory.motion import padded
from onda_core.model.feasible import FeasibleSet

_LONG_ENOUGH = 7
"""The samples on the shelf without a sale after which an item has had its trial."""
_HEADROOM = 1.5
"""A launched item is stocked at so many times its sales, so that those can grow."""


class Trials:
    """Knows which items have never sold, and for how long they have been on offer."""

    def __init__(self, feasible: FeasibleSet, items: int) -> None:
        self._whole, self._may_be_ordered = feasible.whole, feasible.upper[:items] > 0
        self._sold, self._offered, self._waited = np.zeros((3, items))
        """Its total sales; its samples on offer until the first; and the rows before a launch."""
        self._rows = 0

    def add(self, sales: Matrix, stock: Matrix, keeps_leftovers: bool) -> None:
        """Count these sales, which were made from this stock."""
        unsold = np.flatnonzero(self._sold == 0)
        if len(unsold):
            # Until its first sale, nothing is taken from an item's stock.
            arrivals = padded(stock[:, unsold], len(sales) + 1)[1 : len(sales) + 1]
            arrivals[0] += stock[0, unsold]
            is_there = (arrivals.cumsum(axis=0) if keeps_leftovers else arrivals) > 0
            self._offered[unsold] += is_there.sum(axis=0)
            first, each = (sales[:, unsold] != 0).argmax(axis=0), np.arange(len(unsold))
            is_launch = is_there[first, each] & sales[:, unsold].any(axis=0)
            self._waited[unsold] = is_launch * (self._rows + first)
        self._sold += np.abs(sales).sum(axis=0)
        self._rows += len(sales)

    def least_supply(self, samples_in_use: int) -> Vector:
        """Return what each item should have for one sample, while its sales are mostly hidden.

        Without a forecast, the zeros from before a launch outweigh its sales for a long time.
        """
        since = self._rows - self._waited
        is_hidden = (self._waited >= _LONG_ENOUGH) & (
            since < np.minimum(self._waited, samples_in_use)
        )
        return is_hidden * _HEADROOM * self._sold / np.maximum(since, 1)

    def due(self, stock: Matrix) -> Mask:
        """Return the items that are untried, and have nothing on hand or on its way."""
        if self._sold.all() or not self._rows:
            return np.zeros(len(self._sold), bool)
        is_untried = (self._sold == 0) & (self._offered < _LONG_ENOUGH) & self._may_be_ordered
        return is_untried & (stock.sum(axis=0) <= 0)

    def sizes(self) -> Vector:
        """Return each item's trial order: what one of the slower items sells in a sample.

        It is a unit at least, and obeys the item's step and least order.
        """
        means = self._sold[self._sold > 0] / self._rows
        size = np.ceil(np.quantile(means, 0.25)) if len(means) else 1.0
        sizes = np.full(len(self._sold), size)
        if self._whole:
            steps, least = self._whole.step[: len(sizes)], self._whole.least[: len(sizes)]
            sizes = np.maximum(sizes, least)
            packs = np.ceil(np.divide(sizes, steps, np.zeros(len(sizes)), where=steps > 0))
            sizes = np.maximum(sizes, packs * steps)
        return sizes

    def state(self) -> State:
        return {
            "counts": np.array([self._sold, self._offered, self._waited]),
            "rows": np.array(self._rows),
        }

    def load(self, state: State) -> None:
        self._sold, self._offered, self._waited = state["counts"]
        self._rows = int(state["rows"])
