"""How stock moves from one period to the next. Every other module goes through this one.

A *stock* is a matrix with a column for each item. Its first row is what is on hand, and each
further row is what arrives before one of the coming samples.

The oldest unit is sold first, so what is on hand is always the newest of what has come. It is
therefore enough to know when those arrivals expire, whether they have been sold or not. Row k of a
matrix of *expiries* has the arrivals that can be sold in k + 1 more samples. No more can stay on
the shelf than is *in date*, and the rest of a period's surplus is waste.

A delivery that has been put off is less likely to be much later still. A matrix of the *postponed*
has a row for each, with its item, the samples until it is due, the samples by which it is late
already, and its quantity.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.kernel import inline, kernel

WHICH, DUE, LATE_BY, QUANTITY = range(4)
"""The columns of a matrix of the postponed."""
NONE_POSTPONED = np.zeros((0, 4))


@inline
def left_after(there: float, demand: float, least: float, most: float) -> float:
    """Return what one item carries into the next period, having had so much ``there``."""
    return min(max(there - demand, least), most)


class Sold(NamedTuple):
    """What some rows of sales have done to the goods on hand."""

    on_hand: Vector
    expiries: Matrix
    supply: Matrix
    """What there was for each cell."""
    expired: Vector
    """The units of each item that were thrown away."""


class StockMotion(NamedTuple):
    """The lead times, and what becomes of leftovers and of unmet demand."""

    lead_times: Indices
    """For each item, the samples that pass before an order arrives (L in docs/method.md)."""
    least: float
    """The least that a period can leave: 0, unless unmet demand is backordered."""
    most: float
    """The most that a period can leave: infinite, unless leftovers are lost."""
    shelf_lives: Indices
    """Each item's shelf life: the number of samples in which a unit can be sold; 0 if it keeps."""

    @property
    def longest(self) -> int:
        """The longest lead time."""
        return int(self.lead_times.max())

    @property
    def ages(self) -> int:
        """The rows of a whole matrix of expiries."""
        return int(self.shelf_lives.max())

    def empty(self) -> Matrix:
        """Return the stock with nothing on hand and nothing on its way."""
        return np.zeros((1 + self.longest, len(self.lead_times)))

    def with_order(self, stock: Matrix, order: Vector) -> Matrix:
        """Return the stock with this order among its arrivals."""
        placed = padded(stock, self.longest + 2)
        placed[self.lead_times + 1, np.arange(len(order))] += order
        return placed

    def sell(
        self,
        on_hand: Vector,
        expiries: Matrix,
        arrivals: Matrix,
        sales: Matrix,
    ) -> Sold:
        """Take these rows of sales out of the goods. A row of ``arrivals`` comes before each."""
        left, dates = np.array(on_hand, float), np.array(expiries, float, order="C")
        expired, lives = np.zeros(len(left)), np.minimum(self.shelf_lives, len(dates))
        supply = _roll(
            left,
            dates,
            lives,
            np.require(arrivals, float, ["C", "W"]),
            np.require(sales, float, ["C", "W"]),
            self.least,
            self.most,
            expired,
        )
        return Sold(left, dates, supply, expired)

    def counted(self, count: Vector, on_hand: Vector, expiries: Matrix) -> Matrix:
        """Return the expiries after a count, where so much was thought to be ``on_hand``.

        Units that are missing were the oldest. Further ones came just before the last sample.
        """
        if not len(expiries):
            return expiries
        newer = expiries[::-1].cumsum(axis=0)[::-1] - expiries
        kept = np.clip(np.minimum(count, on_hand) - newer, 0, expiries)
        perishable = np.flatnonzero(self.shelf_lives)
        further = (count - kept.sum(axis=0)).clip(0)
        kept[(self.shelf_lives[perishable] - 2).clip(0), perishable] += further[perishable]
        return kept

    def net_demand(self, stock: Matrix, demand: Cube, items: Indices | slice) -> Matrix:
        """Return the demand that is left for an order to meet in the period of its arrival.

        ``demand`` is that of these ``items``, by item, period and path. The result is by item and
        path, and is below 0 where the stock would suffice without the order. Nothing may expire.
        """
        own = np.ascontiguousarray(padded(stock[:, items], self.longest + 2))
        return _net_demand(own, demand, self.lead_times[items].copy(), self.least, self.most)


def available(stock: Matrix) -> Vector:
    """Return what is there for the next sample: what is on hand, and what arrives before it."""
    return stock[:2].sum(axis=0)


def padded(stock: Matrix, rows: int) -> Matrix:
    """Return a copy with at least so many rows."""
    return np.vstack([stock, np.zeros((max(0, rows - len(stock)), stock.shape[1]))])


@inline
def _grow_older(expiries: Matrix, item: int, life: int, arriving: float) -> float:
    """Move an item's expiries on by a sample, in place, and return what is then in date."""
    expiries[life - 1, item] += arriving
    in_date = 0.0
    for age in range(1, life):
        expiries[age - 1, item] = expiries[age, item]
        in_date += expiries[age, item]
    expiries[life - 1, item] = 0.0
    return in_date


@kernel
def _roll(
    on_hand: Vector,
    expiries: Matrix,
    lives: Indices,
    arrivals: Matrix,
    rows: Matrix,
    least: float,
    most: float,
    expired: Vector,
) -> Matrix:
    """Take the rows out of what is on hand, in place, and return what there was for each."""
    supply = np.empty(rows.shape)
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            arriving = arrivals[k, i] if k < len(arrivals) else 0.0
            there = on_hand[i] + arriving
            surplus = there - rows[k, i]
            supply[k, i] = there
            in_date = _grow_older(expiries, i, lives[i], arriving) if lives[i] else np.inf
            expired[i] += max(surplus - in_date, 0.0)
            on_hand[i] = left_after(there, rows[k, i], least, min(most, in_date))
    return supply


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
