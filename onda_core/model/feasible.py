"""The set of allowed decisions."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Vector
from onda_core.model.programmes import Polyhedron, minimise_linear, minimise_quadratic


class FeasibleSet:
    """Bounds and linear rows on x. ``names`` says where each row came from, for messages."""

    def __init__(self, limits: Polyhedron, names: list[str]) -> None:
        size = limits.rows.shape[1]
        self.limits = limits
        self.names = names
        self.lower, self.upper = limits.lower[:size], limits.upper[:size]
        self.is_everything = not np.isfinite([limits.lower, limits.upper]).any()
        self.is_point = bool((self.lower == self.upper).all())

    def pinned(self, decision: Vector) -> "FeasibleSet":
        """The set that holds ``decision`` fixed and leaves the auxiliary variables free."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[: len(decision)] = upper[: len(decision)] = decision
        return FeasibleSet(Polyhedron(np.zeros((0, len(lower))), lower, upper), [])

    @cached_property
    def magnitude(self) -> float:
        """A cautious guess at the size of x. A loose bound says nothing, so none counts above 1."""
        scaled, _ = self.limits.in_units(np.ones(len(self.lower)))
        sides = np.abs([scaled.lower, scaled.upper])
        forced = np.maximum(scaled.lower, -scaled.upper).max()
        suggested = sides[np.isfinite(sides) & (sides > 0)]
        return float(forced if forced > 0 else suggested.min(initial=1.0))

    def reach(self, x: Vector) -> float:
        """About how large decisions are. One that is zero but for rounding says nothing."""
        largest = float(np.abs(x).max())
        return largest if largest > 1e-9 * self.magnitude else self.magnitude

    def violation(self, x: Vector, tolerance: float) -> str | None:
        """Describe the first limit that x breaks by more than the relative ``tolerance``."""
        limits, image = self.limits, self.limits.image(x)
        # An entry at zero still carries the rounding of the others.
        largest = np.abs(x).max()
        entries = np.maximum(np.abs(x), max(min(largest, 1.0), 1e-5 * largest))
        sizes = np.concatenate([entries, np.abs(limits.rows) @ entries])
        broken = np.maximum(limits.lower - image, image - limits.upper) > tolerance * sizes
        if not broken.any():
            return None
        at = int(broken.argmax())
        side, limit = (
            ("lower", limits.lower[at])
            if image[at] < limits.lower[at]
            else ("upper", limits.upper[at])
        )
        if at < len(x):
            return f"entry {at + 1} is {x[at]:.10g}, beyond its {side} bound {limit:.10g}"
        return f"{self.names[at - len(x)]} gives {image[at]:.10g} against the limit {limit:.10g}"

    def project(self, x: Vector) -> Vector | None:
        """The nearest point that meets the bounds exactly and the rows to 1e-10, or None."""
        if self.is_everything:
            return x
        for _ in range(3):
            clipped = np.clip(x, self.lower, self.upper) + 0.0  # adding zero turns -0.0 into 0.0
            if not self.names or self.violation(clipped, 1e-10) is None:
                return clipped
            steps = self.limits.around(x)
            scaled, _ = steps.in_units(np.ones(len(x)))
            distance = max(np.maximum(scaled.lower, -scaled.upper).max(), 1e-4 * np.abs(x).max())
            found = minimise_quadratic(np.eye(len(x)), np.zeros(len(x)), steps, distance**2)
            if found is None:
                return None
            x = x + found.x
            held = found.multipliers[: len(x)]
            x = np.where(held < 0, self.lower, np.where(held > 0, self.upper, x))
        return None

    def deepest_positive(self) -> Vector | None:
        """The point whose smallest entry is largest: a start inside a logarithmic barrier."""
        size = len(self.lower)
        above = np.hstack([np.eye(size), -np.ones((size, 1))])
        within = self.limits.with_variables().with_rows(above, 0.0, np.inf)
        found = minimise_linear(np.append(np.zeros(size), -1.0), within, np.ones(size + 1))
        return None if found is None else self.project(found.x[:-1])

    def least_violation(self) -> tuple[Vector, list[str]]:
        """The point that breaks the rows least, and the limits in conflict if it breaks any."""
        size, count = len(self.lower), len(self.names)
        scaled, _ = self.limits.in_units(np.full(size, self.magnitude))
        box = Polyhedron(np.zeros((0, size)), scaled.lower[:size], scaled.upper[:size])
        slack = np.ones((count, 1))
        elastic = (
            box.with_variables(lower=0.0)
            .with_rows(np.hstack([scaled.rows, slack]), scaled.lower[size:], np.inf)
            .with_rows(np.hstack([scaled.rows, -slack]), -np.inf, scaled.upper[size:])
        )
        found = minimise_linear(np.append(np.zeros(size), 1.0), elastic, np.ones(size + 1))
        if found is None:
            return np.zeros(size), self.names
        binding = np.where(np.abs(found.multipliers) > 1e-9, found.multipliers, 0.0)
        rows = np.abs(binding[size + 1 :]).reshape(2, count).sum(axis=0)
        conflict = [name for name, bound in zip(self.names, rows, strict=True) if bound]
        for side, held in (("lower", binding[:size] < 0), ("upper", binding[:size] > 0)):
            if held.any():
                conflict.append(f"decision.{side} ({_entries(held)})")
        return found.x[:-1] * self.magnitude, conflict


def _entries(chosen: NDArray[np.bool_]) -> str:
    if chosen.all():
        return "every entry"
    numbers = [str(i + 1) for i in np.flatnonzero(chosen)]
    return "entries " + ", ".join(numbers[:10]) + (", ..." if len(numbers) > 10 else "")
