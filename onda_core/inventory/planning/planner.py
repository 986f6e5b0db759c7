"""One period's choice of all orders, in the three steps that the package describes."""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Indices, Mask, Matrix, Vector
from onda_core.inventory.benches import Benches
from onda_core.inventory.planning.curves import Curves, curves_around
from onda_core.inventory.planning.fill_rate import BEST_RATE, ORDER, SHORTAGE, orders_for_fill_rates
from onda_core.inventory.planning.minimum import topped_up
from onda_core.inventory.planning.policy import LONGEST_SUPPLY
from onda_core.inventory.planning.rollout import best_orders, long_run_costs
from onda_core.inventory.planning.sharing import Sharing
from onda_core.inventory.planning.suppliers import Stakes, cycle_strides, stakes_of
from onda_core.inventory.schedule import Schedule
from onda_core.inventory.shelf import Shelf
from onda_core.inventory.simulator import Bench, Items, shelf_lives_of
from onda_core.inventory.terms import OrderTerms
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds

_FURTHEST = 42
"""A simulation is made longer to see a lot sold, or a unit expire, by at most so many samples."""
_LOTS_SEEN = 3
_LONG_WINDOW = 4
"""After a window of so many samples, one later order is enough to show what an order leaves."""
_GLUT = 3.0
"""Demand is not expected to exceed its mean by more than so many deviations."""
_REACH = 3.0
"""Curves are simulated to so many times the days of demand that a rule may force on all items."""


class Demand(NamedTuple):
    """What is known of the coming demand."""

    rates: Vector
    """Each item's mean demand in one sample."""
    deviations: Vector
    """The standard deviation of that demand."""
    paths: Callable[[Indices, int], Iterator[tuple[Indices, Cube]]]
    """Yields some of the given items at a time, with their demand over so many samples."""


