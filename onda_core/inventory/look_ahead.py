"""How far below the quantile of net demand an order should be, when sales are lost.

This is the quick way for plain terms, under which any amount can be ordered on any day.

What an order leaves over goes on costing, and cannot be taken back from the later orders in full.
So each item's order is the one that costs least over ``PERIODS`` from its arrival. The later
orders are at their own quantiles, and allow on each path for the stock that is known by then.
"""

from typing import Any

import numpy as np

from onda_core.arrays import Cube, Matrix, Vector
from onda_core.inventory.motion import left_after
from onda_core.inventory.simulator import Items
from onda_core.kernel import called, summing_kernel

PERIODS = 3
"""The periods simulated from the order's arrival (K in docs/method.md)."""

_GOLDEN = (3 - 5**0.5) / 2
_RESOLUTION = 0.01
"""Orders are told apart if this share of the paths lies between them."""


@called
def _rank(item: Any, paths: int) -> int:
    """Return the rank of the item's critical quantile among so many paths."""
    level = item.shortage / (item.holding + item.shortage)
    return min(max(int(np.ceil(level * paths - 1e-9)) - 1, 0), paths - 1)


@called
def _select(values: Vector, rank: int) -> float:
    """Return the value of this rank. It reorders the values, with no branch on their order."""
    low, high = 0, len(values)
    while True:
        pivot, below = values[(low + high) // 2], low
        for k in range(low, high):
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
        if rank < below:
            high = below
            continue
        low = below
        for k in range(below, high):
            value = values[k]
            values[k], values[low] = values[low], value
            low += not value > pivot
        if rank < low:
            return pivot


@summing_kernel
def _reorder(net: Vector, position: Vector, rank: int, order: Vector) -> None:
    """Fill in a later ``order`` for each path, from the stock ``position`` that is known by then.

    It is (S - b·position)⁺, where b is the regression slope of minus the ``net`` demand on the
    position, and S is the quantile of net + b·position.
    """
    centre, variance, covariance = position.mean(), 0.0, 0.0
    for k in range(len(net)):
        variance += (position[k] - centre) ** 2
        covariance -= (position[k] - centre) * net[k]
    slope = min(max(covariance / variance, 0.0), 1.0) if variance > 1e-20 * centre**2 else 0.0
    for k in range(len(net)):
        order[k] = net[k] + slope * position[k]
    level = _select(order, rank)
    for k in range(len(net)):
        order[k] = max(level - slope * position[k], 0.0)


@summing_kernel
def _serve(net: Vector, order: Vector, holding: float, shortage: float, left: Vector) -> float:
    """Return one period's cost over all paths, and fill in what it has ``left``."""
    cost = 0.0
    for k in range(len(net)):
        left[k] = left_after(order[k], net[k], 0.0, np.inf)
        cost += holding * left[k] + shortage * max(net[k] - order[k], 0.0)
    return cost


@called
def _cost(item: Any, x: float, wanted: Matrix, left: Matrix, work: Matrix) -> float:
    """Return the cost of ordering x, over all paths and ``PERIODS`` periods from its arrival.

    ``wanted`` is each period's demand less its stated arrivals. ``left`` is what each period starts
    with, and is filled in from the order's arrival on.
    """
    lead, paths = item.lead_time, wanted.shape[1]
    orders, net, position = work[:PERIODS], work[PERIODS], work[PERIODS + 1]
    orders[0], total = x, 0.0
    for later in range(PERIODS):
        period = lead + later
        for k in range(paths):
            net[k], position[k] = wanted[period, k] - left[period, k], left[later, k]
        for on_its_way in range(max(1, later - lead), later):
            for k in range(paths):
                position[k] += orders[on_its_way, k]
        if later:
            _reorder(net, position, _rank(item, paths), orders[later])
        total += _serve(net, orders[later], item.holding, item.shortage, left[period + 1])
    return total


@called
def _candidates(item: Any, net: Vector) -> Vector:
    """Return the orders to try: 0, and the net demands up to their quantile, on any steps."""
    top = _rank(item, len(net))
    stride = max(1, int(_RESOLUTION * len(net) * (1 - top / len(net)) * 4))
    found, count = np.zeros(2 * (top // stride + 2)), 1
    for rank in range(top % stride, top + 1, stride):
        for side in range(2):
            x = (np.floor(net[rank] / item.step) + side) * item.step if item.step else net[rank]
            if x > found[count - 1]:
                found[count], count = x, count + 1
    return found[:count]


@called
def _best(item: Any, choices: Vector, wanted: Matrix, left: Matrix, work: Matrix) -> float:
    """Find the best choice by golden sections. It starts near the top, where that most often is."""
    low, high = -1, len(choices)
    best = int(0.85 * (high - 1))
    least = _cost(item, choices[best], wanted, left, work)
    while high - low > 2:
        far = low if best - low > high - best else high
        trial = best + (1 if far > best else -1) * max(1, int(_GOLDEN * abs(far - best)))
        cost = _cost(item, choices[trial], wanted, left, work)
        if cost < least:
            best, trial, least = trial, best, cost
        low, high = (trial, high) if trial < best else (low, trial)
    return choices[best]


@summing_kernel
def shifts(items: Items, stock: Matrix, demand: Cube, net: Matrix) -> Vector:
    """Return for each item its best order less the quantile of its sorted ``net`` demand."""
    _, horizons, paths = demand.shape
    wanted, left = np.empty((horizons, paths)), np.empty((horizons + 1, paths))
    work, found = np.empty((PERIODS + 2, paths)), np.zeros(len(items))
    for i in range(len(items)):
        item = items[i]
        quantile = net[i, _rank(item, paths)]
        if quantile <= 0:
            continue
        left[0] = stock[0, i]
        for period in range(horizons):
            for k in range(paths):
                wanted[period, k] = demand[i, period, k] - stock[period + 1, i]
                left[period + 1, k] = left_after(left[period, k], wanted[period, k], 0.0, np.inf)
        found[i] = _best(item, _candidates(item, net[i]), wanted, left, work) - quantile
    return found
