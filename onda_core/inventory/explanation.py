"""Why each item's order is what it is: the figures behind it, and its projected stock."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.inventory.benches import Benches
from onda_core.inventory.served import costs_between, served_costs
from onda_core.inventory.simulator import Bench
from onda_core.inventory.terms import NO_SUPPLIER
from onda_core.inventory.timetable import Timetable
from onda_core.names import Names

BAND = (0.05, 0.95)
"""The quantiles that a projection's ``low`` and ``high`` are."""


def lines_of_plan(
    benches: Benches,
    paths: Iterable[tuple[Indices | slice, Cube]],
    order: Vector,
    timetable: Timetable,
    names: Names,
) -> list[dict[str, Any]]:
    """Return the figures of each item, on the paths that the order is certified on."""
    terms, items, stock = benches.terms, benches.items, benches.shelf.stock
    demand, chances, waste = np.zeros((3, len(order)))
    for columns, own in paths:
        bench = benches.of(columns, own)
        is_served = np.arange(own.shape[1]) < bench.items["end"][:, None]
        demand[columns] = (own.mean(axis=2) * is_served).sum(axis=1)
        missed = _total(bench, order[columns], "shortage")
        chances[columns] = (missed > 1e-9 * own.max(axis=(1, 2))[:, None]).mean(axis=1)
        waste[columns] = _total(bench, order[columns], "waste").mean(axis=1)

    is_in_time = np.arange(len(stock) - 1)[:, None] < items["end"]
    arriving = (stock[1:] * is_in_time).sum(axis=0)
    suppliers = terms.suppliers
    figures = {
        "item": list(names or range(len(order))),
        "supplier": [None if k == NO_SUPPLIER else suppliers.names[k] for k in suppliers.of_items],
        "order": order.tolist(),
        "value": (order * terms.prices).tolist(),
        "on_hand": stock[0].tolist(),
        "arriving": arriving.tolist(),
        "arrives": times_of(items["lead_time"], timetable),
        "lasts_until": times_of(items["end"], timetable),
        "demand": demand.tolist(),
        "safety_stock": (stock[0] + arriving + order - demand).tolist(),
        "stockout_chance": chances.tolist(),
        "expected_waste": waste.tolist(),
        # An order is placed after the sample of its day.
        "next_order": times_of(items["end"] - items["lead_time"], timetable, shift=-1),
        "is_order_day": (items["upper"] > 0).tolist(),
        "price": terms.prices.tolist(),
    }
    return [dict(zip(figures, line, strict=True)) for line in zip(*figures.values(), strict=True)]


def projection(bench: Bench, order: Vector, timetable: Timetable) -> dict[str, Any]:
    """Return one item's stock after each sample that its order serves, and its demand in each."""
    end = int(bench.items["end"][0])
    first = np.zeros(1, np.int64)
    stock = [costs_between(bench, order, first, first + t + 1)[1][0] for t in range(end)]
    return {
        "times": times_of(np.arange(end), timetable),
        "stock": band_of(np.array(stock)),
        "forecast": band_of(bench.demand[0, :end]),
    }


def band_of(paths: Matrix) -> dict[str, list[float]]:
    """Return the mean and the band of a row of paths for each time."""
    low, high = np.quantile(paths, BAND, axis=1)
    return {"mean": paths.mean(axis=1).tolist(), "low": low.tolist(), "high": high.tolist()}


def times_of(waits: Indices, timetable: Timetable, shift: int = 0) -> list[Any]:
    """Return the time of the sample after each of these ``waits``; or the waits, without times."""
    if not timetable.has_times:
        return list(waits.tolist())
    coming = timetable.coming(int(waits.max()) + 1).tolist()
    shown = {wait: timetable.shown(coming[wait + shift]) for wait in set(waits.tolist())}
    return [shown[wait] for wait in waits.tolist()]


def _total(bench: Bench, order: Vector, what: str) -> Matrix:
    """Return the units that are short or wasted in the served samples, by item and path."""
    items = bench.items.copy()
    items["holding"], items["shortage"], items["waste"] = 0.0, 0.0, 0.0
    items[what] = 1.0
    if what == "waste" and not items["most_left"].any():  # every leftover is thrown away
        items["holding"] = 1.0
    return served_costs(bench._replace(items=items), order)
