"""How often to order from a supplier that has a fee or a minimum, and whether to order now.

The items of such a supplier are planned for its *cycle*: the time between orders that would cost
least if it were kept to. It is not kept to. On each order day, the order is placed only if waiting
for the next would cost more for each sample than the cycle that would begin now does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from onda_core.arrays import Indices, Vector
from onda_core.inventory.served import costs_between
from onda_core.inventory.simulator import Bench, Items, shelf_lives_of
from onda_core.inventory.terms import OrderTerms

LONGEST_CYCLE = 120
"""No cycle is longer than so many samples."""


class Stakes(NamedTuple):
    """Each item's mean cost for a sample, in three cases."""

    ordering: Vector
    """The cost if the order is placed now and lasts for the cycle, without fixed costs."""
    waiting: Vector
    """The cost if nothing comes until an order of the next order day does."""
    better_stocked: Vector
    """The cost of waiting as long, with a little ordered now."""


def cycle_strides(terms: OrderTerms, items: Items, deviations: Vector, gaps: Vector) -> Indices:
    """Return for each item the number of its order days that its supplier's cycle spans.

    ``deviations`` are those of one sample's demand, and ``gaps`` the samples between order days.
    """
    suppliers, strides = terms.suppliers, np.ones(len(items), np.int64)
    for place in suppliers.with_terms.tolist():
        own = np.flatnonzero((suppliers.of_items == place) & (items["upper"] > 0))
        if not len(own):
            continue
        gap = gaps[own].min()
        cycles = gap * np.arange(1, max(1, LONGEST_CYCLE // gap) + 1)
        costs = suppliers.fees[place] / cycles + _cycle_costs(items[own], deviations[own], cycles)
        bought = np.minimum(items["rate"][own] * cycles[:, None], items["upper"][own])
        # An order is topped up to the minimum, so a cycle may fall short of it by less than a gap.
        is_enough = bought @ terms.prices[own] * (1 + gap / cycles) > suppliers.minimums[place]
        cycle = cycles[np.where(is_enough, costs, np.inf).argmin() if is_enough.any() else -1]
        strides[own] = np.maximum(np.rint(cycle / gaps[own]), 1)
    return strides


def _cycle_costs(items: Items, deviations: Vector, cycles: Vector) -> Vector:
    """Return roughly what the items cost for each sample under each cycle, were demand normal."""
    cycle, rates, holding = cycles[:, None], items["rate"], items["holding"]
    lives = shelf_lives_of(items)
    in_date = np.minimum(cycle, np.where(items["most_left"] > 0, lives, 1))
    lots = np.maximum(rates * in_date, np.maximum(items["step"], items["least_order"]))
    # Where a share is to be met, missing a sale must cost at least what holding a unit would.
    of_fill_rate = holding * in_date / (1 - items["fill_rate"]) * (items["fill_rate"] > 0)
    shortage = np.maximum(items["shortage"], of_fill_rate)
    excess = holding * in_date + items["waste"] * (in_date / lives) ** 4
    factors = ndtri(np.clip(shortage / (shortage + excess + 1e-300), 1e-4, 1 - 1e-4))
    density = np.exp(-(factors**2) / 2) / np.sqrt(2 * np.pi)
    safety = (shortage + excess) * density * deviations * np.sqrt(in_date + items["lead_time"])
    fixed = items["order_cost"] * np.minimum(1, rates * cycle / np.maximum(lots, 1e-300))
    expired = shortage * rates * (cycle - in_date)
    # Ordering when the stock calls for it, and not by the calendar, takes about half of the risk.
    return (holding * lots / 2 + (safety / 2 + fixed + expired) / cycle).sum(axis=1)


def stakes_of(bench: Bench, terms: OrderTerms, order: Vector, gaps: Indices) -> Stakes:
    """Return the stakes for these items, whose next order day is so many samples away."""
    items = bench.items
    lead_times, chances = items["lead_time"], terms.late[items["late_kind"]]

    def mean_costs(amounts: Vector, first: Indices, last: Indices) -> Vector:
        return costs_between(bench, amounts, first, last)[0].mean(axis=1) / (last - first)

    usual_delay = np.rint(chances @ np.arange(chances.shape[1])).astype(np.int64)
    ordering = mean_costs(
        order, np.minimum(lead_times + usual_delay, items["end"] - 1), items["end"]
    )

    cases = 0 * order, np.minimum(order, items["rate"] / 4)
    waiting = np.zeros((2, len(order)))
    for delay in np.flatnonzero(chances.any(axis=0)).tolist():
        first = lead_times + np.minimum(delay, items["latest"])
        for row, case in zip(waiting, cases, strict=True):
            costs, _ = costs_between(bench, case, first, first + gaps)
            row += chances[:, delay] * costs.mean(axis=1) / gaps
    return Stakes(ordering, *waiting)
