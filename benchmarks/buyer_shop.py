"""A shop with a buyer's terms, simulated apart from OnDA's own code, and two buyers for it.

The shop starts empty, loses what it cannot sell, and records only its sales.
"""

from collections import deque
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np
import pandas as pd

from onda_core import Assimilator
from onda_core.arrays import Matrix, Vector

HOLDING, SHORTAGE, LEAD_TIME, WEDNESDAY = 1.0, 19.0, 2, 2
UNSCORED = 14
"""The first days, in which the shelves fill."""
_RETUNED, _TUNED_ON = 91, 365


class Terms(NamedTuple):
    """One supplier's terms. Amounts are in days of an item's mean sales before the start."""

    is_weekly: bool = False
    pack: float = 0.0
    order_cost: float = 0.0
    fee: float = 0.0
    minimum: float = 0.0
    late: tuple[float, ...] = (1.0,)
    shelf_life: int = 0
    waste: float = 0.0
    fill_rate: float = 0.0

    def packs(self, means: Vector) -> Vector:
        return np.maximum(np.rint(self.pack * means), 1)

    def spec(self, means: Vector) -> dict[str, Any]:
        """Return the tables of a spec that state these terms."""
        supplier = {"fee": self.fee * means.sum(), "minimum": self.minimum * means.sum()}
        supplier |= {"late": list(self.late)}
        if self.is_weekly:
            supplier["delivery_days"] = ["Wed"]
        inventory = {"lead_time": LEAD_TIME, "supplier": "all"}
        inventory["order_cost"] = (self.order_cost * means).tolist()
        if self.shelf_life:
            inventory |= {"shelf_life": self.shelf_life, "waste": self.waste}
        cost: dict[str, Any] = {"kind": "newsvendor", "holding": HOLDING}
        if self.fill_rate:
            inventory["fill_rate"] = self.fill_rate
        else:
            cost["shortage"] = SHORTAGE
        tables = {"cost": cost, "inventory": inventory, "supplier": {"all": supplier}}
        return tables | {"decision": {"step": self.packs(means).tolist()}, "dimension": len(means)}


class Buyer(Protocol):
    def order(self, day: int, position: Vector) -> Vector:
        """Return the order before this day, given what is on hand and on its way."""

    def told(self, day: int, sales: Vector, late: list[int]) -> None:
        """Learn the day's sales, and the days of the orders that were expected and did not come."""


class Run(NamedTuple):
    """Each day's figures, summed over the items."""

    costs: Vector
    stock: Vector
    sold: Matrix
    wanted: Matrix

    @property
    def fill_rate(self) -> float:
        return float(self.sold.sum() / self.wanted.sum())


def trade(demand: pd.DataFrame, start: int, terms: Terms, buyer: Buyer, seed: int = 0) -> Run:
    """Follow a buyer's orders from the day ``start`` on."""
    rows, weekdays = demand.to_numpy(float), demand.index.day_of_week
    means, rng = rows[:start].mean(axis=0), np.random.default_rng(seed)
    delays = rng.choice(len(terms.late), len(rows), p=terms.late)
    shelf, on_order, days = deque[Vector](), dict[int, Vector](), []
    for day in range(start, len(rows)):
        order = buyer.order(day, sum([*shelf, *on_order.values()], 0 * means))
        is_order_day = not terms.is_weekly or (weekdays[day] + LEAD_TIME) % 7 == WEDNESDAY
        assert is_order_day or not order.any()
        assert not order.any() or order.sum() >= terms.minimum * means.sum() - 1e-6
        assert not (order % terms.packs(means)).any()
        cost = terms.order_cost * means @ (order > 0) + terms.fee * means.sum() * order.any()
        if order.any():
            on_order[day] = order
        due = [placed for placed in on_order if placed + LEAD_TIME <= day]
        late = [placed for placed in due if placed + LEAD_TIME + delays[placed] > day]
        shelf.append(sum((on_order.pop(k) for k in due if k not in late), 0 * means))

        unmet = rows[day].copy()
        for units in shelf:  # oldest first
            taken = np.minimum(units, unmet)
            units -= taken
            unmet -= taken
        if len(shelf) == terms.shelf_life:
            cost += terms.waste * shelf.popleft().sum()
        elif not terms.shelf_life:
            shelf = deque([sum(shelf, 0 * means)])
        left = sum(units.sum() for units in shelf)
        cost += HOLDING * left + (0 if terms.fill_rate else SHORTAGE * unmet.sum())
        days.append((cost, left, rows[day] - unmet, rows[day]))
        buyer.told(day, rows[day] - unmet, late)
    return Run(*(np.array(part)[UNSCORED:] for part in zip(*days, strict=True)))


class Onda:
    """OnDA, which is given one count, its own orders, news of late ones, and each day's sales."""

    def __init__(self, demand: pd.DataFrame, start: int, terms: Terms, forecast: Any) -> None:
        spec = terms.spec(demand[:start].mean().to_numpy())
        spec |= {"forecast": forecast, "window": 365, "samples": {"sales": True}}
        self.onda, self._times = Assimilator.from_spec(spec), demand.index
        self.onda.add(demand[:start].to_numpy(), demand.index[:start])
        self.onda.stock(np.zeros(demand.shape[1]))
        self._lines: dict[int, list[str]] = {}
        self.promises: dict[int, float] = {}
        """The certificate on each order day."""
        self._is_weekly = terms.is_weekly

    def order(self, day: int, position: Vector) -> Vector:
        result = self.onda.solve()
        assert result.decision is not None, result.message
        if not self._is_weekly or (self._times[day].day_of_week + LEAD_TIME) % 7 == WEDNESDAY:
            self.promises[day] = result.certificate or 0.0
        if result.decision.any():
            self._lines[day] = [line["id"] for line in self.onda.place()]
        return np.array(result.decision)

    def told(self, day: int, sales: Vector, late: list[int]) -> None:
        for line in (line for placed in late for line in self._lines[placed]):
            self.onda.amend(line, due=1)
        self.onda.add(sales[None], self._times[day : day + 1])


