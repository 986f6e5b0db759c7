"""The simple policy that a simulation's later orders follow, and the worth of what is left after
it.

When the stock position is below a *reorder level*, the policy orders up to that level plus an
*extra*, in whole packs. The level is the mean demand until the order after it can arrive, plus a
*safety factor* times that demand's deviation. It need only be roughly right, as today's order is
chosen by simulation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.inventory.simulator import (
    LEAD_DEMAND,
    LEFT,
    LEVEL,
    NEWLY_COUNTED,
    PENDING,
    Course,
)
from onda_core.kernel import called, inline, summing_kernel

LONGEST_SUPPLY = 365.0
"""No lot is meant to last more samples than this, even if holding it costs nothing."""
_LONGEST_HELD = 2 * LONGEST_SUPPLY
_MOST_FACTOR = 3.5
MEAN, DEVIATION = range(2)
"""The rows of a matrix of *covers*: the demand from each order day until the next order arrives."""


class Lots(NamedTuple):
    """How much the policy orders at a time."""

    between: float
    """The mean demand between two order days."""
    size: float
    """The mean size of an order. It is more than ``between`` if order days are passed over."""


@called
def find_covers(item: Any, course: Course, covers: Matrix) -> None:
    """Fill in the covers, the item's rate, and all of the course's policy but its levels."""
    demand, policy, periods = course.demand, course.policy, item.periods
    sums = course.arrivals  # which no run needs yet; row t has the demand up to and with time t
    for k in range(demand.shape[1]):
        sums[0, k] = demand[0, k]
    for t in range(1, periods):
        for k in range(demand.shape[1]):
            sums[t, k] = sums[t - 1, k] + demand[t, k]
    item.rate = max(_mean_and_deviation(sums[periods - 1])[0] / periods, 0.0)

    cover, day, counted = course.by_path[LEFT], 0, 0
    while day + item.lead_time < periods:
        due, next_due = day + item.lead_time, course.next_days[day] + item.lead_time
        for k in range(len(cover)):
            delay = course.delays[min(next_due, periods - 1), k]
            beyond = max(next_due + delay - periods, 0)
            cover[k] = sums[next_due + delay - beyond - 1, k] + beyond * item.rate
            cover[k] -= sums[day - 1, k] if day else 0.0
        covers[MEAN, day], covers[DEVIATION, day] = _mean_and_deviation(cover)
        before = _mean_and_deviation(sums[day - 1])[0] if day else 0.0
        policy[LEAD_DEMAND, day] = _mean_and_deviation(sums[due - 1])[0] - before if due else 0.0
        policy[NEWLY_COUNTED, day] = course.stock[counted + 1 : next_due + 1].sum()
        day, counted = course.next_days[day], next_due


@called
def choose_lots(item: Any, course: Course) -> Lots:
    """Set the item's ``extra`` by the economic order quantity, and return its lots."""
    days, count = 0, 0
    while days + item.lead_time < item.periods:
        days, count = course.next_days[days], count + 1
    between = item.rate * days / count
    longest = min(LONGEST_SUPPLY, 0.75 * item.shelf_life) if item.shelf_life else LONGEST_SUPPLY
    economic = longest * item.rate if item.order_cost and item.most_left else 0.0
    if item.holding:
        economic = min(economic, math.sqrt(2 * item.order_cost * item.rate / item.holding))
    # The position has fallen below the level by up to a window's demand, which is ordered too.
    item.extra = max(economic - between, 0.0) * (1 + between / (2 * economic)) if economic else 0.0
    size = max(between, economic, item.least_order)
    if item.step:
        size = max(
            item.step, size if size > 2 * item.step else np.rint(size / item.step) * item.step
        )
    return Lots(between, size)


@called
def safety_factor(item: Any, course: Course, covers: Matrix, lots: Lots) -> float:
    """Return the factor at which one more unit saves what it costs, were demand normal."""
    window = item.end - item.lead_time
    # A unit of safety stock is held for as long as a lot lasts, and helps only at its end.
    held = window * lots.size / lots.between if lots.between else window
    mean, deviation = covers[MEAN, 0], covers[DEVIATION, 0]
    life = item.shelf_life + item.lead_time
    low, high = -_MOST_FACTOR, _MOST_FACTOR
    for _ in range(12):
        factor = (low + high) / 2
        is_left = _normal(factor)
        cost = item.holding * held * is_left
        if item.shelf_life and deviation:
            unsold = mean + factor * deviation - item.rate * life
            cost += item.waste * _normal(unsold / (deviation * math.sqrt(life / item.end)))
        low, high = (factor, high) if cost < item.shortage * (1 - is_left) else (low, factor)
    return (low + high) / 2


@called
def set_levels(item: Any, course: Course, covers: Matrix, factor: float, less: float) -> None:
    """Give each order day its reorder level, which is ``less`` than the factor alone would give."""
    day = 0
    while day + item.lead_time < item.periods:
        course.policy[LEVEL, day] = covers[MEAN, day] + factor * covers[DEVIATION, day] - less
        day = course.next_days[day]


@called
def worth_of_the_rest(item: Any, course: Course, lots: Lots, safety: float) -> float:
    """Return the mean cost of the stock that a run ends with, against having just ``safety``.

    What is above that is taken to run down at the item's rate. It is held until then, and it puts
    off the next lot, which saves the policy's mean cost for that time.
    """
    if not item.most_left:
        return 0.0
    rate = max(item.rate, 1e-9)
    spare_life = item.shelf_life - (item.periods - item.lead_time)
    # What would not sell within years saves nothing, or a slow item would gain by any amount.
    sellable = rate * (spare_life if 0 < spare_life < _LONGEST_HELD else _LONGEST_HELD)
    waste = item.waste if spare_life > 0 else 0.0
    saving = item.holding * lots.size / (2 * rate) + item.order_cost / max(lots.size, 1e-9)
    saving = min(saving, item.shortage)
    # Where each order day has an order, a small excess only makes the next order smaller.
    passed_over = 1 - lots.between / lots.size if lots.size else 0.0
    left, pending = course.by_path[LEFT], course.by_path[PENDING]
    total = 0.0
    for k in range(len(left)):
        excess = max(left[k] + pending[k] - safety, 0.0)
        sold = min(excess, sellable)
        held = sold / rate * (excess - sold / 2)
        cost = item.holding * held - saving * sold
        total += (cost if cost > 0 else passed_over * cost) + waste * (excess - sold)
    return total / len(left)


@inline
def _normal(z: float) -> float:
    """Return the chance that a standard normal number is below z."""
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@summing_kernel
def _mean_and_deviation(values: Vector) -> tuple[float, float]:
    total = squares = 0.0
    for k in range(len(values)):
        total += values[k]
    mean = total / len(values)
    for k in range(len(values)):
        squares += (values[k] - mean) ** 2
    return mean, math.sqrt(squares / len(values))