class Planner:
    """Chooses the orders of one period. ``problem`` has the rules as they are in that period."""

    def __init__(
        self,
        terms: OrderTerms,
        items: Items,
        shelf: Shelf,
        schedule: Schedule,
        demand: Demand,
        problem: Problem,
    ) -> None:
        self._terms, self._demand, self._problem = terms, demand, problem
        self._is_open, self._gaps = schedule.is_open, schedule.next_days
        self._positions = shelf.stock.sum(axis=0)
        self._items = items = items.copy()
        self._has_shortage_costs = terms.suppliers.totals(items["shortage"]) > 0
        items["rate"] = demand.rates.clip(0)
        if len(terms.suppliers.with_terms):
            strides = cycle_strides(terms, items, demand.deviations, schedule.mean_gaps())
            schedule = schedule.thinned(strides)
        items["calendar"], items["end"] = schedule.of_items, items["lead_time"] + schedule.next_days
        items["periods"] = items["lead_time"] + _days_simulated(items, schedule)
        self._benches = Benches(terms, items, shelf, schedule)
        self.wanted = np.zeros(len(items))
        """Each item's best order, were it alone."""
        self.unreachable: list[int] = []
        """The suppliers whose minimum the items' bounds do not allow."""
        self.ruled_out: list[int] = []
        """The suppliers that were due an order, whose minimum the shared rules do not allow."""
        self.best_fill_rates = np.ones(len(items))
        """The most of each item's demand that can be met, where that is below its aim."""

    def choose(self, trials: Vector, placed: Vector) -> Generator[None, None, Bounds]:
        """Return the orders, with bounds whose gap is what a solver has left open.

        An item's order is its entry of ``trials`` at least, if its supplier gets an order. So much
        has been ``placed`` today already.
        """
        yield from self._choose_alone()
        self.wanted = np.maximum(self.wanted, trials * self._is_open)
        order = self.wanted.copy()
        if len(self._terms.suppliers.with_terms):
            yield from self._choose_suppliers(order, placed)
        problem = self._problem
        if problem.allows(order) and not problem.limits:
            return Bounds(order, 0.0, 0.0, 0.0, 0.0, 1.0)
        everyone = np.arange(len(order))
        curves = self._curves(everyone, self._days_forced(order))
        yield None
        sharing = Sharing(problem, self._terms, curves, order)
        bounds = yield from sharing.solve()
        self.ruled_out = sharing.ruled_out
        return bounds

    def excess_cost(self, order: Vector, chosen: Vector) -> float:
        """Return how much more an order costs in the long run than the one that was chosen."""
        changed = np.flatnonzero(order != chosen)
        both = np.column_stack([order, chosen])
        costs = self._long_run_costs(changed, both[changed])
        fixed = self._terms.fixed_costs(order) - self._terms.fixed_costs(chosen)
        return float((costs[:, 0] - costs[:, 1]).sum() + fixed.sum())

    def _each_bench(self, chosen: Indices) -> Iterator[tuple[Indices, Bench]]:
        """Yield these items a few at a time, with those that are simulated equally far together."""
        periods = self._items["periods"][chosen]
        for length in np.unique(periods).tolist():
            for columns, demand in self._demand.paths(chosen[periods == length], length):
                yield columns, self._benches.of(columns, demand)

    # Each item alone

    def _choose_alone(self) -> Iterator[None]:
        items, may_order = self._items, self._is_open & (self._items["upper"] > 0)
        has_share = items["fill_rate"] > 0
        for columns, bench in self._each_bench(np.flatnonzero(may_order & (items["shortage"] > 0))):
            self.wanted[columns] = best_orders(bench)
            yield None
        for columns, bench in self._each_bench(np.flatnonzero(may_order & has_share)):
            found = orders_for_fill_rates(bench)
            self.wanted[columns] = np.maximum(self.wanted[columns], found[ORDER])
            items["shortage"][columns] = np.maximum(items["shortage"][columns], found[SHORTAGE])
            self.best_fill_rates[columns] = found[BEST_RATE]
            yield None
        self.wanted = np.maximum(self.wanted, items["lower"] * self._is_open)

    # Each supplier

    def _choose_suppliers(self, order: Vector, placed: Vector) -> Iterator[None]:
        """Set each supplier's part of the order to 0, or raise it to the minimum."""
        terms, suppliers, items = self._terms, self._terms.suppliers, self._items
        is_at_stake = np.isin(suppliers.of_items, suppliers.with_terms) & (order > 0)
        stakes = Stakes(*np.zeros((3, len(order))))
        for columns, bench in self._each_bench(np.flatnonzero(is_at_stake)):
            found = stakes_of(bench, terms, order[columns], self._gaps[columns])
            for whole, part in zip(stakes, found, strict=True):
                whole[columns] = part
            yield None
        windows = items["end"] - items["lead_time"]
        ordering = suppliers.totals(stakes.ordering + terms.fixed_costs(order) / windows)
        waiting = suppliers.totals(stakes.waiting)
        # While more stock would only cost more to hold, it is too early, however dear waiting is.
        is_running_low = suppliers.totals(stakes.better_stocked) < waiting
        savings = np.where(is_running_low & self._has_shortage_costs, waiting - ordering, 0.0)
        savings[self._are_due(order)] = np.inf
        # What is left over from rounding today's order must not call for a second one.
        savings[suppliers.totals(order * (order >= placed / 2)) == 0] = 0.0

        for place in suppliers.with_terms.tolist():
            own = np.flatnonzero((suppliers.of_items == place) & self._is_open)
            if savings[place] > 0:
                order[own] = self._at_least_minimum(place, own, savings[place] * windows[own].min())
                yield None
            else:
                order[own] = 0.0

    def _are_due(self, order: Vector) -> Mask:
        """Return the suppliers that must get an order: for a lower bound, or for fill rates.

        Those are planned for the cycle, so they are met by ordering once its sales have gone.
        """
        suppliers, items = self._terms.suppliers, self._items
        cycles = items["end"] - items["lead_time"]
        # An item with far too much stock must not hold the others back until that has gone.
        has_share = (items["fill_rate"] > 0) & self._is_open & ((order > 0) | ~self._have_a_glut())
        in_date = np.minimum(cycles, shelf_lives_of(items))
        in_date[items["most_left"] == 0] = 1
        sold = in_date * np.where(items["least_left"] < 0, 1, items["fill_rate"])
        days = np.where(cycles > self._gaps, (sold - self._gaps / 2).clip(0), 0)
        is_full = (order > 0) & (order >= items["upper"])
        beyond = np.where(is_full, items["rate"], order - days * items["rate"])
        is_used_up = suppliers.totals(np.where(has_share, beyond, 0.0)) > 0
        return is_used_up | (suppliers.totals(items["lower"] * self._is_open) > 0)

    def _have_a_glut(self) -> Mask:
        """Return the items that have more than a lot beyond what two cycles could take."""
        items = self._items
        samples = 2 * items["end"] - items["lead_time"]
        most = items["rate"] * samples + _GLUT * self._demand.deviations * np.sqrt(samples)
        return np.greater(self._positions, most + _lots(items))

    def _at_least_minimum(self, supplier: int, own: Indices, savings: float) -> Vector:
        """Return the supplier's order; or 0 if reaching its minimum costs more than ``savings``."""
        wanted, prices = self.wanted[own], self._terms.prices[own]
        minimum = self._terms.suppliers.minimums[supplier]
        lacking = minimum - prices @ wanted
        if lacking <= 0:
            return wanted
        value_of_a_day = prices @ self._items["rate"][own]
        curves = self._curves(own, lacking / value_of_a_day if value_of_a_day else 1.0)
        order = topped_up(self._items[own], curves, wanted, prices, minimum)
        if order is None:
            self.unreachable.append(supplier)
        if order is None or curves.costs_between(wanted, order).sum() > savings:
            return 0 * wanted
        return order

    # Curves

    def _curves(self, chosen: Indices, days: float) -> Curves:
        """Return the curves of these items, of which so many days' demand may be forced on all."""
        items = self._items[chosen]
        usual = items["rate"] * (items["end"] - items["lead_time"])
        reach = _REACH * items["rate"] * days + usual + 2 * _lots(items)
        reach = np.where(reach > 0, reach, max(reach.max(), 1.0))

        def costs_of(orders: Matrix) -> Matrix:
            costs, is_open = np.zeros(orders.shape), self._is_open[chosen]
            costs[is_open] = self._long_run_costs(chosen[is_open], orders[is_open])
            return costs

        return curves_around(items, self.wanted[chosen], reach, costs_of)

    def _long_run_costs(self, chosen: Indices, orders: Matrix) -> Matrix:
        """Return the costs of a row of orders for each of these items, which must be ascending."""
        costs = np.zeros(orders.shape)
        for columns, bench in self._each_bench(chosen):
            rows = np.searchsorted(chosen, columns)
            costs[rows] = long_run_costs(bench, np.ascontiguousarray(orders[rows]))
        return costs

    def _days_forced(self, order: Vector) -> float:
        """Return the most days of demand that a rule needs its items to add to this order."""
        (rows, lower, upper), size = self._problem.feasible.limits, len(order)
        used, rates = rows @ order, self._items["rate"] * self._is_open
        days = [0.0]
        for lacking, uses in ((lower[size:] - used, rows), (used - upper[size:], -rows)):
            of_a_day = uses.clip(0) @ rates
            is_forcing: Mask = (lacking > 0) & (of_a_day > 0)
            days += (lacking[is_forcing] / of_a_day[is_forcing]).tolist()
        return max(days)


