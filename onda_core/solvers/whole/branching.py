"""The parts into which the search divides the decisions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Mask, Vector
from onda_core.model.feasible import FeasibleSet
from onda_core.model.whole import Implied, Whole

_HELD_OR_NOT = [(-np.inf, np.inf, True), (0.0, 0.0, False)]


class Part(NamedTuple):
    lower: Vector
    upper: Vector
    counted: Mask
    """The entries that take up one of the holdings, whatever their value."""

    def relaxed(self, feasible: FeasibleSet, whole: Whole) -> FeasibleSet:
        is_open = ~self.counted & (self.lower < self.upper)
        room = whole.most_held - int(self.counted.sum())
        return feasible.within(self.lower, self.upper, Implied(whole.step, is_open, room))


def part_of(whole: Whole, lower: Vector, upper: Vector, counted: Mask) -> Part | None:
    """None if it plainly holds no allowed decision."""
    lower, upper = whole.tightened(lower, upper)
    counted = counted | (lower > 0) | (upper < 0)
    if (lower > upper).any() or counted.sum() > whole.most_held:
        return None
    if counted.sum() == whole.most_held:
        lower, upper = np.where(counted, lower, 0.0), np.where(counted, upper, 0.0)
    return Part(lower, upper, counted)


def divide(whole: Whole, part: Part, x: Vector) -> list[Part] | None:
    """Smaller parts that hold all its allowed decisions, but not x. None if x is allowed."""
    sizes = np.where(np.abs(x) > 1e-9 * np.abs(x).max(), np.abs(x), 0.0)
    shortfalls = np.minimum(sizes, whole.least * (1 - 1e-9) - sizes)
    fractions = whole.multiples(x) % 1
    if np.count_nonzero(part.counted | (sizes > 0)) > whole.most_held:
        i = int((sizes * ~part.counted).argmax())
        ranges = _HELD_OR_NOT
    elif shortfalls.max() > 0:
        i = int(shortfalls.argmax())
        ranges = [
            (whole.least[i], np.inf, True),
            (-np.inf, -whole.least[i], True),
            (0.0, 0.0, False),
        ]
    elif fractions.any():
        i = int((np.minimum(fractions, 1 - fractions) * whole.step).argmax())
        ranges = [(-np.inf, x[i], False), (x[i], np.inf, False)]
    else:
        return None
    return list(_narrowed(whole, part, i, ranges))


def by_holdings(whole: Whole, part: Part) -> list[Part] | None:
    """Without a point to go by. None if the limit on holdings excludes nothing here."""
    undecided = np.flatnonzero(~part.counted & (part.lower < part.upper))
    if part.counted.sum() + len(undecided) <= whole.most_held:
        return None
    return list(_narrowed(whole, part, int(undecided[0]), _HELD_OR_NOT))


def _narrowed(
    whole: Whole, part: Part, i: int, ranges: list[tuple[float, float, bool]]
) -> Iterator[Part]:
    for low, high, counts in ranges:
        lower, upper, counted = part.lower.copy(), part.upper.copy(), part.counted.copy()
        lower[i], upper[i] = max(lower[i], low), min(upper[i], high)
        counted[i] |= counts
        if lower[i] <= upper[i] and (smaller := part_of(whole, lower, upper, counted)):
            yield smaller
