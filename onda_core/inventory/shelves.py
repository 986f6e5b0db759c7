"""How stock moves from one period to the next.

A *stock* is a matrix with a column for each item. Its first row is what is on hand, and each
further row what arrives before one of the coming samples.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, Vector


class Shelves(NamedTuple):
    lead_times: Indices
    """L"""
    least: float
    """That can be left after a period: 0, unless unmet demand is backordered."""
    most: float
    """0 if leftovers are lost."""

    @property
    def longest(self) -> int:
        return int(self.lead_times.max())

    def empty(self) -> Matrix:
        return np.zeros((1 + self.longest, len(self.lead_times)))

    def after(self, stock: Matrix, demand: Vector) -> Matrix:
        """The stock one period later: I ← I + a - d, as far as it carries over."""
        later = padded(stock, self.longest + 2)[1:]
        later[0] = np.clip(available(stock) - demand, self.least, self.most)
        return later

    def with_order(self, stock: Matrix, order: Vector) -> Matrix:
        placed = padded(stock, self.longest + 2)
        placed[self.lead_times + 1, np.arange(len(order))] += order
        return placed

    def net_demand(self, stock: Matrix, demand: Cube, items: Indices | slice) -> Matrix:
        """ν = d(L+1) - a(L+1) - I(L), from the demand of these items in each period and path."""
        stock, lead_times = padded(stock[:, items], self.longest + 2), self.lead_times[items]
        left, net = stock[0, :, None], np.empty(demand[:, 0].shape)
        for period in range(lead_times.max() + 1):
            surplus = left + stock[period + 1, :, None] - demand[:, period]
            np.negative(surplus, out=net, where=(lead_times == period)[:, None])
            left = np.clip(surplus, self.least, self.most)
        return net


def available(stock: Matrix) -> Vector:
    """For the next sample."""
    return stock[:2].sum(axis=0)


def padded(stock: Matrix, rows: int) -> Matrix:
    """A copy with at least so many rows."""
    return np.vstack([stock, np.zeros((max(0, rows - len(stock)), stock.shape[1]))])
