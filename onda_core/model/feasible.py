"""The set of allowed decisions."""

from functools import cached_property
from itertools import compress

import numpy as np

from onda_core.arrays import Mask, Vector
from onda_core.errors import SolverError
from onda_core.model.distance import Distance, Lifting
from onda_core.model.programmes import Polyhedron, minimise_linear, minimise_quadratic
from onda_core.model.whole import Implied, Whole
from onda_core.names import Names

_DENSE = 1000
"""Beyond this many variables, a quadratic programme's dense factors take too long."""


class FeasibleSet:
    """Bounds and linear rows on x. ``names`` says where each row came from, for messages.

    Solvers see only those. Limits on ``distances`` and the ``whole`` rules are dealt with first.
    """

    def __init__(
        self,
        limits: Polyhedron,
        names: list[str],
        distances: tuple[Distance, ...] = (),
        whole: Whole | None = None,
        implied: Implied | None = None,
        budget: float | None = None,
    ) -> None:
        size = limits.rows.shape[1]
        self.limits, self.names, self.budget = limits, names, budget
        self.distances, self.whole, self.implied = distances, whole, implied
        self.lower, self.upper = limits.lower[:size], limits.upper[:size]
        self.is_everything = not (distances or np.isfinite([limits.lower, limits.upper]).any())
        self.is_point = bool((self.lower == self.upper).all())

    def narrowed(self, lower: Vector, upper: Vector) -> "FeasibleSet":
        """Return the set with these bounds on the decision as well as all that it has already."""
        size = len(lower)
        lower, upper = np.maximum(self.lower[:size], lower), np.minimum(self.upper[:size], upper)
        if self.whole:
            lower, upper = self.whole.tightened(lower, upper)
        if (lower > upper).any():
            raise SolverError("in this state, no decision lies within its bounds")
        limits = self.within(lower, upper).limits
        return FeasibleSet(limits, self.names, self.distances, self.whole, budget=self.budget)

    def within(self, lower: Vector, upper: Vector, implied: Implied | None = None) -> "FeasibleSet":
        """Return the set with these bounds in place of its own, and without the discrete rules."""
        rows, *sides = self.limits
        low, high = (
            np.append(new, old[len(new) :]) for new, old in zip((lower, upper), sides, strict=True)
        )
        return FeasibleSet(
            Polyhedron(rows, low, high), self.names, self.distances, None, implied, self.budget
        )

    def choosing(self, x: Vector) -> "FeasibleSet":
        """The continuous set that is left once x's discrete choices have been made."""
        assert self.whole is not None
        part = slice(len(self.whole.step))
        return self.within(*self.whole.choices_of(x[part], self.lower[part], self.upper[part]))

    def also(self, distance: Distance) -> "FeasibleSet":
        return self.with_distances(*self.distances, distance)

    def with_distances(self, *distances: Distance) -> "FeasibleSet":
        return FeasibleSet(
            self.limits, self.names, distances, self.whole, self.implied, self.budget
        )

    @cached_property
    def lifting(self) -> Lifting:
        return Lifting(self.limits, self.names, self.distances)

    @property
    def linear(self) -> "FeasibleSet":
        """With hidden variables and rows in place of the distances."""
        if not self.distances:
            return self
        return FeasibleSet(
            self.lifting.limits, self.lifting.names, implied=self.implied, budget=self.budget
        )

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
            for distance in self.distances:
                if distance.of(x) > distance.limit + 4 * tolerance * entries.sum():
                    return (
                        f"{distance.name} gives {distance.of(x):.10g} against the limit "
                        f"{distance.limit:.10g}"
                    )
            return None
        at = int(broken.argmax())
        side = "lower" if image[at] < limits.lower[at] else "upper"
        limit = getattr(limits, side)[at]
        if at < len(x):
            return f"entry {at + 1} is {x[at]:.10g}, beyond its {side} bound {limit:.10g}"
        return f"{self.names[at - len(x)]} gives {image[at]:.10g} against the limit {limit:.10g}"

    def project(self, x: Vector) -> Vector | None:
        """The nearest point that meets the bounds exactly and the rows to 1e-10, or None."""
        if self.is_everything:
            return x
        for _ in range(3):
            clipped = np.clip(x, self.lower, self.upper) + 0.0  # adding zero turns -0.0 into 0.0
            if not (self.names or self.distances) or self.violation(clipped, 1e-10) is None:
                return clipped
            if self.distances:
                lifted = self.linear.project(self.lifting.lift(x))
                return None if lifted is None else lifted[: len(x)]
            if len(x) > _DENSE:
                return self._by_few_moves(clipped)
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

    def point_near(self, x: Vector) -> Vector | None:
        """Like ``project``, but it need not be the nearest, and None proves that there is none."""
        clipped = np.clip(x, self.lower, self.upper) + 0.0
        if (self.lower > self.upper).any():
            return None
        if self.violation(clipped, 1e-10) is None:
            return clipped
        if self.distances:
            lifted = self.linear.point_near(self.lifting.lift(clipped))
            return None if lifted is None else lifted[: len(x)]
        if not self.limits.rows[:, self.lower < self.upper].any():
            return None
        found = self.project(x) if len(x) <= _DENSE // 10 else None
        return self._by_few_moves(clipped) if found is None else found

    def _by_few_moves(self, x: Vector) -> Vector | None:
        """The nearest point in the 1-norm, from one inside the bounds."""
        (rows, lower, upper), size = self.limits.around(x), len(x)
        moves = Polyhedron(
            np.hstack([rows, -rows]),
            np.append(np.zeros(2 * size), lower[size:]),
            np.concatenate([upper[:size], -lower[:size], upper[size:]]),
        )
        found = minimise_linear(np.ones(2 * size), moves, np.full(2 * size, self.reach(x)))
        if found is None:
            return None
        return np.clip(x + found.x[:size] - found.x[size:], self.lower, self.upper) + 0.0

    def deepest_positive(self) -> Vector | None:
        """The point whose smallest entry is largest: a start inside a logarithmic barrier."""
        size, limits = len(self.lower), self.linear.limits
        width = limits.rows.shape[1]
        above = np.hstack([np.eye(size, width), -np.ones((size, 1))])
        within = limits.with_variables().with_rows(above, 0.0, np.inf)
        found = minimise_linear(np.append(np.zeros(width), -1.0), within, np.ones(width + 1))
        return None if found is None else self.project(found.x[:size])

    def least_violation(self, entries: Names = None) -> tuple[Vector, list[str]]:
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
        conflict = list(dict.fromkeys(compress(self.names, rows)))
        bounds = binding[: len(entries) if entries else size]
        for side, held in (("lower", bounds < 0), ("upper", bounds > 0)):
            if held.any():
                conflict.append(f"decision.{side} ({_entries(held, entries)})")
        return found.x[:-1] * self.magnitude, conflict


def _entries(chosen: Mask, names: Names) -> str:
    if chosen.all():
        return "every entry"
    listed = [names[i] if names else str(i + 1) for i in np.flatnonzero(chosen).tolist()]
    return "entries " * (not names) + ", ".join(listed[:10]) + (", ..." if len(listed) > 10 else "")
