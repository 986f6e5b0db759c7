"""The constraints that the items share, and their prices."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Vector
from onda_core.model.feasible import FeasibleSet
from onda_core.model.programmes import Polyhedron, minimise_linear
from onda_core.solvers.newsvendor.columns import SortedColumns
from onda_core.solvers.newsvendor.items import Items, chords, orders, share_budget

_MAX_ROUNDS = 100


class Shares(NamedTuple):
    x: Vector
    """Orders that meet the shared rules."""
    prices: Vector
    """What the constraints add to the cost of a unit of each item."""
    best: Vector
    """The orders that are best at those prices."""
    overdraft: float
    """What ``best`` takes beyond the limits, at their prices."""


class Sharing:
    def __init__(self, feasible: FeasibleSet) -> None:
        size = len(feasible.lower)
        self._feasible, self._rows = feasible, feasible.limits.rows
        self._lower, self._upper = feasible.limits.lower[size:], feasible.limits.upper[size:]
        self._free = self._prices = np.zeros(size)
        self._price = 0.0

    def solve(self, items: Items, columns: SortedColumns) -> Generator[None, None, Shares | None]:
        wanted = orders(items, columns.values, columns.n, self._free)
        if not len(self._rows) or self._fits(wanted):
            return Shares(wanted, self._free, wanted, 0.0)
        for r in np.flatnonzero(self._rows @ wanted > self._upper)[:3]:
            if (uses := self._rows[r]).min() >= 0:
                price, best, x = share_budget(
                    items,
                    columns.values,
                    columns.n,
                    uses.copy(),
                    self._upper[r],
                    wanted,
                    self._price,
                )
                self._price = price
                if self._fits(x):
                    return Shares(x, price * uses, best, price * (uses @ best - self._upper[r]))
        return (yield from self._by_segments(items, columns, wanted))

    def _fits(self, x: Vector) -> bool:
        used, rounding = self._rows @ x, 1e-12 * (np.abs(self._rows) @ x)
        return bool(((self._lower - rounding <= used) & (used <= self._upper + rounding)).all())

    def _by_segments(
        self, items: Items, columns: SortedColumns, wanted: Vector
    ) -> Generator[None, None, Shares | None]:
        """Join a few orders of each item by chords, and solve the linear programme over those.

        Its prices say which order is best for each item. That is added, until none is new.
        """
        values, n, size = columns.values, columns.n, len(items)
        per_atom = (items["holding"] + items["shortage"]) / n
        near = [orders(items, values, n, self._prices + k * per_atom) for k in (-4, -1, 0, 1, 4)]
        top = orders(items, values, n, -items["holding"])
        points = np.sort(
            np.column_stack([items["lower"], items["upper"], wanted, top, *near]), axis=1
        )
        units = np.where(top > 0, top, top.max() or 1.0)
        for _ in range(_MAX_ROUNDS):
            owners, places = np.nonzero(points[:, 1:] > points[:, :-1])
            starts, stops = points[owners, places], points[owners, places + 1]
            slopes = chords(items, values, n, np.ascontiguousarray(owners), starts, stops)
            found = minimise_linear(
                slopes, self._segments(items, owners, stops - starts), units[owners], min(n, 1e4)
            )
            yield None
            if found is None:
                return None
            x = items["lower"] + np.bincount(owners, found.x, size)
            multipliers = found.multipliers[len(owners) :]
            limits = np.where(multipliers > 0, self._upper, self._lower)
            multipliers = np.where(np.isfinite(limits), multipliers, 0.0)
            prices = self._prices = multipliers @ self._rows
            best = orders(items, values, n, prices)
            if (points == best[:, None]).any(axis=1).all():
                break
            points = np.sort(np.column_stack([points, best]), axis=1)
        exact = self._feasible.point_near(x)
        priced = multipliers != 0
        overdraft = float(multipliers[priced] @ (self._rows[priced] @ best - limits[priced]))
        return None if exact is None else Shares(exact, prices, best, overdraft)

    def _segments(self, items: Items, owners: Indices, lengths: Vector) -> Polyhedron:
        least = self._rows @ items["lower"]
        return Polyhedron(
            self._rows[:, owners],
            np.append(np.zeros(len(owners)), self._lower - least),
            np.append(lengths, self._upper - least),
        )
