"""The order that meets a share of the demand in the long run.

After each order day, a reorder level leaves the position evenly spread between that level and the
level plus a lot. So the level is right if the demand that is missed, averaged over that range,
is the share that may be missed. This is measured on the samples that today's order serves.
"""

from typing import Any

import numpy as np

from onda_core.arrays import Matrix
from onda_core.inventory.planning.policy import (
    DEVIATION,
    MEAN,
    Lots,
    choose_lots,
    find_covers,
    set_levels,
)
from onda_core.inventory.simulator import (
    NEWLY_COUNTED,
    Bench,
    Course,
    allowed,
    course_of,
    new_course,
    run,
)
from onda_core.kernel import called, inline, kernel

ORDER, SHORTAGE, BEST_RATE = range(3)
"""The rows of what ``orders_for_fill_rates`` returns."""
_SEARCH_STEPS = 9
_MOST_POINTS = 12
"""The most positions in a lot that the missed demand is averaged over."""
_RAREST = 1e-4


@called
def _spread(item: Any, lots: Lots) -> float:
    """Return the range over which the position lies above the level, just after an order day."""
    if max(item.extra, item.least_order) > item.step and lots.size > lots.between:
        # Days with an order put more weight on the top of the range, as if it reached further.
        return max(item.step, lots.size - lots.between / 2 if item.extra else lots.size)
    return float(item.step)


@called
def _missed(item: Any, course: Course, covers: Matrix, lots: Lots, level: float) -> float:
    """Return the mean demand that is missed in one window, if ``level`` is ordered now at least."""
    spread, deviation = _spread(item, lots), max(covers[DEVIATION, 0], 1e-9)
    points = int(min(np.ceil(2 * spread / deviation), _MOST_POINTS)) if spread else 1
    # Where lots last, only the first part of the range can run out.
    reach = min(spread, max(covers[MEAN, 0] + 6 * deviation - _position(course) - level, 0.0))
    total = 0.0
    if item.latest:  # later orders keep the same safety factor
        factor = (_position(course) + level - covers[MEAN, 0]) / deviation
        set_levels(item, course, covers, factor, 0.0)
    for point in range(points):
        total += _missed_with_more(item, course, level, reach * (point + 0.5) / points)
    share = reach / spread if spread else 1.0
    # Goods that do not keep can run out however many there are.
    may_expire = share < 1 and (item.shelf_life or not item.most_left)
    rest = _missed_with_more(item, course, level, reach) if may_expire else 0.0
    return total / points * share + rest * (1 - share)


@called
def _missed_with_more(item: Any, course: Course, level: float, more: float) -> float:
    """Return the mean demand that is missed in one window, with so much ``more`` on hand."""
    _add_on_hand(course, more)
    # Once today's order is sure to have come, late deliveries have their full effect.
    missed = run(item, course, level, item.lead_time + item.latest, item.end + item.latest)
    _add_on_hand(course, -more)
    return missed


@inline
def _add_on_hand(course: Course, amount: float) -> None:
    course.stock[0] += amount
    course.expiries[-1] += amount


@called
def _position(course: Course) -> float:
    return float(course.stock[0] + course.policy[NEWLY_COUNTED, 0])


