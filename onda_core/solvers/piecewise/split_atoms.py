"""The worst distribution for a piecewise cost, from the linear programme's multipliers."""

import numpy as np

from onda_core.arrays import Cube, Indices, Labels, Matrix, Vector, chunks
from onda_core.kernel import inline, kernel
from onda_core.model.ball import Ball
from onda_core.solvers.distribution import Page

_SLIVER = 1e-7
"""The share of an atom that is sent far away when the supremum is only approached."""
_SIDES = np.array([1.0, -1.0])[:, None, None]


class SplitAtoms:
    """Each atom is split among the pieces, and each part moves toward its piece's walls.

    One uniform variable per atom picks the piece in every block at once, so an atom splits into
    a few parts rather than into pieces**blocks.
    """

    def __init__(self, ball: Ball, labels: Labels, shares: Matrix, transport: Cube) -> None:
        """``shares`` divides each group of ``labels`` among the pieces. ``transport``, of shape
        (2, pieces, m), is the radius spent on moving up and on moving down."""
        self._ball, self._labels = ball, labels
        self._walls = np.array([ball.support.upper, ball.support.lower])
        # The first atom has rows of its own, at the end, so that it can give slivers away.
        first = shares[labels[0]] + _SLIVER * _starved(ball, labels, shares, transport)
        shares = np.vstack([shares, first])
        self._cuts = (shares / shares.sum(axis=1, keepdims=True)).cumsum(axis=1)

        self._first_part = np.zeros(len(labels) + 1, np.int64)
        capacity = np.zeros(transport.shape)
        for atoms in chunks(*ball.points.shape):
            origin, weights, chosen = self._split(atoms.start, atoms.stop)
            self._first_part[1:][atoms] = np.bincount(origin - atoms.start)
            _add_rooms(ball.points, origin, weights, chosen, self._walls, capacity)
        np.cumsum(self._first_part, out=self._first_part)
        spent = ball.metric.lengths((transport * (capacity > 0)).sum(axis=0)).sum()
        affordable = transport * (ball.radius / spent if spent > ball.radius else 1.0)
        self._pace = _SIDES * affordable / np.where(capacity > 0, capacity, np.inf)

    def __len__(self) -> int:
        return int(self._first_part[-1])

    def page(self, start: int, stop: int) -> Page:
        start, stop = min(start, len(self)), min(stop, len(self))
        first = int(np.searchsorted(self._first_part, start, "right")) - 1
        last = int(np.searchsorted(self._first_part, stop))
        origin, weights, chosen = self._split(first, last)
        wanted = slice(start - self._first_part[first], stop - self._first_part[first])
        origins = self._ball.points[origin[wanted]]
        moved = _move(origins, chosen[wanted], self._walls, self._pace)
        return Page(self._ball.support.clip(moved), weights[wanted], origins)

    def _split(self, start: int, stop: int) -> tuple[Indices, Vector, Labels]:
        return _split(self._labels, self._cuts, self._ball.weights, start, stop)


def _starved(ball: Ball, labels: Labels, shares: Matrix, transport: Cube) -> Matrix:
    """By block and piece: whether transport is spent on a piece that has next to no mass."""
    (n, blocks), pieces = labels.shape, shares.shape[1]
    spent = (transport / ball.metric.scale).sum(axis=0).reshape(pieces, blocks, -1).sum(axis=2).T
    return (spent > 1e-12 * ball.radius) & (_masses(labels, ball.weights, shares) < _SLIVER / n)


@kernel
def _masses(labels: Labels, weights: Vector, shares: Matrix) -> Matrix:
    masses = np.zeros((labels.shape[1], shares.shape[1]))
    for k in range(len(labels)):
        for block in range(labels.shape[1]):
            for piece in range(shares.shape[1]):
                masses[block, piece] += weights[k] * shares[labels[k, block], piece]
    return masses


@inline
def _part_from(low: float, labels: Labels, cuts: Matrix, k: int, chosen: Labels, at: int) -> float:
    """Write the pieces that atom k takes just above ``low``, and return where that part ends."""
    high, blocks = 1.0, labels.shape[1]
    for block in range(blocks):
        group, piece = labels[k, block] if k else len(cuts) - blocks + block, 0
        while piece < cuts.shape[1] - 1 and cuts[group, piece] <= low + 1e-14:
            piece += 1
        chosen[at, block], high = piece, min(high, cuts[group, piece])
    return high if low < high < 1 - 1e-14 else 1.0


@kernel
def _split(
    labels: Labels, cuts: Matrix, weights: Vector, start: int, stop: int
) -> tuple[Indices, Vector, Labels]:
    """For each part of these atoms: its atom, its weight and its piece in every block."""
    room = stop - start + 64
    while True:
        origin, mass = np.empty(room, np.int64), np.empty(room)
        chosen, count, k, low = np.empty((room, labels.shape[1]), np.int32), 0, start, 0.0
        while k < stop and count < room:
            high = _part_from(low, labels, cuts, k, chosen, count)
            origin[count], mass[count] = k, weights[k] * (high - low)
            count += 1
            k, low = (k + 1, 0.0) if high == 1 else (k, high)
        if k >= stop:
            return origin[:count], mass[:count], chosen[:count]
        room *= 2


@inline
def _room(wall: float, value: float) -> float:
    """Parts move in proportion to this; toward an open side, all alike."""
    return 1.0 if np.isinf(wall) else abs(wall - value)


@kernel
def _add_rooms(
    points: Matrix, origin: Indices, weights: Vector, chosen: Labels, walls: Matrix, capacity: Cube
) -> None:
    block_of = np.arange(points.shape[1]) // (points.shape[1] // chosen.shape[1])
    for part in range(len(origin)):
        for i in range(points.shape[1]):
            for side in range(2):
                room = _room(walls[side, i], points[origin[part], i])
                capacity[side, chosen[part, block_of[i]], i] += weights[part] * room


@kernel
def _move(origins: Matrix, chosen: Labels, walls: Matrix, pace: Cube) -> Matrix:
    moved, width = origins.copy(), origins.shape[1] // chosen.shape[1]
    for part in range(len(origins)):
        for i in range(origins.shape[1]):
            for side in range(2):
                room = _room(walls[side, i], origins[part, i])
                moved[part, i] += room * pace[side, chosen[part, i // width], i]
    return moved
