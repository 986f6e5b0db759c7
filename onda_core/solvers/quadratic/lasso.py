"""The adversary's best reply to a quadratic cost, atom by atom.

At a price λ per unit of transport, each atom solves a small lasso inside the support:
maximise g's - s'Hs/2 - λ‖s‖₁ over its shift s, where H = -2C ≻ 0 and g is the gradient in ξ.
"""

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.kernel import inline, kernel

# ``totals`` holds the mean shift, followed by these sums.
SPENT, LINEAR, CURVED = -3, -2, -1
WORK = 600_000


@inline
def invert(curvature: Matrix, free: Indices, size: int, inverse: Matrix) -> None:
    """Gauss-Jordan on the free coordinates' block; positive definite, so it needs no pivoting."""
    for a in range(size):
        for b in range(size):
            inverse[a, b] = curvature[free[a], free[b]]
    for a in range(size):
        pivot = 1 / inverse[a, a]
        inverse[a, a] = 1.0
        for b in range(size):
            inverse[a, b] *= pivot
        for other in range(size):
            if other != a:
                factor = inverse[other, a]
                inverse[other, a] = 0.0
                for b in range(size):
                    inverse[other, b] -= factor * inverse[a, b]


@kernel
def reply_dense(
    slope: Vector, price: float, curvature: Matrix, pulls: Matrix, points: Matrix, weights: Vector,
    lower: Vector, upper: Vector, shifts: Matrix, gradients: Matrix,
    totals: Vector, hessian: Matrix,
) -> int:  # fmt: skip
    """An active-set method, warm-started from ``shifts``.

    An atom's gradient is ``slope - pulls[k]``. Writes the new ``shifts`` and the ``gradients``
    there, and adds to ``totals`` and to the dual's ``hessian`` in (slope, λ). Returns how many
    atoms it dealt with, which is fewer than all once it has worked for a few milliseconds.
    """
    m = len(slope)
    free, sign, step = np.empty(m, np.int64), np.empty(m), np.empty(m)
    inverse = np.empty((m, m))
    work = 0
    for k in range(len(weights)):
        if work > WORK:
            return k
        work += m
        steepest = bent = 0.0
        for i in range(m):
            gradients[k, i] = slope[i] - pulls[k, i]
            steepest = max(steepest, abs(gradients[k, i]))
            bent = max(bent, abs(shifts[k, i]) * curvature[i, i])
        if bent > 1e4 * steepest:  # left by a wild value, whose rounding would drown the gradient
            shifts[k, :] = bent = 0.0
        if steepest <= price and not bent:
            continue

        size = 0
        for i in range(m):
            if shifts[k, i] != 0:
                down, up = lower[i] - points[k, i], upper[i] - points[k, i]
                shift = shifts[k, i] = min(max(shifts[k, i], down), up)
                for j in range(m):
                    gradients[k, j] -= shift * curvature[i, j]
                if down < shift < up and shift != 0:
                    free[size], sign[size] = i, np.sign(shift)
                    size += 1

        threshold = 1e-14 * steepest
        for _ in range(10 * m + 10):
            # Go toward the optimum of the free coordinates, until one meets zero or a wall.
            invert(curvature, free, size, inverse)
            work += size**3 // 4 + (size + 2) * m
            length, blocked, stop = 1.0, -1, 0.0
            for a in range(size):
                change = 0.0
                for b in range(size):
                    change += inverse[a, b] * (gradients[k, free[b]] - price * sign[b])
                step[a], i = change, free[a]
                wall = (upper[i] if change > 0 else lower[i]) - points[k, i]
                end = wall if change * sign[a] > 0 else 0.0
                if abs(end - shifts[k, i]) < length * abs(change):
                    length, blocked, stop = abs((end - shifts[k, i]) / change), a, end
            for a in range(size):
                i, change = free[a], length * step[a]
                shifts[k, i] += change
                for j in range(m):
                    gradients[k, j] -= change * curvature[i, j]
            if blocked >= 0:
                shifts[k, free[blocked]] = stop
                size -= 1
                free[blocked], sign[blocked] = free[size], sign[size]
                continue

            # Free the held coordinate that gains most by moving.
            gain, chosen, side = threshold, -1, 0.0
            for i in range(m):
                shift, gradient = shifts[k, i], gradients[k, i]
                if shift == 0 and abs(gradient) <= price:
                    continue
                toward = np.sign(gradient if shift == 0 else shift)
                at_wall = shift == (upper[i] if toward > 0 else lower[i]) - points[k, i]
                outward = toward * gradient - price
                if at_wall != (shift == 0) and (-outward if at_wall else outward) > gain:
                    gain, chosen, side = abs(outward), i, toward
            for a in range(size):
                if free[a] == chosen:  # only rounding is left
                    chosen = -1
            if chosen < 0:
                break
            free[size], sign[size] = chosen, side
            size += 1

        weight = weights[k]
        for i in range(m):
            if shifts[k, i] != 0:
                moment, start = weight * shifts[k, i], slope[i] - pulls[k, i]
                totals[i] += moment
                totals[SPENT] += abs(moment)
                totals[LINEAR] += moment * start
                totals[CURVED] += moment * (start - gradients[k, i])
        for a in range(size):
            along = 0.0
            for b in range(size):
                hessian[free[a], free[b]] += weight * inverse[a, b]
                along += weight * inverse[a, b] * sign[b]
            hessian[free[a], m] -= along
            hessian[m, free[a]] -= along
            hessian[m, m] += along * sign[a]
    return len(weights)