def _lots(items: Items) -> Vector:
    """Return the least that each item is ordered in: its pack, least order or economic lot."""
    return np.maximum(np.maximum(items["step"], items["least_order"]), _economic_lots(items))


def _economic_lots(items: Items) -> Vector:
    """Return the lots that balance each item's fixed cost against its holding."""
    holding = np.where(items["holding"] > 0, items["holding"], 1e-100)
    lots = np.sqrt(2 * items["order_cost"] * items["rate"] / holding)
    return np.minimum(lots, LONGEST_SUPPLY * items["rate"])


def _days_simulated(items: Items, schedule: Schedule) -> Indices:
    """Return for each item the order day whose delivery ends its simulation."""
    windows, rates = schedule.next_days, np.maximum(items["rate"], 1e-9)
    lives = shelf_lives_of(items)
    economic = np.minimum(_economic_lots(items) / rates, lives)
    packed = np.maximum(items["step"], items["least_order"]) / rates
    # The size of a lot shifts all later ones, and it takes a few of them for that to even out.
    lasts = np.maximum(
        _LOTS_SEEN * economic * (economic > windows), packed * (packed > 2 * windows)
    )
    # Lengths are rounded up to weeks, so that many items can be simulated together.
    lasts = 7 * np.ceil(np.minimum(lasts, _FURTHEST) / 7)
    expiry = np.where(lives <= _FURTHEST, lives + items["lead_time"] + 1, 0)
    needed = np.max([windows + items["latest"] + 1, expiry, lasts], axis=0)

    later_orders = np.where((windows >= _LONG_WINDOW) & (items["lead_time"] < windows), 1, 2)
    days = np.zeros(len(items), np.int64)
    for place, calendar in enumerate(schedule.calendars):
        own = schedule.of_items == place
        last = np.maximum(np.searchsorted(calendar, needed[own]), later_orders[own] + 1)
        days[own] = calendar[np.minimum(last, len(calendar) - 1)]
    return days
