"""One period's orders: how they are chosen by simulation, what they will cost, and why."""

import math
from collections.abc import Generator, Iterator
from typing import Any, cast

import numpy as np

from onda_core.arrays import Cube, Indices, Mask, Matrix, Vector
from onda_core.dynamics import stock_notes
from onda_core.dynamics.base import Fitted
from onda_core.dynamics.scenarios import Columns, Scenarios
from onda_core.errors import DecisionError
from onda_core.inventory import explanation, served
from onda_core.inventory.benches import Benches
from onda_core.inventory.planning.planner import Demand, Planner
from onda_core.inventory.schedule import Schedule
from onda_core.inventory.shelf import Shelf
from onda_core.inventory.simulator import Items
from onda_core.inventory.terms import OrderTerms
from onda_core.inventory.timetable import Timetable
from onda_core.model.problem import Problem
from onda_core.names import Names
from onda_core.solvers.method import Bounds


class Buyer:
    """Works on one state of the shop, under one day's schedule."""

    def __init__(self, terms: OrderTerms, items: Items, shelf: Shelf, schedule: Schedule) -> None:
        self._terms, self._shelf, self._schedule = terms, shelf, schedule
        self._items = items = items.copy()
        items["end"] = items["lead_time"] + schedule.next_days
        for side in ("lower", "upper"):
            items[side][~schedule.is_open] = 0.0
        self._benches = Benches(terms, items, shelf)
        self._planner: Planner | None = None
        self._charged: tuple[Vector, Vector] | None = None
        self.chosen = np.zeros(len(items))
        """The order that was chosen last."""
        self._is_starved = np.zeros(len(items), bool)
        self.mean_costs = np.zeros(len(items))
        """Each item's mean cost for a sample, under the order that was simulated last."""

    def choose(
        self,
        problem: Problem,
        scenarios: Scenarios,
        trials: Vector,
        launched: Vector,
        placed: Vector,
    ) -> Generator[None, None, Bounds]:
        """Choose the orders in short steps.

        ``trials`` has the least order of each new item. An item that was ``launched`` lately is
        planned on that much demand in each sample. So much has been ``placed`` today already.
        """

        def paths(chosen: Indices, periods: int) -> Iterator[tuple[Indices, Cube]]:
            for columns, demand in scenarios.long(chosen, periods):
                is_launched = launched[columns] > 0
                demand[is_launched] = launched[columns][is_launched, None, None]
                yield columns, demand

        rates, deviations = scenarios.moments()
        demand = Demand(np.maximum(rates, launched), deviations, paths)
        items = self._items.copy()
        items["lower"], items["upper"] = problem.feasible.lower, problem.feasible.upper
        items["step"][self._are_counted(scenarios)] = 1.0
        planner = Planner(self._terms, items, self._shelf, self._schedule, demand, problem)
        bounds = yield from planner.choose(trials, placed)
        self._planner, self.chosen = planner, bounds.x
        has_nothing = (self._shelf.stock.sum(axis=0) <= 0) & (bounds.x == 0) & (items["upper"] > 0)
        has_lots = np.maximum(self._items["step"], items["least_order"]) > 1
        has_fee = self._terms.suppliers.for_items(self._terms.suppliers.totals(bounds.x) == 0) > 0
        has_hurdle = has_lots | (items["order_cost"] > 0) | (has_fee & (planner.wanted > 0))
        self._is_starved = has_nothing & has_hurdle & (rates > 0) & problem.allows(planner.wanted)
        self._is_starved &= items["fill_rate"] == 0  # which gets its order in its turn
        return bounds

    def _are_counted(self, scenarios: Scenarios) -> Mask:
        """Return the items without a pack whose numbers are all whole, as their order should be."""
        items, stock = self._items, self._shelf.stock
        numbers = np.vstack([stock, items["lower"], items["upper"], items["least_order"]])
        return (
            (items["step"] == 0) & scenarios.are_whole() & (numbers == np.rint(numbers)).all(axis=0)
        )

    def regret(self, order: Vector) -> float:
        """Return how much more an order costs in the long run than the chosen one, if that is
        known.

        A fill rate and a supplier's terms are met by other means than comparing such costs.
        """
        if np.array_equal(order, self.chosen):
            return 0.0
        terms = self._terms
        if self._planner is None or terms.fill_rates.any() or len(terms.suppliers.with_terms):
            return math.inf
        return max(0.0, self._planner.excess_cost(order, self.chosen))

    def check(self, order: Vector) -> None:
        """Raise ``DecisionError`` if an order to some supplier is below its minimum."""
        suppliers = self._terms.suppliers
        values = suppliers.totals(order * self._terms.prices)
        is_short = (suppliers.totals(order) > 0) & (values < suppliers.minimums * (1 - 1e-7))
        for place in np.flatnonzero(is_short).tolist():
            raise DecisionError(
                f"the decision is infeasible: the order to {suppliers.names[place]!r:.80} is worth "
                f"{values[place]:.10g}, and its minimum is {suppliers.minimums[place]:.10g}"
            )

    def atoms(self, order: Vector, paths: Cube, columns: Columns) -> Matrix:
        """Return the net demand at which one sample would cost what each path does on average.

        The cost that is meant is the certified one, whose holding includes the waste.
        """
        bench, own = self._benches.of(columns, paths), order[columns]
        items = bench.items
        totals = served.served_costs(bench, own) + self._fixed_costs(order)[columns, None]
        costs = totals / (items["end"] - items["lead_time"])[:, None]
        self.mean_costs[columns] = costs.mean(axis=1)
        # It lies on the steeper side of the order, where the ball's worst case would move it.
        excess = items["holding"] + items["waste"]
        slopes = np.where(items["shortage"] >= excess, items["shortage"], -excess)
        return cast(Matrix, own[:, None] + costs / slopes[:, None])

    def _fixed_costs(self, order: Vector) -> Vector:
        """Return the order's fixed costs, which are worked out once for all its columns."""
        if self._charged is None or self._charged[0] is not order:
            self._charged = order, self._terms.fixed_costs(order)
        return self._charged[1]

    def fitted(self, scenarios: Scenarios, periods: int) -> Iterator[Fitted]:
        """Yield newsvendors whose quantiles are fitted to the paths about as the orders are."""
        if not self._schedule.is_open.any():
            return
        for columns, paths in scenarios.own(periods):
            bench = self._benches.of(columns, paths)
            items, is_open = bench.items, self._schedule.is_open[columns]
            windows = items["end"] - items["lead_time"]
            holding, shortage = (
                items["holding"] + items["waste"] / windows,
                items["shortage"] / windows,
            )
            yield Fitted(served.net_demand(bench)[is_open], holding[is_open], shortage[is_open])

    def explain(
        self,
        order: Vector,
        scenarios: Scenarios,
        timetable: Timetable,
        names: Names,
        item: int | None,
    ) -> dict[str, Any]:
        """Return the figures behind each item's order, and the projection of one ``item``."""
        periods = self._terms.served
        paths = scenarios.own(periods)
        plan: dict[str, Any] = {
            "items": explanation.lines_of_plan(self._benches, paths, order, timetable, names)
        }
        if item is not None:
            own = slice(item, item + 1)
            bench = self._benches.of(own, scenarios.own_of(own, periods))
            plan |= explanation.projection(bench, order[own], timetable)
        return plan

    def notes(self, names: Names) -> list[str]:
        """Return notes on items that get less than they need."""
        planner, suppliers = self._planner, self._terms.suppliers.names
        if planner is None:
            return []
        notes = [stock_notes.UNREACHABLE.format(suppliers[k]) for k in planner.unreachable]
        notes += [stock_notes.RULED_OUT.format(suppliers[k]) for k in planner.ruled_out]
        if self._is_starved.any() and not notes:
            notes.append(
                stock_notes.NOT_WORTH_IT.format(stock_notes.named(self._is_starved, names))
            )
        if (is_capped := planner.best_fill_rates < self._terms.fill_rates).any():
            notes.append(stock_notes.RATE_OUT_OF_REACH.format(stock_notes.named(is_capped, names)))
        return notes
