"""The adversary's distribution, read a page at a time because it is as large as the data."""

from typing import NamedTuple, Protocol

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball


class Page(NamedTuple):
    """A run of a distribution's atoms."""

    atoms: Matrix
    weights: Vector
    origins: Matrix
    """Where each atom was before it moved."""


class Distribution(Protocol):
    """A discrete distribution. It refers to the ball's atoms, and is valid until they change."""

    def __len__(self) -> int: ...

    def page(self, start: int, stop: int) -> Page: ...


class MovedAtoms:
    """A distribution in which each atom has moved whole, as against a cost that is concave in ξ."""

    def __init__(self, ball: Ball, points: Matrix) -> None:
        self._ball, self._points = ball, points

    def __len__(self) -> int:
        return len(self._points)

    def page(self, start: int, stop: int) -> Page:
        ball, part = self._ball, slice(start, stop)
        return Page(self._points[part], ball.weights[part], ball.points[part].copy())


class ListedAtoms:
    """A distribution that has been worked out in full, as one page."""

    def __init__(self, whole: Page) -> None:
        self._whole = whole

    def __len__(self) -> int:
        return len(self._whole.weights)

    def page(self, start: int, stop: int) -> Page:
        return Page(*(part[start:stop].copy() for part in self._whole))
