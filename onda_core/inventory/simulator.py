"""One item's stock along many paths of demand: by age, with late deliveries, and with later orders.

Time counts the coming samples from 0. An order that is placed at time t is due before the sample
t + L. Each function works on all paths at once, which lets the processor take several in a step.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.inventory.motion import DUE, LATE_BY, QUANTITY, WHICH, left_after
from onda_core.kernel import called, inline, summing_kernel

ITEM = np.dtype(
    [
        ("holding", float),
        ("shortage", float),
        ("waste", float),
        ("order_cost", float),
        ("fill_rate", float),
        ("least_left", float),
        ("most_left", float),  # these two are as in ``StockMotion``
        ("step", float),  # its pack; 0 if any amount can be ordered
        ("least_order", float),  # of an order that is not 0
        ("lower", float),
        ("upper", float),  # these two bound every order
        ("lead_time", np.int64),
        ("shelf_life", np.int64),  # 0 if it keeps
        ("latest", np.int64),  # the most samples by which a delivery is late
        ("late_kind", np.int64),  # its row of ``Bench.delays``
        ("end", np.int64),  # the time at which the order after this one can arrive
        ("calendar", np.int64),  # its row of ``Bench.next_days``
        ("periods", np.int64),  # the samples that a plan simulates
        ("rate", float),  # its mean demand in a sample
        ("extra", float),  # what a later order adds to the reorder level, to spread a fixed cost
    ]
)
Items = Annotated[NDArray[Any], ITEM, 1]
Delays = Annotated[NDArray[np.int8], "i1", 3]
Days = Annotated[NDArray[np.int64], "i8", 2]

COST, LEFT, PENDING, _IN_DATE, _ORDERS, _BY_PATH = range(6)
"""The rows of ``Course.by_path``, and their number. ``PENDING`` is what is still on its way."""
LEVEL, LEAD_DEMAND, NEWLY_COUNTED, _BY_TIME = range(4)
"""The rows of ``Course.policy``, and their number."""


class Bench(NamedTuple):
    """Some items, with all that is needed to simulate them."""

    items: Items
    stock: Matrix
    """A row for each item: what is on hand, and what is due at each time."""
    expiries: Matrix
    """A row for each item: what expires at each time, of what has come. The last has the rest."""
    demand: Cube
    """By item, time and path."""
    delays: Delays
    """How late a delivery is: by kind of lateness, the time at which it is due, and path."""
    postponed: Matrix
    """The deliveries in ``stock`` that have been put off, with their items' places on the bench."""
    further_delays: Delays
    """How late those are from now on: by kind of lateness, how late they are already, and path."""
    next_days: Days
    """By calendar and time: for an order day the next one, and otherwise 0."""


class Course(NamedTuple):
    """One item's part of a bench, with room to work in."""

    stock: Vector
    expiries: Vector
    demand: Matrix
    delays: NDArray[np.int8]
    next_days: Indices
    known: Matrix
    """What arrives at each time on each path, of the deliveries that are expected already."""
    arrivals: Matrix
    """The same, with the orders of the last run."""
    by_path: Matrix
    policy: Matrix
    """The rule for later orders, with a column for each day. Its rows are the reorder level, which
    is NaN on a day without orders; the mean demand over the lead time; and the known deliveries
    that are due too late to count on an earlier order day."""


def shelf_lives_of(items: Items) -> Vector:
    """Return each item's shelf life, which is infinite if it keeps."""
    return np.where(items["shelf_life"] > 0, items["shelf_life"], np.inf)


@called
def new_course(bench: Bench) -> Course:
    """Return room for simulating the bench's items, one at a time."""
    _, periods, paths = bench.demand.shape
    rows = periods + bench.items["latest"].max()
    return Course(
        bench.stock[0],
        bench.expiries[0],
        bench.demand[0],
        bench.delays[0],
        bench.next_days[0],
        np.empty((rows, paths)),
        np.empty((rows, paths)),
        np.empty((_BY_PATH, paths)),
        np.empty((_BY_TIME, periods)),
    )


@called
def course_of(bench: Bench, i: int, room: Course) -> Course:
    """Return the course of item i, with no later orders. It takes over the arrays of ``room``."""
    item = bench.items[i]
    course = Course(
        bench.stock[i],
        bench.expiries[i],
        bench.demand[i],
        bench.delays[item.late_kind],
        bench.next_days[item.calendar],
        room.known,
        room.arrivals,
        room.by_path,
        room.policy,
    )
    course.known[:] = 0.0
    course.policy[LEVEL] = np.nan
    course.policy[NEWLY_COUNTED] = 0.0
    amounts = course.by_path[_ORDERS]
    first_due = course.stock[1:].copy()
    for line in bench.postponed:
        if line[WHICH] == i:
            due, late_by = int(line[DUE]), min(int(line[LATE_BY]), item.latest)
            first_due[due] -= line[QUANTITY]
            amounts[:] = line[QUANTITY]
            _send(item, bench.further_delays[item.late_kind, late_by], due, amounts, course.known)
    for due in range(len(course.demand)):
        if first_due[due] > 0:
            amounts[:] = first_due[due]
            _send(item, course.delays[due], due, amounts, course.known)
    return course


