"""Laying out a stream's items for the simulator."""

from functools import lru_cache

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.inventory.motion import DUE, NONE_POSTPONED, WHICH, padded
from onda_core.inventory.schedule import DAYS, Schedule
from onda_core.inventory.shelf import Shelf
from onda_core.inventory.simulator import ITEM, Bench, Days, Delays, Items
from onda_core.inventory.terms import OrderTerms
from onda_core.model.feasible import FeasibleSet

_NO_DAYS = np.zeros((1, 1), np.int64)


def items_of(terms: OrderTerms, holding: Vector, shortage: Vector, feasible: FeasibleSet) -> Items:
    """Return all that is known of each item apart from its stock, its demand and the day."""
    motion, items = terms.motion, np.zeros(len(holding), ITEM)
    items["holding"], items["shortage"], items["waste"] = holding, shortage, terms.waste
    items["order_cost"], items["fill_rate"] = terms.order_costs, terms.fill_rates
    items["least_left"], items["most_left"] = motion.least, motion.most
    items["lower"], items["upper"] = feasible.lower, feasible.upper
    if feasible.whole:
        items["step"], items["least_order"] = feasible.whole.step, feasible.whole.least
    items["lead_time"], items["shelf_life"] = motion.lead_times, motion.shelf_lives
    items["latest"], items["late_kind"] = terms.latest_of_items, terms.late_kinds
    items["end"] = motion.lead_times + 1
    return items


class Benches:
    """Makes a ``Bench`` of any of the items, in one state of the shop."""

    def __init__(
        self, terms: OrderTerms, items: Items, shelf: Shelf, schedule: Schedule | None = None
    ) -> None:
        """A ``schedule`` is needed only for later orders."""
        self.terms, self.items, self.shelf = terms, items, shelf
        self._next_days = _NO_DAYS if schedule is None else _next_days(schedule)
        self._delays: dict[tuple[int, int], tuple[Delays, Delays]] = {}

    def of(self, columns: Indices | slice, demand: Cube) -> Bench:
        """Return the bench of these items, whose demand is by item, time and path."""
        _, periods, paths = demand.shape
        stock = padded(self.shelf.stock[: periods + 1, columns], periods + 1)
        expiries = self.shelf.expiries[:, columns]
        expiries = np.vstack([padded(expiries[:periods], periods), expiries[periods:].sum(axis=0)])
        if (periods, paths) not in self._delays:
            self._delays[periods, paths] = _delays(self.terms, periods, paths)
        delays, further_delays = self._delays[periods, paths]
        return Bench(
            self.items[columns].copy(),
            np.ascontiguousarray(stock.T),
            np.ascontiguousarray(expiries.T),
            demand,
            delays,
            self._postponed(columns, periods),
            further_delays,
            self._next_days,
        )

    def _postponed(self, columns: Indices | slice, periods: int) -> Matrix:
        postponed = self.shelf.postponed
        if not len(postponed):
            return NONE_POSTPONED
        places = np.full(len(self.items), -1)
        places[columns] = np.arange(len(places[columns]))
        own = postponed.copy()
        own[:, WHICH] = places[postponed[:, WHICH].astype(int)]
        return own[(own[:, WHICH] >= 0) & (own[:, DUE] < periods)]


def _next_days(schedule: Schedule) -> Days:
    table = np.zeros((len(schedule.calendars), DAYS), np.int64)
    for row, days in zip(table, schedule.calendars, strict=True):
        row[days[:-1]] = days[1:]
    return table


def _delays(terms: OrderTerms, periods: int, paths: int) -> tuple[Delays, Delays]:
    """Return a bench's ``delays`` and its ``further_delays``.

    All suppliers share the draws. That leaves the mean cost as it is, and only widens its spread.
    """
    kinds, size = terms.late.shape
    delays = np.zeros((kinds, periods, paths), np.int8)
    further = np.zeros((kinds, size, paths), np.int8)
    for kind, chances in enumerate(terms.residual_chances.cumsum(axis=2) if terms.latest else ()):
        for due in range(periods):
            delays[kind, due] = np.searchsorted(chances[0], _even_draws(size + due, paths), "right")
        for late_by in range(size):
            further[kind, late_by] = np.searchsorted(
                chances[late_by], _even_draws(late_by, paths), "right"
            )
    return delays, further


@lru_cache(512)
def _even_draws(seed: int, count: int) -> Vector:
    """Return evenly spaced numbers between 0 and 1, in an order that is the seed's own."""
    return (np.random.default_rng(seed).permutation(count) + 0.5) / count
