"""One step of rollout: each order is tried now, with the simple policy after it, on common
paths."""

from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.inventory.planning.policy import (
    DEVIATION,
    Lots,
    choose_lots,
    find_covers,
    safety_factor,
    set_levels,
    worth_of_the_rest,
)
from onda_core.inventory.simulator import (
    COST,
    LEAD_DEMAND,
    LEVEL,
    NEWLY_COUNTED,
    Bench,
    Course,
    allowed,
    course_of,
    new_course,
    run,
)
from onda_core.kernel import called, inline, kernel

_FIRST_STRIDE, _FINEST_STRIDE = 1 / 4, 1 / 16
"""A search's strides, in deviations of the demand. The cost is flat within the finest."""
_MOST_MOVES = 4
_ROUNDING = 1e-10


class Outlook(NamedTuple):
    """What a rollout knows of an item's policy."""

    lots: Lots
    deviation: float
    """The deviation of the demand until the next order can arrive."""
    safety: float
    """What the policy expects to have left when an order arrives."""


@called
def _may_run_out(item: Any, course: Course) -> bool:
    """Tell whether some path lacks goods before the next order is sure to have come."""
    return run(item, course, 0.0, item.lead_time, min(item.end + item.latest, item.periods)) > 0


@called
def _prepare(item: Any, course: Course, covers: Matrix) -> Outlook:
    find_covers(item, course, covers)
    lots = choose_lots(item, course)
    factor, deviation = safety_factor(item, course, covers, lots), covers[DEVIATION, 0]
    # Whole packs and days without an order both leave the position above the level, on average.
    passed_over = 1 - lots.between / lots.size if lots.size else 0.0
    above = max(min(item.step, lots.between), passed_over * lots.between) / 2
    set_levels(item, course, covers, factor, above)
    outlook = Outlook(lots, deviation, max(factor * deviation, item.least_left))
    if 0 < item.shelf_life < item.periods - item.lead_time:
        _tune(item, course, outlook)
    return outlook


@called
def _tune(item: Any, course: Course, outlook: Outlook) -> None:
    """Move the policy's levels, and then its extra, for as long as the simulation gains by that.

    The formulas behind them are poor for goods that expire.
    """
    order, stride = _policy_order(item, course), outlook.deviation / 2
    least = _cost(item, course, outlook, order)
    for of_level, of_extra in ((1.0, 0.0), (0.0, 1.0), (1.0, -1.0)):
        for direction in (stride, -stride):
            for _ in range(_MOST_MOVES if item.order_cost or not of_extra else 0):
                _move(item, course, direction * of_level, direction * of_extra)
                cost = _cost(item, course, outlook, order) if item.extra >= 0 else np.inf
                if cost >= least:
                    _move(item, course, -direction * of_level, -direction * of_extra)
                    break
                least = cost


@inline
def _move(item: Any, course: Course, level: float, extra: float) -> None:
    for t in range(item.periods):
        course.policy[LEVEL, t] += level
    item.extra += extra


@inline
def _policy_order(item: Any, course: Course) -> float:
    """Return what the policy would order now, if it had to order."""
    policy = course.policy
    position = course.stock[0] + policy[NEWLY_COUNTED, 0]
    position = max(position, item.least_left + policy[LEAD_DEMAND, 0])
    return allowed(item, max(policy[LEVEL, 0] - position, 0.0) + item.extra)


@called
def _cost(item: Any, course: Course, outlook: Outlook, order: float) -> float:
    run(item, course, order, item.lead_time, item.periods)
    simulated = course.by_path[COST].mean()
    return float(simulated + worth_of_the_rest(item, course, outlook.lots, outlook.safety))


@called
def _best_order(item: Any, course: Course, outlook: Outlook) -> float:
    """Search from the policy's own order, by strides that halve, and then try ordering nothing."""
    scale = max(outlook.deviation, item.extra / 2, outlook.lots.between / 50, 1e-9)
    unit = item.step if item.step else _FINEST_STRIDE * scale
    finest = unit * max(1.0, np.floor(_FINEST_STRIDE * scale / unit))
    smallest = allowed(item, 1e-6 * unit)

    best = max(_policy_order(item, course), smallest)
    least = _cost(item, course, outlook, best)
    stride, direction = finest, 1.0
    while 2 * stride <= _FIRST_STRIDE * scale:
        stride *= 2
    failures, moves = 0, 0
    while stride >= finest:
        trial = min(max(best + direction * stride, smallest), item.upper)
        cost = _cost(item, course, outlook, trial) if trial != best else np.inf
        if cost < least - _ROUNDING * abs(least):
            best, least = trial, cost
            failures, moves = 1, moves + 1  # the way back is known to be worse
            if moves % 3 == 0:
                stride *= 2
        elif failures:
            stride, failures, moves = stride / 2, 0, 0
        else:
            direction, failures = -direction, 1

    if item.lower > 0:
        return best
    of_nothing = _cost(item, course, outlook, 0.0)
    is_worth_it = least + item.order_cost < of_nothing - _ROUNDING * abs(of_nothing)
    return allowed(item, best) if is_worth_it and best > 1e-3 * unit else 0.0


@kernel
def best_orders(bench: Bench) -> Vector:
    """Return each item's order with the least cost in the long run."""
    room, covers = new_course(bench), np.empty((2, bench.demand.shape[1]))
    orders = np.empty(len(bench.items))
    for i in range(len(orders)):
        item, course = bench.items[i], course_of(bench, i, room)
        orders[i] = item.lower
        if item.upper > 0 and _may_run_out(item, course):
            orders[i] = _best_order(item, course, _prepare(item, course, covers))
    return orders


@kernel
def long_run_costs(bench: Bench, orders: Matrix) -> Matrix:
    """Return the cost of each order in an item's row, without the order's own fixed cost.

    Only differences between the costs of one item have a meaning.
    """
    room, covers = new_course(bench), np.empty((2, bench.demand.shape[1]))
    costs = np.empty(orders.shape)
    for i in range(len(orders)):
        item, course = bench.items[i], course_of(bench, i, room)
        outlook = _prepare(item, course, covers)
        for j in range(orders.shape[1]):
            is_repeat = j > 0 and orders[i, j] == orders[i, j - 1]
            costs[i, j] = (
                costs[i, j - 1] if is_repeat else _cost(item, course, outlook, orders[i, j])
            )
    return costs
