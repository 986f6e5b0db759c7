"""What an order costs over the samples that it serves: from when it is due until the next can be.

No later order arrives in that time, so this rests on no policy. It is what is certified.
"""

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.inventory.simulator import COST, LEFT, Bench, course_of, new_course, run
from onda_core.kernel import kernel


def served_costs(bench: Bench, order: Vector) -> Matrix:
    """Return the total cost of the served samples, by item and path, without fixed costs."""
    return costs_between(bench, order, bench.items["lead_time"], bench.items["end"])[0]


def net_demand(bench: Bench) -> Matrix:
    """Return what the served samples would lack without an order, by item and path.

    It is below 0 by what would be left at their end.
    """
    items = bench.items.copy()
    items["holding"], items["waste"], items["shortage"] = 0.0, 0.0, np.isfinite(items["least_left"])
    missed, left = costs_between(
        bench._replace(items=items), np.zeros(len(items)), items["lead_time"], items["end"]
    )
    return missed - left  # backorders are in what is left


def costs_between(
    bench: Bench, order: Vector, first: Indices, last: Indices
) -> tuple[Matrix, Matrix]:
    """Return the cost between two times for each item, and what is then left, by item and path."""
    times = np.array([first, last], np.int64)
    found = np.empty((2, len(order), bench.demand.shape[2]))
    _simulate(bench, np.array(order, float), times[0], times[1], found[0], found[1])
    return found[0], found[1]


@kernel
def _simulate(
    bench: Bench, order: Vector, first: Indices, last: Indices, costs: Matrix, left: Matrix
) -> None:
    room = new_course(bench)
    for i in range(len(order)):
        course = course_of(bench, i, room)
        run(bench.items[i], course, order[i], first[i], last[i])
        for k in range(costs.shape[1]):
            costs[i, k], left[i, k] = course.by_path[COST, k], course.by_path[LEFT, k]
