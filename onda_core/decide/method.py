"""What every solution method provides."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from onda_core.ambiguity.ball import Ball
from onda_core.arrays import Vector
from onda_core.certify.distribution import Distribution
from onda_core.errors import SolverError


class Bounds(NamedTuple):
    """``attained`` ≤ Jₙ(x) ≤ ``upper``, and ``lower`` ≤ min Jₙ, for a feasible x."""

    x: Vector
    upper: float
    attained: float
    lower: float
    empirical: float
    size: float
    """The magnitude of the costs, which relative tolerances refer to."""

    @property
    def margin(self) -> float:
        return self.upper - self.empirical

    @property
    def rounding(self) -> float:
        """Differences below this mean nothing."""
        return 1e-11 * self.size + 1e-14 * abs(self.upper)


def tolerance_size(size: float, natural: float) -> float:
    """A cost can be zero at its optimum. Only then does the problem's ``natural`` size stand in."""
    return size if size > 1e-9 * natural else 1e-3 * natural


class Method(Protocol):
    x: Vector
    """Where the next solve starts."""

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        """Short steps that may be abandoned. The first gives bounds; None is only a pause."""

    def worst_case(self, ball: Ball) -> Distribution:
        """The adversary's distribution at the last step."""


def best_so_far(steps: Iterator[Bounds | None]) -> Iterator[Bounds]:
    """After each step, the decision with the lowest upper bound, and the highest lower bound."""
    best: Bounds | None = None
    for new in steps:
        if new is not None and math.isfinite(new.upper + new.attained + new.empirical):
            best = new if best is None else _merge(best, new)
        if best is None:
            raise SolverError("the costs overflow; rescale the samples or the cost")
        yield best


def _merge(old: Bounds, new: Bounds) -> Bounds:
    lower = new.lower if new.lower > old.lower else old.lower
    # Between bounds that differ only by rounding, the later decision is the more accurate.
    kept = new if new.upper <= old.upper + 1e-14 * old.size else old
    attained = max(old.attained, new.attained) if new.x is old.x else kept.attained
    return Bounds(kept.x, kept.upper, attained, lower, kept.empirical, kept.size)
