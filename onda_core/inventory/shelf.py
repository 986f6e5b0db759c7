"""A shop's stock as the audit and the replay carry it: by age, and with deliveries that run late.

The loop knows a state as one matrix. Under plain terms that is a stock, as ``motion`` describes it.
Under any others, the other fields of a ``Shelf`` are stacked on top of the stock.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.inventory.motion import (
    DUE,
    LATE_BY,
    NONE_POSTPONED,
    QUANTITY,
    WHICH,
    available,
    padded,
)
from onda_core.inventory.terms import OrderTerms

_AGES, _CLOCK, _POSTPONED, _CHARGES, _ENDS, _HEADER = range(6)
"""The first rows of a packed shelf, and their number."""


class Shelf(NamedTuple):
    """A shop's stock, with all else that its coming costs depend on."""

    stock: Matrix
    expiries: Matrix
    postponed: Matrix
    """The deliveries in ``stock`` that are late already, with the columns that ``motion`` names."""
    clock: int
    """The samples so far, which seed the draws of what is late."""
    charges: Vector
    """Each item's fixed costs of orders that have been placed since the last sample."""
    ends: Indices
    """The samples that pass, from when it was decided, before the order after this can arrive."""


class Shelves:
    """Moves a ``Shelf`` under the terms, and says what that costs."""

    def __init__(self, terms: OrderTerms, holding: Vector, shortage: Vector, seed: int) -> None:
        self.terms, self._motion = terms, terms.motion
        self._holding, self._shortage, self._seed = holding, shortage, seed

    def repeated(self, count: int) -> "Shelves":
        """Return the shelves of so many copies of the shop, side by side and with like delays."""
        holding, shortage = np.tile(self._holding, count), np.tile(self._shortage, count)
        return Shelves(self.terms.repeated(count), holding, shortage, self._seed)

    def new(
        self,
        stock: Matrix,
        expiries: Matrix | None = None,
        clock: int = 0,
        postponed: Matrix = NONE_POSTPONED,
    ) -> Shelf:
        """Return a shelf with this stock. Without ``expiries``, the stock is as a first count's."""
        items = stock.shape[1]
        if expiries is None:
            nothing = np.zeros((self._motion.ages, items))
            expiries = self._motion.counted(stock[0], np.zeros(items), nothing)
        return Shelf(
            stock, expiries, postponed, clock, np.zeros(items), self._motion.lead_times + 1
        )

    def packed(self, shelf: Shelf) -> Matrix:
        """Return the shelf as one matrix."""
        if self.terms.is_plain:
            return shelf.stock
        items = shelf.stock.shape[1]
        header = np.empty((_HEADER, items))
        header[_AGES], header[_CLOCK] = len(shelf.expiries), shelf.clock
        header[_POSTPONED] = shelf.postponed.size
        header[_CHARGES], header[_ENDS] = shelf.charges, shelf.ends
        postponed = np.pad(shelf.postponed.ravel(), (0, -shelf.postponed.size % items))
        return np.vstack([header, postponed.reshape(-1, items), shelf.expiries, shelf.stock])

    def unpacked(self, state: Matrix) -> Shelf:
        """Return the shelf that was ``packed`` into this matrix. Its arrays are views."""
        if self.terms.is_plain:
            return self.new(state, state[:0])
        ages, clock, numbers = map(int, state[:_CHARGES, 0])
        rows = -(-numbers // state.shape[1])
        postponed, expiries, stock = np.split(state[_HEADER:], [rows, rows + ages])
        postponed = postponed.ravel()[:numbers].reshape(-1, NONE_POSTPONED.shape[1])
        ends = state[_ENDS].astype(np.int64)
        return Shelf(stock, expiries, postponed, clock, state[_CHARGES], ends)

    def shortened(self, shelf: Shelf, samples: int) -> Shelf:
        """Return the shelf without what cannot bear on so many coming samples."""
        expiries = shelf.expiries
        if len(expiries) > samples + 1:
            expiries = np.vstack([expiries[:samples], expiries[samples:].sum(axis=0)])
        postponed = shelf.postponed[shelf.postponed[:, DUE] < samples]
        return shelf._replace(
            stock=shelf.stock[: samples + 1], expiries=expiries, postponed=postponed
        )

    def with_order(self, shelf: Shelf, order: Vector) -> Shelf:
        """Return the shelf with this order on its way, and its fixed costs charged."""
        stock = self._motion.with_order(shelf.stock, order)
        if self.terms.is_plain:
            return shelf._replace(stock=stock)
        return shelf._replace(stock=stock, charges=shelf.charges + self.terms.fixed_costs(order))

    def supply(self, shelf: Shelf) -> Vector:
        """Return what is really there for the next sample."""
        return available(shelf.stock) - self._totals(shelf, self._held_back(shelf))

    def after(self, shelf: Shelf, demand: Vector) -> tuple[Shelf, Vector]:
        """Return the shelf after one sample, and each item's cost in it, charges apart."""
        held_back, (on_hand, due) = self._held_back(shelf), padded(shelf.stock[:2], 2)
        missing = self._totals(shelf, held_back)
        arriving = (due - missing).clip(0)
        sold = self._motion.sell(on_hand, shelf.expiries, arriving[None], demand[None])
        surplus = on_hand + arriving - demand
        costs = self._holding * (surplus.clip(0) - sold.expired) + self.terms.waste * sold.expired
        costs += self._shortage * (-surplus).clip(0)

        stock = padded(np.vstack([sold.on_hand, shelf.stock[2:]]), 1 + self._motion.longest)
        postponed = shelf.postponed
        if self.terms.latest:  # a buyer expects whatever has not come for the next sample
            stock = padded(stock, 2)
            stock[1] += missing
            postponed = np.vstack([postponed[postponed[:, DUE] > 0], held_back])
            postponed[:, DUE] = (postponed[:, DUE] - 1).clip(0)
            postponed[len(postponed) - len(held_back) :, LATE_BY] += 1
        no_charges = np.zeros(len(demand))
        return Shelf(
            stock, sold.expiries, postponed, shelf.clock + 1, no_charges, shelf.ends
        ), costs

    def _held_back(self, shelf: Shelf) -> Matrix:
        """Return the deliveries that are due before the next sample, and do not come."""
        terms = self.terms
        if not terms.latest:
            return NONE_POSTPONED
        again = shelf.postponed[shelf.postponed[:, DUE] == 0]
        first_due = padded(shelf.stock[:2], 2)[1] - self._totals(shelf, again)
        items = np.flatnonzero(first_due > 1e-9 * np.abs(shelf.stock).max(axis=0))
        due = np.vstack([again, np.column_stack([items, 0 * items, 0 * items, first_due[items]])])

        items, late_by = (
            due[:, WHICH].astype(int),
            due[:, LATE_BY].astype(int).clip(0, terms.latest),
        )
        shape = len(terms.suppliers.names) + 1, terms.latest + 1
        draws = np.random.default_rng([self._seed, shelf.clock]).random(shape)
        comes = terms.residual_chances[terms.late_kinds[items], late_by, 0]
        return due[draws[terms.suppliers.of_items[items], late_by] >= comes]

    @staticmethod
    def _totals(shelf: Shelf, deliveries: Matrix) -> Vector:
        items = deliveries[:, WHICH].astype(int)
        return np.bincount(items, deliveries[:, QUANTITY], shelf.stock.shape[1]).astype(float)