@called
def _level(item: Any, course: Course, covers: Matrix, lots: Lots) -> tuple[float, float]:
    """Return how far the reorder level lies above the position, which is 0 if it does not.

    The second number is the best fill rate, if no level reaches the item's own, and 1 otherwise.
    """
    window = course.demand[item.lead_time + item.latest : item.end + item.latest]
    demand, best_rate = np.maximum(window, 0.0).sum() / window.shape[1], 1.0
    # Errors around a low forecast take some paths below 0, which must not cancel all the demand.
    may_be_missed = (1 - item.fill_rate) * max(window.sum() / window.shape[1], demand / 2)
    if not item.least_left:  # lost sales do not use a lot up, so it lasts longer
        may_be_missed /= 1 - (1 - item.fill_rate) * (1 - lots.between / lots.size)
    low, too_many = 0.0, _missed(item, course, covers, lots, 0.0) - may_be_missed
    if too_many <= 0:
        # Waiting on an empty shelf would never raise the count of what is missed for each lot.
        is_empty = not item.least_left and _position(course) <= 0
        return 1e-6 * lots.size if is_empty else 0.0, best_rate
    stride = max(covers[DEVIATION, 0], too_many)
    high = too_many + stride
    to_spare = may_be_missed - _missed(item, course, covers, lots, high)
    is_perishable = (item.shelf_life or not item.most_left) and not item.least_left
    furthest = min(100 * (covers[MEAN, 0] + stride), np.inf if is_perishable else item.upper)
    for _ in range(60):
        if to_spare >= 0 or high > furthest:
            break
        low, too_many, high = high, -to_spare, high + 2 * (high - low)
        to_spare = may_be_missed - _missed(item, course, covers, lots, high)
    if to_spare < 0 and not is_perishable:
        return min(high, covers[MEAN, 0] + 4 * covers[DEVIATION, 0]), best_rate
    if to_spare < 0:  # the goods do not keep, so aim at the share of what they can meet
        out_of_reach = may_be_missed - to_spare
        best_rate = 1 - out_of_reach / demand
        to_spare = (1 - item.fill_rate) * (demand - out_of_reach)
        may_be_missed = out_of_reach + to_spare
        low, too_many = 0.0, _missed(item, course, covers, lots, 0.0) - may_be_missed
        if too_many <= 1e-9 * demand:
            return 0.0, best_rate
    for _ in range(_SEARCH_STEPS if best_rate == 1 else 2 * _SEARCH_STEPS):
        if high - low < covers[DEVIATION, 0] / 8:
            break
        middle = (low + high) / 2
        excess = _missed(item, course, covers, lots, middle) - may_be_missed
        if excess > 0:
            low, too_many = middle, excess
        else:
            high, to_spare = middle, -excess
    return low + (high - low) * too_many / (too_many + to_spare), best_rate


@called
def _implied_shortage(item: Any, course: Course, covers: Matrix, lots: Lots, level: float) -> float:
    """Return the shortage cost at which one more unit of level would just pay for its holding."""
    window = item.end - item.lead_time
    # Without an order to go by, assume a demand whose tail falls as an exponential one does.
    missed = (1 - item.fill_rate) * lots.between
    saved = min(missed / max(0.6 * covers[DEVIATION, 0], 1e-9), lots.between / lots.size * 0.9)
    if level > 1e-3 * lots.size:
        more = max(covers[DEVIATION, 0], lots.between / 10) / 4
        before = _missed(item, course, covers, lots, max(level - more, 0.0))
        after = _missed(item, course, covers, lots, level + more)
        saved = (before - after) / (more + min(more, level))
    held = item.holding * window + (item.waste * window / item.shelf_life if item.shelf_life else 0)
    saved = min(max(saved, _RAREST), 0.9)
    return float(held * (1 - saved) / saved)


@called
def _most_that_can_sell(item: Any, course: Course) -> float:
    """Return the largest order of which some path would sell every unit before it expires."""
    life = item.shelf_life if item.most_left else 1
    last = item.lead_time + item.latest + life
    if not life or last > item.periods:
        return np.inf
    first = 0 if item.least_left else item.lead_time  # what is backordered waits for the order
    most = course.demand[first:last].sum(axis=0).max() - min(course.stock[0], 0.0)
    return float(most - course.stock[item.lead_time + 1])


@kernel
def orders_for_fill_rates(bench: Bench) -> Matrix:
    """Return each item's order, and the shortage cost at which that order would be the cheapest.

    A third row has the best fill rate of each item that cannot reach its own, and 1 for the others.
    """
    room, covers = new_course(bench), np.empty((2, bench.demand.shape[1]))
    found = np.zeros((3, len(bench.items)))
    found[BEST_RATE] = 1.0
    for i in range(len(bench.items)):
        item, course = bench.items[i], course_of(bench, i, room)
        find_covers(item, course, covers)
        lots = choose_lots(item, course)
        if lots.between > 0:
            level, found[BEST_RATE, i] = _level(item, course, covers, lots)
            found[SHORTAGE, i] = _implied_shortage(item, course, covers, lots, level)
            wanted = level + item.extra if level > 0 else 0.0
            found[ORDER, i] = min(wanted, _most_that_can_sell(item, course))
        found[ORDER, i] = allowed(item, found[ORDER, i])
    return found
