"""Which items to stock, when only a few may be."""

import numpy as np

from onda_core.arrays import Vector
from onda_core.model.whole import Implied
from onda_core.solvers.newsvendor.columns import SortedColumns
from onda_core.solvers.newsvendor.items import COST, Items, assess, orders
from onda_core.solvers.newsvendor.sharing import Shares

_HALVINGS = 10


def with_few_items(
    items: Items, columns: SortedColumns, shares: Shares, implied: Implied
) -> tuple[float, Vector]:
    """A lower bound, and orders for the items that save the most.

    Any prices give a bound. Fewer items need less, so it tries fractions of the ``shares``' own.
    """
    everyone, nothing = np.arange(len(items)), np.zeros(len(items))
    candidates = np.flatnonzero(implied.open)
    limits = float(shares.prices @ shares.best) - shares.overdraft

    def costs(x: Vector) -> Vector:
        return assess(items, columns.values, columns.sums, columns.n, everyone, x, nothing)[COST]

    unstocked, lower, low, high, fraction = costs(nothing), -np.inf, 0.0, 1.0, 1.0
    suggestion = shares.x
    for _ in range(_HALVINGS if shares.prices.any() else 1):
        prices = fraction * shares.prices
        x = orders(items, columns.values, columns.n, prices)
        priced = costs(x) + prices * x
        dropped = candidates[np.argsort((priced - unstocked)[candidates])[implied.room :]]
        x[dropped], priced[dropped] = 0.0, unstocked[dropped]
        if (bound := float(priced.sum()) - fraction * limits) > lower:
            lower, suggestion = bound, x
        low, high = (fraction, high) if shares.prices @ x > limits else (low, fraction)
        fraction = (low + high) / 2
    return lower, suggestion
