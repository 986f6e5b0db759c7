"""How a shop's shelves move under an order and a sample, and what the order really costs.

This is the half of a stock's dynamics that the audit and the replay use, on states of their own.
"""

import numpy as np

from onda_core.arrays import Mask, Matrix, Vector
from onda_core.dynamics.base import Dynamics
from onda_core.inventory.motion import available, padded
from onda_core.inventory.shelf import Shelves
from onda_core.inventory.terms import OrderTerms
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.problem import Problem


class Shop(Dynamics):
    """A state that is a packed ``Shelf``. Late deliveries are drawn from the seed."""

    moves_with_samples = True
    is_by_column = True

    def __init__(
        self, problem: Problem, costs: Newsvendor, terms: OrderTerms, are_sales: bool
    ) -> None:
        """If the samples ``are_sales``, one that empties the stock hides some of the demand."""
        self.terms, self._motion, self._are_sales = terms, terms.motion, are_sales
        self.shelves = Shelves(terms, costs.holding, costs.shortage, problem.settings.seed)
        super().__init__(problem.cost, self.starting_with(terms.motion.empty()))
        self.delay = terms.served - 1
        self.is_simulated = not terms.is_plain

    def starting_with(self, stated: Matrix) -> Matrix:
        stock = padded(stated, 1 + self._motion.longest)
        return self.shelves.packed(self.shelves.new(stock))

    def after_decision(self, state: Matrix | None, decision: Vector) -> Matrix:
        """Place the order; under ``review``, only once in so many samples."""
        assert state is not None
        shelf = self.shelves.unpacked(state)
        order = decision * (shelf.clock % self.terms.reviews == 0)
        return self.shelves.packed(self.shelves.with_order(shelf, order))

    def after_samples(self, state: Matrix, samples: Matrix) -> Matrix:
        shelf = self.shelves.unpacked(state)
        for demand in samples:
            shelf, _ = self.shelves.after(shelf, demand)
        return self.shelves.packed(shelf)

    def costs(self, state: Matrix | None, x: Vector, samples: Matrix) -> Vector:
        """Return what the whole shop would pay in the next sample, with the fees just charged."""
        assert state is not None
        shelf = self.shelves.unpacked(state)
        costs = [self.shelves.after(shelf, demand)[1].sum() for demand in samples]
        return np.array(costs) + shelf.charges.sum()

    def score(
        self, state: Matrix, x: Vector, age: int, sample: Vector, sold_out: Mask
    ) -> tuple[float, Matrix]:
        """Score each item in the samples that its own order serves.

        An item that sold out is taken to have sold all that there would have been with the order.
        """
        shelf, lead_times = self.shelves.unpacked(state), self._motion.lead_times
        stock = padded(shelf.stock, 2)
        stock[1] += x * (lead_times == age)  # the order changes nothing before it is due
        shelf = shelf._replace(stock=stock)
        demand = np.where(sold_out, np.maximum(sample, self.shelves.supply(shelf)), sample)
        later, costs = self.shelves.after(shelf, demand)

        costs *= (lead_times <= age) & (age < shelf.ends)
        if age == 0 and self.is_simulated:
            costs += self.terms.fixed_costs(x)
        later = self.shelves.shortened(later, self.delay - age)
        return float((costs / (shelf.ends - lead_times)).sum()), self.shelves.packed(later)

    def net_demand(
        self, state: Matrix, x: Vector, age: int, sample: Vector, sold_out: Mask
    ) -> Vector | None:
        arrives, there = self._motion.lead_times == age, available(state)
        demand = np.where(sold_out, np.maximum(sample, there + x * arrives), sample)
        return np.where(arrives, demand - there, np.nan)

    def supply(self, state: Matrix | None) -> Vector:
        assert state is not None
        return self.shelves.supply(self.shelves.unpacked(state))

    def recorded(self, state: Matrix | None, samples: Matrix) -> Matrix | None:
        return np.minimum(samples, self.supply(state)) if self._are_sales else None
