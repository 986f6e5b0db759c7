"""A worst distribution in which each atom is split among the pieces of a cost, and then moved."""

import numpy as np

from onda_core.arrays import Cube, Flags, Indices, Labels, Matrix, Vector, chunks
from onda_core.kernel import inline, kernel
from onda_core.model.ball import Ball
from onda_core.solvers.distribution import Page

SLIVER = 1e-7
"""The share of an atom that is sent far away when the supremum is only approached."""
_SIDES = np.array([1.0, -1.0])[:, None, None]


class SplitAtoms:
    """Atoms that are split into *parts*, each of which moves toward its piece's bounds.

    One uniform variable for each atom picks the piece in every term at once, so an atom splits
    into a few parts rather than into one for each combination of pieces.
    """

    def __init__(
        self, ball: Ball, labels: Labels, shares: Matrix, transport: Cube, term_of: Indices
    ) -> None:
        """Describe the distribution, which is only worked out a page at a time.

        ``labels`` has each atom's group in each term, and ``shares`` divides each group among its
        term's pieces. ``transport``, of shape (2, pieces, m), is the mass times the distance that
        moves up and down each column. ``term_of`` gives the term that each column belongs to.
        """
        self._ball, self._labels, self._term_of = ball, labels, term_of
        self._bounds = np.array([ball.support.upper, ball.support.lower])
        # The first atom has rows of its own, at the end, so that it can give slivers away.
        first = shares[labels[0]] + SLIVER * _starved(ball, labels, shares, transport, term_of)
        shares = np.vstack([shares, first])
        self._cuts = (shares / shares.sum(axis=1, keepdims=True)).cumsum(axis=1)

        self._first_part = np.zeros(len(labels) + 1, np.int64)
        capacity = np.zeros(transport.shape)
        for atoms in chunks(*ball.points.shape):
            origin, weights, chosen = self._split(atoms.start, atoms.stop)
            self._first_part[1:][atoms] = np.bincount(origin - atoms.start)
            _add_rooms(ball.points, origin, weights, chosen, term_of, self._bounds, capacity)
        np.cumsum(self._first_part, out=self._first_part)

        shifts = (_SIDES * transport * (capacity > 0)).sum(axis=0)
        spent = ball.metric.lengths(shifts).sum()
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
        moved = _move(origins, chosen[wanted], self._term_of, self._bounds, self._pace)
        return Page(self._ball.support.clip(moved), weights[wanted], origins)

    def _split(self, start: int, stop: int) -> tuple[Indices, Vector, Labels]:
        return _split(self._labels, self._cuts, self._ball.weights, start, stop)


def _starved(
    ball: Ball, labels: Labels, shares: Matrix, transport: Cube, term_of: Indices
) -> Flags:
    """Tell, by term and piece, whether transport is spent on a piece that has next to no mass."""
    spent = np.zeros((labels.shape[1], shares.shape[1]))
    np.add.at(spent, term_of, (transport / ball.metric.scale).sum(axis=0).T)
    has_no_mass = _masses(labels, ball.weights, shares) < SLIVER / len(labels)
    return (spent > 1e-12 * ball.radius) & has_no_mass


@kernel
def _masses(labels: Labels, weights: Vector, shares: Matrix) -> Matrix:
    """Return the mass on each piece of each term."""
    masses = np.zeros((labels.shape[1], shares.shape[1]))
    for k in range(len(labels)):
        for term in range(labels.shape[1]):
            for piece in range(shares.shape[1]):
                masses[term, piece] += weights[k] * shares[labels[k, term], piece]
    return masses


@inline
def _part_from(low: float, labels: Labels, cuts: Matrix, k: int, chosen: Labels, at: int) -> float:
    """Write the pieces that atom k takes just above ``low``, and return where that part ends."""
    high, terms = 1.0, labels.shape[1]
    for term in range(terms):
        group = labels[k, term] if k else len(cuts) - terms + term
        piece = 0
        while piece < cuts.shape[1] - 1 and cuts[group, piece] <= low + 1e-14:
            piece += 1
        chosen[at, term] = piece
        high = min(high, cuts[group, piece])
    return high if low < high < 1 - 1e-14 else 1.0


@kernel
def _split(
    labels: Labels, cuts: Matrix, weights: Vector, start: int, stop: int
) -> tuple[Indices, Vector, Labels]:
    """Return for each part of these atoms its atom, its weight and its piece in every term."""
    room = stop - start + 64
    while True:
        origin, mass = np.empty(room, np.int64), np.empty(room)
        chosen = np.empty((room, labels.shape[1]), np.int32)
        count, k, low = 0, start, 0.0
        while k < stop and count < room:
            high = _part_from(low, labels, cuts, k, chosen, count)
            origin[count], mass[count] = k, weights[k] * (high - low)
            count += 1
            k, low = (k + 1, 0.0) if high == 1 else (k, high)
        if k >= stop:
            return origin[:count], mass[:count], chosen[:count]
        room *= 2


@inline
def _room(bound: float, value: float) -> float:
    """Return what a part's move is in proportion to. Toward an open side, all move alike."""
    return 1.0 if np.isinf(bound) else abs(bound - value)


@kernel
def _add_rooms(
    points: Matrix,
    origin: Indices,
    weights: Vector,
    chosen: Labels,
    term_of: Indices,
    bounds: Matrix,
    capacity: Cube,
) -> None:
    """Add each part's weight times its room to the ``capacity`` by side, piece and column."""
    for part in range(len(origin)):
        for i in range(points.shape[1]):
            for side in range(2):
                room = _room(bounds[side, i], points[origin[part], i])
                capacity[side, chosen[part, term_of[i]], i] += weights[part] * room


@kernel
def _move(origins: Matrix, chosen: Labels, term_of: Indices, bounds: Matrix, pace: Cube) -> Matrix:
    """Move each part by its room times the ``pace`` of its piece."""
    moved = origins.copy()
    for part in range(len(origins)):
        for i in range(origins.shape[1]):
            for side in range(2):
                room = _room(bounds[side, i], origins[part, i])
                moved[part, i] += room * pace[side, chosen[part, term_of[i]], i]
    return moved
