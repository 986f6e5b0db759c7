"""How stock moves from one period to the next. Every other module goes through this one.

A *stock* is a matrix with a column for each item. Its first row is what is on hand, and each
further row is what arrives before one of the coming samples.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Flags, Indices, Mask, Matrix, Vector
from onda_core.kernel import inline, kernel


@inline
def left_after(there: float, demand: float, least: float, most: float) -> float:
    """Return what one item carries into the next period, having had so much ``there``."""
    return min(max(there - demand, least), most)


class StockMotion(NamedTuple):
    """The lead times, and what becomes of leftovers and of unmet demand."""

    lead_times: Indices
    """For each item, the samples that pass before an order arrives (L in docs/method.md)."""
    least: float
    """The least that a period can leave: 0, unless unmet demand is backordered."""
    most: float
    """The most that a period can leave: infinite, unless leftovers are lost."""

    @property
    def longest(self) -> int:
        """The longest lead time."""
        return int(self.lead_times.max())

    def empty(self) -> Matrix:
        """Return the stock with nothing on hand and nothing on its way."""
        return np.zeros((1 + self.longest, len(self.lead_times)))

    def as_stated(self, stock: Matrix) -> Matrix:
        """Return a stated stock with all its rows, and with backorders only if those are kept."""
        stated = padded(stock, 1 + self.longest)
        stated[0] = np.maximum(stated[0], self.least)
        return stated

    def with_order(self, stock: Matrix, order: Vector) -> Matrix:
        """Return the stock with this order among its arrivals."""
        placed = padded(stock, self.longest + 2)
        placed[self.lead_times + 1, np.arange(len(order))] += order
        return placed

    def after(self, stock: Matrix, demand: Matrix) -> Matrix:
        """Return the stock after these rows of demand."""
        return self.sold_from(stock, demand, np.zeros(stock.shape[1], bool))[0]

    def sold_from(self, stock: Matrix, sales: Matrix, is_oversold: Mask) -> tuple[Matrix, Flags]:
        """Return the stock after these rows of sales, and the cells that emptied it.

        ``is_oversold`` is updated in place. Once an item has sold more than there was, its stock
        no longer tells whether it has sold out.
        """
        rolled = np.array(stock, float, order="C")
        rows = np.require(sales, float, ["C", "W"])
        emptied = _roll(rolled, rows, self.least, self.most, is_oversold)
        still_to_come = rolled[1 + len(rows) :]
        return padded(np.vstack([rolled[:1], still_to_come]), 1 + self.longest), emptied

    def net_demand(self, stock: Matrix, demand: Cube, items: Indices | slice) -> Matrix:
        """Return the demand that is left for an order to meet in the period of its arrival.

        ``demand`` is that of these ``items``, by item, period and path. The result is by item and
        path, and is below 0 where the stock would suffice without the order.
        """
        own = np.ascontiguousarray(padded(stock[:, items], self.longest + 2))
        return _net_demand(own, demand, self.lead_times[items].copy(), self.least, self.most)


def available(stock: Matrix) -> Vector:
    """Return what is there for the next sample: what is on hand, and what arrives before it."""
    return stock[:2].sum(axis=0)


def padded(stock: Matrix, rows: int) -> Matrix:
    """Return a copy with at least so many rows."""
    return np.vstack([stock, np.zeros((max(0, rows - len(stock)), stock.shape[1]))])


@kernel
def _roll(stock: Matrix, rows: Matrix, least: float, most: float, is_oversold: Mask) -> Flags:
    """Take the rows out of what is on hand, in place, and return the cells that emptied it."""
    emptied = np.zeros(rows.shape, np.bool_)
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            arriving = stock[k + 1, i] if k + 1 < len(stock) else 0.0
            there = stock[0, i] + arriving
            surplus = there - rows[k, i]
            rounding = 1e-9 * abs(there)
            is_oversold[i] |= surplus < -rounding
            emptied[k, i] = surplus <= rounding and not is_oversold[i]
            stock[0, i] = left_after(there, rows[k, i], least, most)
    return emptied


@kernel
def _net_demand(
    stock: Matrix, demand: Cube, lead_times: Indices, least: float, most: float
) -> Matrix:
    """Run each item's stock through its lead time on each path, and take it off the next demand."""
    items, _, paths = demand.shape
    net, left = np.empty((items, paths)), np.empty(paths)
    for i in range(items):
        lead = lead_times[i]
        left[:] = stock[0, i]
        for period in range(lead):
            arriving = stock[period + 1, i]
            for k in range(paths):
                left[k] = left_after(left[k] + arriving, demand[i, period, k], least, most)
        arriving = stock[lead + 1, i]
        for k in range(paths):
            net[i, k] = demand[i, lead, k] - (left[k] + arriving)
    return net
