"""What one more unit of each item costs in the long run, as a rising function of its order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.inventory.simulator import Items
from onda_core.kernel import kernel

_BELOW = np.array([0.0, 0.3, 0.55, 0.75, 0.9, 1.0])
"""The orders that are simulated up to the best one, as shares of it."""
_ABOVE = np.array([1, 3, 6, 10, 15, 21, 30, 44, 64]) / 64
"""The further amounts that are simulated, as shares of the reach."""
_FURTHEST = 4.0
"""The curves go on in a straight line to so many times their reach."""


class Curves(NamedTuple):
    """A row of knots for each item. The cost of a unit is linear between them."""

    orders: Matrix
    unit_costs: Matrix

    def unit_costs_at(self, orders: Vector) -> Vector:
        """Return what one more unit of each item costs at these orders."""
        return _interpolate(np.array(orders[:, None]), self.orders, self.unit_costs)[:, 0]

    def orders_at(self, unit_costs: Matrix) -> Matrix:
        """Return the orders at which a unit costs so much, for a row of costs for each item."""
        return _interpolate(np.ascontiguousarray(unit_costs), self.unit_costs, self.orders)

    def costs_between(self, start: Vector, stop: Vector) -> Vector:
        """Return what it costs to raise each item's order from ``start`` to ``stop``."""
        shares = (np.arange(8) + 0.5) / 8
        points = start[:, None] + (stop - start)[:, None] * shares
        return (stop - start) * _interpolate(points, self.orders, self.unit_costs).mean(axis=1)


def curves_around(
    items: Items, best: Vector, reach: Vector, costs_of: Callable[[Matrix], Matrix]
) -> Curves:
    """Return curves that are simulated from 0 to ``reach`` above each item's ``best`` order.

    ``costs_of`` gives the long-run costs of a row of orders for each item. A fixed cost is spread
    over the first units, up to the order whose mean cost is least.
    """
    orders = best[:, None] * _BELOW
    orders = np.hstack([orders, best[:, None] + reach[:, None] * _ABOVE])
    costs = costs_of(orders)

    smallest = np.maximum(items["least_order"], items["step"])[:, None]
    is_allowed = (orders > 0) & (orders >= np.minimum(smallest, orders[:, -1:]))
    totals = costs - costs[:, :1] + items["order_cost"][:, None]
    first = np.divide(totals, orders, np.full(orders.shape, np.inf), where=is_allowed).min(axis=1)
    first = np.where(best > 0, np.minimum(first, 0), np.maximum(first, 0))

    # The best order was not always chosen by these costs, but it must be where they are least.
    split = len(_BELOW) - 1
    below = np.minimum(_convex_slopes(orders[:, : split + 1], costs[:, : split + 1]), 0)
    above = np.maximum(_convex_slopes(orders[:, split:], costs[:, split:]), 0)
    middles = (orders[:, 1:] + orders[:, :-1]) / 2
    rise = (above[:, -1] - above[:, -2]) / (middles[:, -1] - middles[:, -2])
    far = best + _FURTHEST * reach
    at_far = above[:, -1] + rise * (far - middles[:, -1])
    zeros = np.zeros(len(best))
    knots = np.column_stack([zeros, middles[:, :split], best, middles[:, split:], far])
    unit_costs = np.column_stack([first, below, zeros, above, at_far])
    unit_costs = np.maximum.accumulate(np.maximum(unit_costs, first[:, None]), axis=1)
    # A slight tilt gives each cost one order, even where nothing is paid for holding.
    tilt = 1e-9 * (np.abs(unit_costs).max(initial=0.0) or 1.0)
    return Curves(knots, unit_costs + tilt * (knots - best[:, None]) / reach[:, None])


def _convex_slopes(orders: Matrix, costs: Matrix) -> Matrix:
    """Return the slopes between each row's orders, of the highest convex curve below its costs.

    Later orders in packs make the costs jump, and one jump must not pass for the cost of each unit.
    """
    lengths = orders[:, None, :] - orders[:, :, None]
    rises = costs[:, None, :] - costs[:, :, None]
    chords = np.divide(rises, lengths, np.zeros(lengths.shape), where=lengths > 0)
    places = range(1, orders.shape[1])
    return np.column_stack([chords[:, :k, k:].min(axis=2).max(axis=1) for k in places])


@kernel
def _interpolate(points: Matrix, knots: Matrix, values: Matrix) -> Matrix:
    """Interpolate each row of points, which must rise, between that row's knots."""
    found, last = np.empty(points.shape), knots.shape[1] - 1
    for i in range(len(points)):
        right = 1
        for j in range(points.shape[1]):
            point = points[i, j]
            while right < last and knots[i, right] < point:
                right += 1
            width = knots[i, right] - knots[i, right - 1]
            share = (point - knots[i, right - 1]) / width if width > 0 else 0.0
            rise = values[i, right] - values[i, right - 1]
            found[i, j] = values[i, right - 1] + rise * min(max(share, 0.0), 1.0)
    return found