class HandRule:
    """Exponential smoothing, with a reorder level and a lot in days of the forecast.

    Every 91 days it takes the smoothing, the level and the lot that would have done best over the
    last year's true demand. Under a fee or a minimum all items share them, and are ordered together
    when their total is low, up to the level plus the lot.
    """

    def __init__(self, demand: pd.DataFrame, start: int, terms: Terms) -> None:
        self._rows, self._start, self._terms = demand.to_numpy(float), start, terms
        self._means = self._rows[:start].mean(axis=0)
        arrives = (demand.index.day_of_week.to_numpy() + LEAD_TIME) % 7
        self._may_order = (arrives == WEDNESDAY) | (not terms.is_weekly)
        self._is_joint = bool(terms.fee or terms.minimum)
        self._sales = self._rows[:start].tolist()
        self.more_cover = 0.0
        """Days that are added to the tuned level, to trace stock against the fill rate."""

    def order(self, day: int, position: Vector) -> Vector:
        if (day - self._start) % _RETUNED == 0:
            self._rules = self._tuned(day)
        rates, levels, lots = self._rules.T
        weights = (1 - rates) ** np.arange(120)[::-1, None]
        forecasts = (weights * self._sales[-120:]).sum(axis=0) / weights.sum(axis=0)
        order, terms = np.zeros(len(position)), self._terms
        if self._may_order[day]:
            packs, least = terms.packs(self._means), terms.minimum * self._means.sum()
            _order(
                position,
                forecasts,
                levels + self.more_cover,
                lots,
                packs,
                self._is_joint,
                least,
                order,
            )
        return order

    def told(self, day: int, sales: Vector, late: list[int]) -> None:
        self._sales.append(sales.tolist())

    def _tuned(self, day: int) -> Matrix:
        terms, past = self._terms, slice(max(0, day - _TUNED_ON), day)
        has_lots = terms.order_cost or self._is_joint
        lots = np.arange(0, 15.0, 1) if has_lots else [0.0]
        rules = np.array(list(product((0.02, 0.05, 0.1, 0.2, 0.4), np.arange(0.5, 16, 0.25), lots)))
        delays = np.random.default_rng(day).choice(len(terms.late), day, p=terms.late)[past]
        fixed = terms.order_cost * self._means, terms.fee * self._means.sum()
        ordering = terms.packs(self._means), self._is_joint, terms.minimum * self._means.sum()
        course = np.array(self._rows[past], order="C"), self._may_order[past], delays
        spent, missed = _simulate(rules, *course, *fixed, *ordering, terms.shelf_life, terms.waste)
        if terms.fill_rate:  # the least stock that meets it, or else the most that is met
            lacking = missed / self._rows[past][UNSCORED:].sum(axis=0) - (1 - terms.fill_rate)
            costs = spent + 1e15 * lacking.clip(0)
        else:
            costs = spent + SHORTAGE * missed
        best = costs.sum(axis=1).argmin() if self._is_joint else costs.argmin(axis=0)
        return np.broadcast_to(rules[best], (len(self._means), 3))


_compiled: Callable[[Any], Any] = numba.njit(cache=True)


@_compiled
def _order(position, forecasts, levels, lots, packs, is_joint, least, order):
    is_low = (np.minimum(position, (levels + 1) * forecasts) - levels * forecasts).sum() < 0
    more = 0.0
    while True:
        for i in range(len(order)):
            lacking = (levels[i] + lots[i] + more) * forecasts[i] - position[i]
            is_due = is_low if is_joint else position[i] < levels[i] * forecasts[i]
            order[i] = np.ceil(max(lacking, 0.0) / packs[i]) * packs[i] * is_due
        if not 0 < order.sum() < least:
            return
        more += 0.25 + more / 8


@_compiled
def _simulate(
    rules, rows, may_order, delays, order_costs, fee, packs, is_joint, least, life, waste
):
    """Return what each rule would have spent on each item, and the sales that it would have
    missed."""
    days, items = rows.shape
    spent, missed = np.zeros((len(rules), items)), np.zeros((len(rules), items))
    order = np.zeros(items)
    for r, (rate, level, lot) in enumerate(rules):
        arrivals, forecasts = np.zeros((days + 70, items)), rows[:UNSCORED].sum(axis=0) / UNSCORED
        on_hand, position = np.zeros(items), np.zeros(items)
        levels, lots = np.full(items, level), np.full(items, lot)
        for day in range(days):
            order[:] = 0.0
            if may_order[day]:
                _order(position, forecasts, levels, lots, packs, is_joint, least, order)
            shared = fee / items if order.any() else 0.0
            for i in range(items):
                arrivals[day + LEAD_TIME + delays[day], i] += order[i]
                sold = min(on_hand[i] + arrivals[day, i], rows[day, i])
                on_hand[i] += arrivals[day, i] - sold
                in_date = arrivals[max(0, day + 2 - life) : day + 1, i].sum() if life else np.inf
                expired = max(on_hand[i] - in_date, 0.0)
                on_hand[i] -= expired
                position[i] += order[i] - sold - expired
                forecasts[i] += rate * (sold - forecasts[i])
                if day >= UNSCORED:
                    spent[r, i] += HOLDING * on_hand[i] + waste * expired + shared
                    spent[r, i] += order_costs[i] * (order[i] > 0)
                    missed[r, i] += rows[day, i] - sold
    return spent, missed
