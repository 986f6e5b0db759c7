"""The rules that make a decision discrete."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Mask, Vector

_ON_GRID = 1e-7


class Implied(NamedTuple):
    """What is known of the allowed decisions in a set that was relaxed.

    A solver may use it to raise its lower bound. Its upper bound then means nothing.
    """

    step: Vector
    open: Mask
    room: int
    """At most this many of the ``open`` entries are not zero."""


@dataclass(frozen=True, eq=False)
class Whole:
    step: Vector
    """0 for an entry that is continuous."""
    least: Vector
    most_held: int
    names: tuple[str, ...]

    @cached_property
    def stepped(self) -> Mask:
        return self.step > 0

    @cached_property
    def discrete(self) -> Mask:
        return self.stepped | (self.least > 0) | (self.most_held < len(self.step))

    def multiples(self, x: Vector) -> Vector:
        """x/step, where it has a step; within rounding of a whole number, that number."""
        counts = np.divide(x, self.step, np.zeros(len(x)), where=self.stepped & np.isfinite(x))
        nearest = counts.round()
        return np.where(
            np.abs(counts - nearest) <= _ON_GRID + 1e-13 * np.abs(counts), nearest, counts
        )

    def on_grid(self, x: Vector, rounding: np.ufunc = np.rint) -> Vector:
        moved = rounding(self.multiples(x)) * self.step
        return np.where(self.stepped & np.isfinite(x), moved, x) + 0.0

    def tightened(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The same allowed values, between bounds that are allowed themselves."""
        least, near = self.least, self.least * (1 - 1e-9)  # three steps of 0.1 exceed 0.3
        lower = np.where((-near < lower) & (lower < least), least * (lower > 0), lower)
        upper = np.where((-least < upper) & (upper < near), -least * (upper < 0), upper)
        return self.on_grid(lower, np.ceil), self.on_grid(upper, np.floor)

    def violation(self, x: Vector) -> str | None:
        x = x[: len(self.step)]
        if (off := self.multiples(x) % 1 != 0).any():
            i = int(off.argmax())
            return (
                f"entry {i + 1} is {x[i]:.10g}, which is no multiple of decision.step "
                f"{self.step[i]:g}"
            )
        if (small := (x != 0) & (np.abs(x) < self.least * (1 - 1e-9))).any():
            i = int(small.argmax())
            return f"entry {i + 1} is {x[i]:.10g}, below decision.min_holding {self.least[i]:g}"
        if (held := np.count_nonzero(x)) > self.most_held:
            return f"it has {held} holdings, and decision.max_holdings is {self.most_held}"
        return None

    def choices_of(self, x: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Bounds inside which all is allowed: x's steps, holdings and signs, once rounded."""
        x = self.on_grid(x)
        sizes = np.where(np.abs(x) > self.least / 2, np.abs(x), 0.0)
        sizes[(lower > 0) | (upper < 0)] = np.inf
        held = sizes > 0
        held[np.argsort(-sizes, kind="stable")[self.most_held :]] = False
        is_long, has_least = (x > 0) | (lower > 0), self.least > 0
        low = np.where(is_long & has_least, np.maximum(lower, self.least), lower)
        high = np.where(~is_long & has_least, np.minimum(upper, -self.least), upper)
        value = np.where(held, np.clip(x, low, high), 0.0)
        fixed = self.discrete & (self.stepped | ~held)
        return np.maximum(np.where(fixed, value, low), lower), np.minimum(
            np.where(fixed, value, high), upper
        )