@kernel
def reply_diagonal(
    slope: Vector, price: float, curvature: Matrix, pulls: Matrix, points: Matrix, weights: Vector,
    lower: Vector, upper: Vector, shifts: Matrix, gradients: Matrix,
    totals: Vector, hessian: Matrix,
) -> int:  # fmt: skip
    """``reply_dense`` for a diagonal H, where each coordinate is a clipped soft threshold."""
    m = len(slope)
    count = min(len(weights), 1 + WORK // m)
    for k in range(count):
        for i in range(m):
            start = slope[i] - pulls[k, i]
            shift = 0.0
            if abs(start) > price:
                wanted = (start - price * np.sign(start)) / curvature[i, i]
                shift = min(max(wanted, lower[i] - points[k, i]), upper[i] - points[k, i])
                moment = weights[k] * shift
                totals[i] += moment
                totals[SPENT] += abs(moment)
                totals[LINEAR] += moment * start
                totals[CURVED] += moment * shift * curvature[i, i]
                if shift == wanted:
                    give = weights[k] / curvature[i, i]
                    hessian[i, i] += give
                    hessian[m, m] += give
                    hessian[i, m] -= give * np.sign(start)
                    hessian[m, i] = hessian[i, m]
            shifts[k, i] = shift
            gradients[k, i] = start - shift * curvature[i, i]
    return count


@kernel
def margins(
    price: float, curvature: Matrix, is_diagonal: bool, points: Matrix, lower: Vector,
    upper: Vector, shifts: Matrix, gradients: Matrix, out: Vector,
) -> int:  # fmt: skip
    """For each reply, a drift δ = ‖Δslope‖∞ + |Δλ| within which it keeps its pattern.

    On the free coordinates F, Δs = H_FF⁻¹(Δslope - Δλ·sign), and none may reach 0 or a wall. A held
    one's gradient changes by Δslope - H_iF·Δs, and must stay below λ wherever it has room to move.
    A reply that is inexact, or has run into a wall, gets 0. Returns how many atoms it dealt with.
    """
    m, work = len(lower), 0
    free, inverse = np.empty(m, np.int64), np.empty((m, m))
    for k in range(len(out)):
        if work > WORK:
            return k
        size, margin = 0, np.inf
        for i in range(m):
            if shifts[k, i] != 0:
                free[size] = i
                size += 1
        coupled = 0 if is_diagonal else size
        invert(curvature, free, coupled, inverse)
        work += m * (coupled**2 + 2)
        for a in range(size):
            i, give = free[a], 1 / curvature[free[a], free[a]] if is_diagonal else 0.0
            for b in range(coupled):
                give += abs(inverse[a, b])
            shift, length = shifts[k, i], abs(shifts[k, i])
            room = upper[i] - points[k, i] if shift > 0 else points[k, i] - lower[i]
            residual = abs(gradients[k, i] - price * np.sign(shift))
            is_exact = residual <= 1e-11 * (price + length * curvature[i, i])
            margin = min(margin, min(length, room - length) / give if is_exact else 0.0)
        for i in range(m):
            if shifts[k, i] == 0:
                speed = 1.0
                for b in range(coupled):
                    through = 0.0
                    for a in range(coupled):
                        through += curvature[i, free[a]] * inverse[a, b]
                    speed += abs(through)
                if points[k, i] < upper[i]:
                    margin = min(margin, (price - gradients[k, i]) / speed)
                if points[k, i] > lower[i]:
                    margin = min(margin, (price + gradients[k, i]) / speed)
        out[k] = margin if margin > 0 else 0.0
    return len(out)
