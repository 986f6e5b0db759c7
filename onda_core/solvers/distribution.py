"""The adversary's distribution, read a page at a time because it is as large as the data."""

from typing import NamedTuple, Protocol

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball


class Page(NamedTuple):
    atoms: Matrix
    weights: Vector
    origins: Matrix
    """Where each atom was before it moved."""


class Distribution(Protocol):
    """It refers to the ball's atoms, so it is valid only until they change."""

    def __len__(self) -> int: ...

    def page(self, start: int, stop: int) -> Page: ...


class MovedAtoms:
    """Against a cost that is concave in ξ, each atom moves whole."""

    def __init__(self, ball: Ball, points: Matrix) -> None:
        self._ball, self._points = ball, points

    def __len__(self) -> int:
        return len(self._points)

    def page(self, start: int, stop: int) -> Page:
        ball, part = self._ball, slice(start, stop)
        return Page(self._points[part], ball.weights[part], ball.points[part].copy())
