"""The terms on which each item is bought, as arrays with an entry for each item."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.inventory.motion import StockMotion

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
NO_SUPPLIER = -1


class Suppliers(NamedTuple):
    """The suppliers, and which of them has each item."""

    names: tuple[str, ...]
    of_items: Indices
    """Each item's place among the suppliers, or ``NO_SUPPLIER``."""
    fees: Vector
    minimums: Vector

    def totals(self, values: Vector) -> Vector:
        """Return each supplier's sum of these values of the items."""
        return np.bincount(self.of_items + 1, values, len(self.names) + 1)[1:].astype(float)

    def for_items(self, values: Vector, rest: float = 0.0) -> Vector:
        """Return each item's supplier's value, or ``rest`` for an item that has no supplier."""
        return np.append(values, rest)[self.of_items]

    @property
    def with_terms(self) -> Indices:
        """The places of the suppliers that have items, and a fee or a minimum."""
        has_items = self.totals(np.ones(len(self.of_items))) > 0
        return np.flatnonzero(has_items & (self.fees + self.minimums > 0))


@dataclass(frozen=True, eq=False)
class OrderTerms:
    """What [inventory] and the [supplier] tables say of each item."""

    motion: StockMotion
    reviews: Indices
    """The samples from one order to the next, for an item without ``weekdays``."""
    weekdays: Indices
    """The days on which goods can reach the shelf, as bits from Monday's up. 0 means any day."""
    late: Matrix
    """The distinct rows of chances that a delivery is 0, 1, 2, ... samples late."""
    late_kinds: Indices
    """Each item's row of ``late``."""
    order_costs: Vector
    waste: Vector
    fill_rates: Vector
    """The share of its demand that each item is to meet; 0 if none is set."""
    prices: Vector
    suppliers: Suppliers

    @cached_property
    def is_plain(self) -> bool:
        """Whether any amount comes on time, on any day, at no fixed cost, and keeps."""
        has_calendar = (self.reviews > 1).any() or self.weekdays.any()
        has_fixed_costs = self.order_costs.any() or len(self.suppliers.with_terms)
        has_more = self.latest or self.motion.ages or self.fill_rates.any()
        return not (has_calendar or has_fixed_costs or has_more)

    @cached_property
    def served(self) -> int:
        """The most samples, from the next on, that can pass before the order after this arrives."""
        # Any of the other delivery days may turn out to be a day on which the shop is closed.
        gaps = np.where(self.weekdays > 0, len(WEEKDAYS), self.reviews)
        return int((self.motion.lead_times + gaps).max())

    @cached_property
    def usual_gaps(self) -> Vector:
        """The mean number of samples between two orders of each item, if no day is closed."""
        days = np.bitwise_count(self.weekdays)
        return np.where(days > 0, len(WEEKDAYS) / np.maximum(days, 1), self.reviews)

    @property
    def latest(self) -> int:
        """The most samples by which a delivery can be late."""
        return self.late.shape[1] - 1

    @cached_property
    def latest_of_items(self) -> Indices:
        """The most samples by which each item's delivery can be late."""
        delays = np.arange(self.latest + 1)
        return ((self.late > 0) * delays).max(axis=1)[self.late_kinds]

    def repeated(self, count: int) -> "OrderTerms":
        """Return the terms of so many copies of the items, which share their suppliers."""
        motion, suppliers = self.motion, self.suppliers
        lead_times, lives = np.tile(motion.lead_times, count), np.tile(motion.shelf_lives, count)
        by_item = (
            "reviews",
            "weekdays",
            "late_kinds",
            "order_costs",
            "waste",
            "fill_rates",
            "prices",
        )
        return replace(
            self,
            motion=motion._replace(lead_times=lead_times, shelf_lives=lives),
            suppliers=suppliers._replace(of_items=np.tile(suppliers.of_items, count)),
            **{name: np.tile(getattr(self, name), count) for name in by_item},
        )

    @cached_property
    def residual_chances(self) -> Cube:
        """The chances of each further delay, by kind of lateness and the delay so far.

        A delivery that is later than the chances allow is taken to come when it is due.
        """
        size = self.latest + 1
        shifted = np.stack(
            [np.pad(self.late[:, k:], ((0, 0), (0, k))) for k in range(size)], axis=1
        )
        shifted[shifted.sum(axis=2) == 0, 0] = 1.0
        return shifted / shifted.sum(axis=2, keepdims=True)

    def fixed_costs(self, order: Vector) -> Vector:
        """Return each item's fixed cost of this order. Ordered items share their supplier's fee."""
        is_ordered = (order > 0).astype(float)
        lines = self.suppliers.totals(is_ordered)
        shares = self.suppliers.for_items(self.suppliers.fees / np.maximum(lines, 1))
        return is_ordered * (self.order_costs + shares)
