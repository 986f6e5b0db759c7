"""The atoms near the kink, one by one, and the rest as sums.

An atom adds max(0, w'ξ̃) to the cost, where ξ̃ = (ξ, 1) and w is the second piece minus the first.
Measured from the atoms' centre and in their units, a change of w by Δ changes w'ξ̃ by at most
‖Δ‖·‖ξ̃‖. So an atom whose *clearance* |w'ξ̃|/‖ξ̃‖ exceeds ‖Δ‖ has not crossed the kink, and the sums
are exact for as long as w stays within ``reach`` of where they were made.
"""

import math

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector, with_room
from onda_core.kernel import inline, summing_kernel
from onda_core.model.ball import Changes

BELOW, ABOVE = -1, -2
# Rows of ``_frame``, and entries of ``_moments``.
_CENTRE, _INVERSE_UNIT, _FIRST, _KINK = range(4)
_COST, _COST_SQUARED, _SQUARED, _SQUARED_UNLESS_BELOW = range(4)
_WILD = 1e4


class Band:
    def __init__(self, points: Matrix, counts: Vector, pieces: Matrix, size: int) -> None:
        """``pieces`` holds the first piece, and w. About ``size`` atoms are kept apart."""
        n, m = points.shape
        some = points[:: 1 + n // 256]
        centre = some.mean(axis=0)
        unit = np.abs(some - centre).mean(axis=0)
        unit = np.maximum(unit, 1e-3 * unit.mean() or np.abs(centre).max() or 1.0)
        self._frame = np.vstack([np.append(centre, 0.0), np.append(1 / unit, 1.0), pieces])
        self.sums = np.zeros((2, m + 1))
        """Σ count·ξ̃ over all atoms, and over the far ones above the kink."""
        self._moments = np.zeros(4)
        self._age = 0
        measures = _measure(points, self._frame)
        self.reach = math.inf if 2 * size >= n else float(np.partition(measures[:, 0], size)[size])
        self.places = np.empty(n, np.int64)
        """For each atom: BELOW, ABOVE, or its place among the near ones."""
        totals = self.places, self.sums, self._moments
        self.count = _enter(points, counts, np.arange(n), measures, self.reach, 0, *totals)

    def update(self, points: Matrix, changes: Changes) -> Indices | None:
        """Returns the places that were vacated; or None if the band must be made afresh."""
        slots, removed = changes
        vacated = slots[:0]
        if len(removed):
            # Rounding builds up in the sums, and a wild value takes all their precision with it.
            self._age += len(removed)
            measures = _measure(removed, self._frame)
            if self._age > len(points) or not measures[:, 1].max() < _WILD**2 * points.shape[1]:
                return None
            vacated = self.places[slots[-len(removed) :]]
            _leave(removed, vacated, measures, self.sums, self._moments)
            vacated = vacated[vacated >= 0]
        if len(slots):
            self.places, rows = with_room(self.places, len(points)), points[slots]
            self.count = _enter(
                rows, np.ones(len(rows)), slots, _measure(rows, self._frame), self.reach,
                self.count, self.places, self.sums, self._moments,
            )  # fmt: skip
        return vacated

    def review(self, pieces: Matrix) -> tuple[bool, float]:
        """Whether the sums hold for these pieces; and if so, a bound on the costs' deviation."""
        return _review(self._frame, pieces, self.reach, self.sums[0, -1], self._moments)


@summing_kernel
def _measure(points: Matrix, frame: Matrix) -> Matrix:
    """For each atom: its clearance, ‖ξ̃‖², w'ξ̃, and its cost less a constant."""
    measures = np.empty((len(points), 4))
    for k in range(len(points)):
        squared, gap, first = 1.0, frame[_KINK, -1], 0.0
        for i in range(points.shape[1]):
            offset = points[k, i] - frame[_CENTRE, i]
            squared += (offset * frame[_INVERSE_UNIT, i]) ** 2
            gap += frame[_KINK, i] * points[k, i]
            first += frame[_FIRST, i] * offset
        measures[k, 0], measures[k, 1] = abs(gap) / np.sqrt(squared), squared
        measures[k, 2], measures[k, 3] = gap, first + max(gap, 0.0)
    return measures


@inline
def _tally(
    points: Matrix,
    k: int,
    count: float,
    place: int,
    measures: Matrix,
    sums: Matrix,
    moments: Vector,
) -> None:
    for total in range(2 if place == ABOVE else 1):
        for i in range(points.shape[1]):
            sums[total, i] += count * points[k, i]
        sums[total, -1] += count
    squared, cost = measures[k, 1], measures[k, 3]
    moments[_COST] += count * cost
    moments[_COST_SQUARED] += count * cost**2
    moments[_SQUARED] += count * squared
    moments[_SQUARED_UNLESS_BELOW] += count * squared * (place != BELOW)


@summing_kernel
def _enter(
    points: Matrix, counts: Vector, slots: Indices, measures: Matrix, reach: float, near: int,
    places: Indices, sums: Matrix, moments: Vector,
) -> int:  # fmt: skip
    for k in range(len(points)):
        place = ABOVE if measures[k, 2] > 0 else BELOW
        if not measures[k, 0] > reach:
            place, near = near, near + 1
        places[slots[k]] = place
        _tally(points, k, counts[k], place, measures, sums, moments)
    return near


@summing_kernel
def _leave(
    points: Matrix, places: Indices, measures: Matrix, sums: Matrix, moments: Vector
) -> None:
    for k in range(len(points)):
        _tally(points, k, -1.0, places[k], measures, sums, moments)


@inline
def _drift(frame: Matrix, row: int, piece: Vector) -> float:
    """‖Δ‖, in the atoms' units and from their centre."""
    squared, at_centre = 0.0, piece[-1] - frame[row, -1]
    for i in range(len(piece) - 1):
        squared += ((piece[i] - frame[row, i]) / frame[_INVERSE_UNIT, i]) ** 2
        at_centre += (piece[i] - frame[row, i]) * frame[_CENTRE, i]
    return np.sqrt(squared + at_centre**2)


@summing_kernel
def _review(
    frame: Matrix, pieces: Matrix, reach: float, total: float, moments: Vector
) -> tuple[bool, float]:
    """A standard deviation changes by no more than the root mean square of the changes."""
    drift, mean = _drift(frame, _KINK, pieces[1]), moments / total
    deviation = np.sqrt(max(mean[_COST_SQUARED] * (1 + 1e-9) - mean[_COST] ** 2, 0.0))
    deviation += _drift(frame, _FIRST, pieces[0]) * np.sqrt(mean[_SQUARED])
    return drift <= reach, deviation + drift * np.sqrt(max(mean[_SQUARED_UNLESS_BELOW], 0.0))