@called
def run(item: Any, course: Course, order: float, first: int, last: int) -> float:
    """Place an order now, follow the course's policy after it, and stop before the time ``last``.

    Each path's cost from the time ``first`` on goes into ``by_path``, with its stock at the end.
    The fixed cost of the first order is left out. Returns the mean demand that was missed.
    """
    by_path, arrivals = course.by_path, course.arrivals
    paths, lead_time = by_path.shape[1], item.lead_time
    for t in range(last):
        for k in range(paths):
            arrivals[t, k] = course.known[t, k]
    by_path[COST], by_path[LEFT] = 0.0, course.stock[0]
    by_path[PENDING] = order + course.policy[NEWLY_COUNTED, 0]
    by_path[_IN_DATE] = course.expiries.sum() if item.shelf_life else np.inf
    if lead_time < last:
        by_path[_ORDERS] = order
        _send(item, course.delays[lead_time], lead_time, by_path[_ORDERS], arrivals)

    missed = 0.0
    for t in range(last):
        if t and t + lead_time < last and not np.isnan(course.policy[LEVEL, t]):
            _reorder(item, course, t)
        if item.shelf_life:
            _take_off_expiries(item, course, t, by_path[_IN_DATE])
        _receive(arrivals[t], by_path[PENDING], by_path[LEFT], by_path[_IN_DATE])
        weight = 1.0 if t >= first else 0.0
        missed += weight * _serve(
            course.demand[t],
            by_path[_IN_DATE],
            by_path[LEFT],
            by_path[COST],
            weight * item.holding,
            weight * item.shortage,
            weight * item.waste,
            item.least_left,
            item.most_left,
        )
    return missed / paths


@inline
def allowed(item: Any, wanted: float) -> float:
    """Return the least order that has so much and obeys the item's rules, or else its largest."""
    order = max(wanted, item.least_order) if wanted > 0 else 0.0
    if item.step:
        order = np.ceil(order / item.step - 1e-9) * item.step
    return min(max(order, item.lower), item.upper)


@called
def _send(item: Any, delays: Any, due: int, amounts: Vector, arrivals: Matrix) -> None:
    """Add each path's amount to its arrivals, as late as that path has it."""
    if item.latest:
        for k in range(len(amounts)):
            arrivals[due + delays[k], k] += amounts[k]
        return
    on_time = arrivals[due]
    for k in range(len(amounts)):
        on_time[k] += amounts[k]


@called
def _take_off_expiries(item: Any, course: Course, t: int, amounts: Vector) -> None:
    """Take from each path's amount the arrivals whose last sample is t."""
    for k in range(len(amounts)):
        amounts[k] -= course.expiries[t]
    if t + 1 >= item.shelf_life:
        arrived = course.arrivals[t + 1 - item.shelf_life]
        for k in range(len(amounts)):
            amounts[k] -= arrived[k]


@called
def _reorder(item: Any, course: Course, t: int) -> None:
    """Place a later order on each path whose *position*, on hand and on its way, is too low."""
    by_path, policy = course.by_path, course.policy
    pending, position = by_path[PENDING], by_path[_ORDERS]
    level, lead_demand = policy[LEVEL, t], policy[LEAD_DEMAND, t]
    for k in range(len(pending)):
        pending[k] += policy[NEWLY_COUNTED, t]
        position[k] = by_path[_IN_DATE, k] + pending[k] + lead_demand
    if item.shelf_life:  # what expires before the order comes is of no use after that
        for before in range(t, t + item.lead_time):
            _take_off_expiries(item, course, before, position)
    # Demand that is lost during the lead time does not have to be ordered.
    lowest = item.least_left + lead_demand
    for k in range(len(pending)):
        position[k] = max(min(position[k], by_path[LEFT, k] + pending[k]), lowest)

    orders = position
    for k in range(len(orders)):
        short = level - position[k]
        orders[k] = allowed(item, short + item.extra if short > 0 else 0.0)
    for k in range(len(orders)):
        pending[k] += orders[k]
        by_path[COST, k] += item.order_cost if orders[k] > 0 else 0.0
    due = t + item.lead_time
    _send(item, course.delays[due], due, orders, course.arrivals)


@summing_kernel
def _receive(arriving: Vector, pending: Vector, there: Vector, in_date: Vector) -> None:
    for k in range(len(arriving)):
        pending[k] -= arriving[k]
    for k in range(len(arriving)):
        there[k] += arriving[k]
    for k in range(len(arriving)):
        in_date[k] += arriving[k]


@summing_kernel
def _serve(
    demand: Vector,
    in_date: Vector,
    left: Vector,
    costs: Vector,
    holding: float,
    shortage: float,
    waste: float,
    least: float,
    most: float,
) -> float:
    """Meet one sample's demand on each path, in place, and return all that was missed."""
    missed = 0.0
    for k in range(len(demand)):
        there, fresh = left[k], max(in_date[k], 0.0)
        surplus, short = max(there - demand[k], 0.0), max(demand[k] - there, 0.0)
        kept = min(surplus, fresh)
        costs[k] += holding * kept + waste * (surplus - kept) + shortage * short
        missed += min(short, max(demand[k], 0.0))  # earlier backorders are not missed again
        left[k] = left_after(there, demand[k], least, min(most, fresh))
    return missed
