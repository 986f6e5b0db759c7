"""Making a band, choosing its size, and keeping it from one ball to the next."""

from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball
from onda_core.solvers.quadratic.band import Band, catch_up
from onda_core.solvers.quadratic.dual_algebra import Coefficients, Derivatives, Values
from onda_core.solvers.quadratic.lasso import WORK, margins
from onda_core.solvers.quadratic.warm import descend

_VISITS_TO_MAKE = 5
"""Making a band costs about as much as visiting each atom so often."""


class Replies(NamedTuple):
    """Those of all atoms, at ``anchor`` = (slope, λ)."""

    anchor: Vector
    pulls: Matrix
    shifts: Matrix
    gradients: Matrix
    means: Vector
    summed: Callable[[Vector], Generator[None, None, tuple[Vector, Matrix]]]
    """Gives their totals and Hessian under other weights."""


class Summary:
    """A wide band costs more at each visit, and a narrow one must be made anew more often. Its size
    follows whichever of the two has cost more."""

    def __init__(self, curvature: Matrix, is_diagonal: bool) -> None:
        self._curvature, self._is_diagonal = curvature, is_diagonal
        self._band: Band | None = None
        self._mark: object = None
        self._width = 10.0
        """In units of ∛n, which balances the two costs while the optimum wanders at random."""
        self._size = self._visited = self._removed = 0

    def follow(self, ball: Ball) -> bool:
        """Whether there is a band for this ball."""
        self._ball = ball
        if self._band is None:
            return False
        changes = ball.journal.since(self._mark) if ball.radius else None
        if changes is not None:
            self._size = catch_up(self._band, self._size, ball.points, *changes)
            self._mark, self._removed = ball.journal.mark(), self._removed + len(changes.removed)
        # Rounding builds up in sums that atoms enter and leave.
        if changes is None or self._size < 0 or self._removed > 1000 + ball.total:
            self._drop()
        return self._band is not None

    def descend(
        self, cost: Coefficients, damping: Vector, steps: int, out: Derivatives
    ) -> Values | None:
        """None if there is no band that reaches this far."""
        if self._band is None:
            return None
        ball, has_walls = self._ball, not self._ball.support.is_everything
        values = descend(
            cost, self._band, self._size, ball.total, ball.radius, has_walls, damping, steps, out
        )
        self._visited += self._size * (2 if steps else 1)
        if values[0] == values[0]:
            return values
        self._drop()
        return None

    def wanted_size(self) -> int:
        """0 if there is a band, or one would not pay."""
        ball = self._ball
        if self._band is not None or not (ball.journal.has_changes and ball.radius):
            return 0
        size = min(round(self._width * ball.total ** (1 / 3)), len(ball.points))
        if 8 * size * len(self._curvature) <= WORK:
            return size
        self._width *= 0.99  # so that it is tried again one day
        return 0

    def make(self, replies: Replies, size: int) -> Iterator[None]:
        ball, n, done = self._ball, len(self._ball.points), 0
        found, walls = np.empty(n), (ball.support.lower, ball.support.upper)
        while done < n:
            if done:
                yield None
            part = slice(done, n)
            done += margins(
                replies.anchor[-1], self._curvature, self._is_diagonal, ball.points[part], *walls,
                replies.shifts[part], replies.gradients[part], found[part],
            )  # fmt: skip
        reach = float(np.partition(found, size)[size]) if size < n else np.inf
        if not reach:  # too many atoms lie at a wall
            self._width *= 2
            return
        outside = yield from replies.summed((found >= reach).astype(float))
        slots = np.flatnonzero(found < reach)
        squares = np.einsum("ki,ki->i", ball.points, ball.points)
        rows = slots, *(of[slots] for of in (ball.points, *replies[1:4]))
        self._band = Band(
            self._curvature, self._is_diagonal, *walls, replies.anchor, reach, *outside,
            replies.means * n, np.array([squares, squares]),
            *(_padded(own, 2 * size + 32) for own in rows),
        )  # fmt: skip
        self._size, self._mark = len(slots), ball.journal.mark()
        self._visited = self._removed = 0

    def _drop(self) -> None:
        n = self._ball.total
        wider = self._width * (1.5 if self._visited < _VISITS_TO_MAKE * n else 1 / 1.2)
        self._band, self._width = None, min(max(wider, 2.0), n ** (2 / 3) + 10)


def _padded(rows: Any, length: int) -> Any:
    padded = np.zeros((length, *rows.shape[1:]), rows.dtype)
    padded[: len(rows)] = rows
    return padded
