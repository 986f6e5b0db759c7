"""Raising a supplier's order to its minimum value, with the units that cost least to have early."""

import numpy as np

from onda_core.arrays import Vector
from onda_core.inventory.planning.curves import Curves
from onda_core.inventory.simulator import Items

_BISECTIONS = 50
_ROUNDING = 1e-12


def topped_up(
    items: Items, curves: Curves, order: Vector, prices: Vector, minimum: float
) -> Vector | None:
    """Return the order raised to the ``minimum``, or None if the items' bounds do not allow
    that."""
    order = np.maximum(order, _rounded_down(items, _shared_out(items, curves, prices, minimum)))
    # What rounding has taken off is made up a pack at a time.
    while (lacking := minimum - prices @ order) > _ROUNDING * minimum:
        loose = np.divide(lacking, prices, np.zeros(len(prices)), where=prices > 0)
        packs = np.maximum(np.floor(loose / len(order) / _or_one(items["step"])), 1)
        more = np.where(items["step"] > 0, packs * items["step"], loose)
        raised = np.minimum(np.maximum(order + more, items["least_order"]), items["upper"])
        worth = np.minimum(prices * (raised - order), lacking)
        if not (worth > 0).any():
            return None
        costs = curves.costs_between(order, raised)
        for_the_money = np.divide(costs, worth, np.full(len(order), np.inf), where=worth > 0)
        cheapest = int(for_the_money.argmin())
        order[cheapest] = raised[cheapest]
    return order


def _shared_out(items: Items, curves: Curves, prices: Vector, minimum: float) -> Vector:
    """Return orders that are worth just below the minimum, and whose last units cost alike."""

    def orders_at(cost_of_money: float) -> Vector:
        wanted = curves.orders_at(cost_of_money * prices[:, None])[:, 0]
        return np.minimum(wanted, items["upper"])

    low, high = 0.0, float((curves.unit_costs[:, -1] / _or_one(prices)).max())
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high) if low else high / 1e3
        low, high = (middle, high) if prices @ orders_at(middle) < minimum else (low, middle)
    return orders_at(low)


def _rounded_down(items: Items, orders: Vector) -> Vector:
    steps = items["step"]
    whole = np.where(steps > 0, np.floor(orders / _or_one(steps) + 1e-9) * steps, orders)
    return np.where(whole < items["least_order"], 0.0, whole)


def _or_one(values: Vector) -> Vector:
    return np.where(values > 0, values, 1.0)
