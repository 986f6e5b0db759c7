"""The usual rule of a shop: order up to so many periods of the recent mean demand."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from app.reports.carried import Outcome, Served
from app.reports.walk import Outcomes
from onda_core.arrays import Flags, Matrix, Vector, chunks
from onda_core.certificate import Certificate
from onda_core.intake.batch import Batch
from onda_core.intake.clock import LocalClock
from onda_core.inventory.timetable import weekdays_of
from onda_core.loop import Loop
from onda_core.queries import stock_of

_SPANS = (4, 7, 14, 28, 56)
_ROUNDS = 4
"""The ever finer grids that are searched. For steady demand, a hundredth of a period counts."""


class Rule(NamedTuple):
    """One setting of the rule."""

    span: int
    """The rows that the mean is taken over."""
    spare: float
    """The periods that it covers beyond the lead time, and beyond the days without an order."""


class _Day(NamedTuple):
    """One row under some rules. Each array has a row for each rule, and a column for each item."""

    row: int
    orders: Matrix
    supply: Matrix
    costs: Matrix


def best_cover(
    onda: Loop, table: Batch, first: int, stock: Matrix | None, scored: list[int]
) -> Generator[None, None, tuple[Rule, Outcomes]]:
    """Find the rule that, followed from ``first``, would have cost least on ``scored`` rows.

    Under fill rates it is the cheapest of those that meet them, taken over all items together.
    """
    shop, demand = _Shop(onda, table, first, stock), table.rows
    is_scored, rates = np.isin(range(len(demand)), scored), shop.terms.fill_rates
    may_be_missed = (demand[is_scored].sum(axis=0) * (1 - rates))[rates > 0].sum()
    reach = (
        shop.terms.motion.longest / 2
        + 2
        + (shop.terms.usual_gaps.max() - 1) / 4
        + shop.terms.latest / 2
    )
    centres = np.full(len(_SPANS), reach)
    for _ in range(_ROUNDS):
        spares = (centres[:, None] + reach * np.linspace(-1, 1, 9)).round(2).clip(0)
        rules = list(map(Rule, np.repeat(_SPANS, 9).tolist(), spares.ravel().tolist()))
        costs, missed = np.zeros((2, len(rules)))
        for part in chunks(len(rules), shop.size):
            for row, _, supply, spent in shop.follow(rules[part]):
                if is_scored[row]:
                    costs[part] += spent.sum(axis=1)
                    missed[part] += (demand[row] - supply.clip(0)).clip(0) @ (rates > 0)
                yield None
        excess = (missed - may_be_missed).clip(0)
        costs += (excess > 0) * costs.max() + excess * (costs.max() + 1) * 1e3 / (may_be_missed + 1)
        centres = spares[range(len(_SPANS)), costs.reshape(spares.shape).argmin(axis=1)]
        reach /= 5
    best, outcomes = rules[int(costs.argmin())], Outcomes()
    for row, orders, supply, spent in shop.follow([best]):
        served = Served.of(supply[0], demand[row])
        outcomes[row] = Outcome(Certificate(decision=orders[0]), float(spent.sum()), served=served)
        yield None
    return best, outcomes


class _Shop:
    """Runs copies of a shop side by side, each under a rule of its own."""

    def __init__(self, onda: Loop, table: Batch, first: int, stock: Matrix | None) -> None:
        self._shelves, self._demand, self._first = stock_of(onda).shelves, table.rows, first
        self.terms = terms = self._shelves.terms
        self._stock = terms.motion.empty() if stock is None else stock
        self.size = self._stock.size + terms.motion.ages * table.rows.shape[1]
        whole, nothing = onda.model.problem.feasible.whole, np.zeros(table.rows.shape[1])
        self._steps, self._least = (whole.step, whole.least) if whole else (nothing, nothing)
        self._may_order = self._order_days(onda, table)
        self._lots = self._economic_lots(onda, table.rows[:first].mean(axis=0).clip(0))

    def _order_days(self, onda: Loop, table: Batch) -> Flags:
        """Return for each row the items that can be ordered just before it."""
        terms, rows = self.terms, np.arange(table.size)[:, None]
        may_order = (rows - self._first) % terms.reviews == 0
        if terms.weekdays.any():
            weekdays = weekdays_of(LocalClock(onda.tables.zone).local_times(table))
            due = np.minimum(rows + terms.motion.lead_times, table.size - 1)
            is_due = ((terms.weekdays >> weekdays[due]) & 1 > 0) & (due < table.size - 1)
            may_order &= is_due | (terms.weekdays == 0)
        return may_order

    def _economic_lots(self, onda: Loop, means: Vector) -> Vector:
        """Return the periods that a lot should last, for each item's fixed costs."""
        terms, costs = self.terms, onda.model.newsvendor
        assert costs is not None
        suppliers, held = terms.suppliers, costs.holding * means
        shared = suppliers.for_items(suppliers.fees / np.maximum(suppliers.totals(held), 1e-300))
        lots = np.sqrt(2 * (terms.order_costs / np.maximum(held, 1e-300) + shared))
        lives = terms.motion.shelf_lives
        return np.minimum(lots, np.where(lives > 0, lives - 1, max(_SPANS)))

    def follow(self, rules: list[Rule]) -> Iterator[_Day]:
        """Yield each row from the first on."""
        terms, count, demand = self.terms, len(rules), self._demand
        shelves = self._shelves.repeated(count)
        shelf = shelves.new(np.tile(self._stock, count))
        spans, spares = map(np.array, zip(*rules, strict=True))
        sums = np.vstack([0 * demand[0], demand.cumsum(axis=0)])
        for row in range(self._first, len(demand)):
            used = np.minimum(spans, row)
            means = (sums[row] - sums[row - used]) / used[:, None]
            if terms.motion.most:
                position = shelf.stock.sum(axis=0).reshape(means.shape)
                covered = terms.motion.lead_times + terms.usual_gaps - 1 + spares[:, None]
                short = covered * means - position
            else:  # nothing that comes earlier will still be there
                short = spares[:, None] * means
            orders = self._orders(short, means) * self._may_order[row]
            orders, fixed = self._with_fixed_costs(orders)
            stock = shelves.terms.motion.with_order(shelf.stock, orders.ravel())
            supply = shelves.supply(shelf._replace(stock=stock)).reshape(count, -1)
            shelf, costs = shelves.after(shelf._replace(stock=stock), np.tile(demand[row], count))
            yield _Day(row, orders, supply, costs.reshape(count, -1) + fixed)

    def _orders(self, short: Matrix, means: Matrix) -> Matrix:
        """Return what is ``short``, with a lot on top, in the nearest whole packs."""
        suppliers, is_low = self.terms.suppliers, short > 0
        if suppliers.fees.any():  # such a supplier's items are ordered together
            is_low_in_all = np.array([suppliers.totals(own) > 0 for own in short])
            has_fee = suppliers.for_items(suppliers.fees) > 0
            is_low = np.where(has_fee, is_low_in_all[:, suppliers.of_items], is_low)
        wanted = np.where(is_low, np.maximum(short + self._lots * means, self._least), 0.0)
        packs = np.where(self._steps > 0, self._steps, 1)
        # A pack that lasts for long is ordered as soon as anything is short.
        counts = np.where(packs > 2 * means, np.ceil(wanted / packs), np.rint(wanted / packs))
        counts = np.where(packs > 1, counts, np.rint(wanted / packs))
        return np.where(self._steps > 0, counts * packs, wanted).clip(0)

    def _with_fixed_costs(self, orders: Matrix) -> tuple[Matrix, Matrix]:
        """Return the orders, scaled up to each supplier's minimum, and their fixed costs."""
        terms, suppliers = self.terms, self.terms.suppliers
        if terms.is_plain:
            return orders, np.zeros(orders.shape)
        if suppliers.minimums.any():
            values = np.array([suppliers.totals(order * terms.prices) for order in orders])
            factors = np.divide(suppliers.minimums, values, np.ones(values.shape), where=values > 0)
            more = orders * [suppliers.for_items(own.clip(1), rest=1.0) for own in factors]
            packs = np.where(self._steps > 0, self._steps, 1)
            orders = np.where(self._steps > 0, np.ceil(more / packs - 1e-9) * packs, more)
        return orders, np.array([terms.fixed_costs(order) for order in orders])
