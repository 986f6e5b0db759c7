"""The atoms whose replies are near a change of pattern, and a summary of all the others.

While an atom moves the same coordinates in the same directions, its reply is affine in (slope, λ)
and its value is quadratic. So within a *reach* of one *anchor*, the sum of such atoms' values is
known exactly from its value, gradient and Hessian there. Only the rest, the band, is visited.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.kernel import inline, kernel
from onda_core.solvers.quadratic.dual_algebra import add_moments
from onda_core.solvers.quadratic.lasso import (
    CURVED,
    LINEAR,
    SPENT,
    margins,
    reply_dense,
    reply_diagonal,
)

_CANCELLATION = 1e-4
"""Sums that have shrunk to this share, as when a wild value leaves the window, start afresh."""


class Band(NamedTuple):
    """The sums are over atoms, not means. The band's own atoms are the first rows of the rest."""

    curvature: Matrix
    is_diagonal: bool
    lower: Vector
    upper: Vector
    anchor: Vector
    reach: float
    totals: Vector
    hessian: Matrix
    """With ``totals``, of the replies outside the band, at the anchor."""
    moments: Vector
    squares: Matrix
    """For each coordinate, the sum of all atoms' squares: now, and at its highest."""
    slots: Indices
    points: Matrix
    pulls: Matrix
    shifts: Matrix
    gradients: Matrix


@kernel
def reply(
    band: Band, start: int, weights: Vector, slope: Vector, price: float, totals: Vector,
    hessian: Matrix,
) -> bool:  # fmt: skip
    """Add the replies of the band's rows from ``start``. False if that would take too long."""
    rows = slice(start, start + len(weights))
    arguments = (
        slope, price, band.curvature, band.pulls[rows], band.points[rows], weights, band.lower,
        band.upper, band.shifts[rows], band.gradients[rows], totals, hessian,
    )  # fmt: skip
    done = reply_diagonal(*arguments) if band.is_diagonal else reply_dense(*arguments)
    return done == len(weights)


@inline
def summarised(band: Band, slope: Vector, price: float, weight: float, totals: Vector) -> bool:
    """Write the ``totals`` of the replies outside the band. False if they are out of reach."""
    m = len(slope)
    step, drift = np.empty(m + 1), 0.0
    for i in range(m):
        step[i] = slope[i] - band.anchor[i]
        drift = max(drift, abs(step[i]))
    step[m] = price - band.anchor[m]
    value = band.totals[LINEAR] - band.totals[CURVED] / 2 - band.anchor[m] * band.totals[SPENT]
    for i in range(m + 1):
        first, change = band.totals[i] if i < m else -band.totals[SPENT], 0.0
        for j in range(m + 1):
            change += band.hessian[i, j] * step[j]
        value += (first + change / 2) * step[i]
        totals[i] = weight * (first + change)
    totals[SPENT] = -totals[SPENT]
    # Away from walls s'Hs = g's - λ‖s‖, which is twice the value.
    totals[CURVED] = 2 * weight * value
    totals[LINEAR] = totals[CURVED] + price * totals[SPENT]
    return drift + abs(step[m]) < band.reach


@kernel
def _count(band: Band, row: int, point: Vector, sign: float, may_sum: bool) -> float:
    """Take an atom into the sums or out of them, by way of a spare ``row``. Returns its margin.

    One that is known to lie in the band may not be summed, and counts only in the moments.
    """
    m = len(point)
    for i in range(m):
        band.points[row, i], band.shifts[row, i], band.pulls[row, i] = point[i], 0.0, 0.0
        for j in range(m):
            band.pulls[row, i] += band.curvature[i, j] * point[j]
        band.squares[0, i] += sign * point[i] ** 2
        band.squares[1, i] = max(band.squares[0, i], band.squares[1, i])
    add_moments(point, band.pulls[row], sign, band.moments)
    if not may_sum:
        return 0.0
    totals, hessian, margin = np.zeros(m + 3), np.zeros((m + 1, m + 1)), np.ones(1)
    reply(band, row, margin, band.anchor[:m], band.anchor[m], totals, hessian)
    rows = slice(row, row + 1)
    margins(
        band.anchor[m], band.curvature, band.is_diagonal, band.points[rows], band.lower, band.upper,
        band.shifts[rows], band.gradients[rows], margin,
    )  # fmt: skip
    if sign < 0 or margin[0] >= band.reach:
        for i in range(m + 3):
            band.totals[i] += sign * totals[i]
        for i in range(m + 1):
            for j in range(m + 1):
                band.hessian[i, j] += sign * hessian[i, j]
    return margin[0]


@kernel
def catch_up(band: Band, size: int, points: Matrix, slots: Indices, removed: Matrix) -> int:
    """Follow a journal's changes. Returns the band's new size, or -1 if it must be made anew."""
    m = len(band.lower)
    if size + len(slots) >= len(band.slots):
        return -1
    for k in range(len(slots)):
        gone = k - len(slots) + len(removed)
        if gone >= 0:
            row = 0
            while row < size and band.slots[row] != slots[k]:
                row += 1
            _count(band, size, removed[gone], -1.0, row == size)
            if row < size:
                size -= 1
                band.slots[row] = band.slots[size]
                for i in range(m):
                    for rows in (band.points, band.pulls, band.shifts):
                        rows[row, i] = rows[size, i]
        if _count(band, size, points[slots[k]], 1.0, True) < band.reach:
            band.slots[size] = slots[k]
            size += 1
    for i in range(m):
        if not band.squares[0, i] >= _CANCELLATION * band.squares[1, i]:
            return -1
    return size
