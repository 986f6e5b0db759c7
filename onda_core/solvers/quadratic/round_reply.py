"""The adversary's best reply to a quadratic cost under the 2-norm, in a basis where H is diagonal.

Each atom maximises g's - s'Hs/2 - λ‖s‖₂. It stays if ‖g‖ ≤ λ. Otherwise sᵢ = gᵢ/(hᵢ + μ), with the
one μ ≥ 0 for which μ‖s‖ = λ.
"""

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import inline, summing_kernel
from onda_core.solvers.quadratic.lasso import CURVED, LINEAR, SPENT, WORK


@inline
def _damping(gradient: Vector, length: float, bends: Vector, price: float) -> float:
    """μ, by Newton's method on the concave 1/‖s‖ - μ/λ, which cannot overshoot from above."""
    damping = price * bends.max() / (length - price)
    for _ in range(60 if price > 0 else 0):
        squared = falling = 0.0
        for i in range(len(bends)):
            part = (gradient[i] / (bends[i] + damping)) ** 2
            squared += part
            falling += part / (bends[i] + damping)
        inverse = 1 / np.sqrt(squared)
        step = (inverse - damping / price) / (falling * inverse / squared - 1 / price)
        if not 1e-15 * damping < step < damping:
            break
        damping -= step
    return damping


@summing_kernel
def reply_round(
    slope: Vector, price: float, curvature: Matrix, pulls: Matrix, points: Matrix, weights: Vector,
    lower: Vector, upper: Vector, shifts: Matrix, gradients: Matrix,
    totals: Vector, hessian: Matrix,
) -> int:  # fmt: skip
    """With the arguments of ``reply_dense``, though there are no walls."""
    m = len(slope)
    bends, start, eased = np.diag(curvature), np.empty(m), np.empty(m)
    count = min(len(weights), 1 + WORK // (m * (m // 4 + 6)))
    for k in range(count):
        length = 0.0
        for i in range(m):
            start[i] = gradients[k, i] = slope[i] - pulls[k, i]
            shifts[k, i] = 0.0
            length += start[i] ** 2
        if np.sqrt(length) <= price:
            continue
        damping, weight = _damping(start, np.sqrt(length), bends, price), weights[k]
        moved = stiffness = give = 0.0
        for i in range(m):
            shift = shifts[k, i] = start[i] / (bends[i] + damping)
            gradients[k, i] -= bends[i] * shift
            eased[i] = shift / (bends[i] + damping)
            moved += shift**2
            stiffness += bends[i] * shift * eased[i]
            give += shift * eased[i]
            totals[i] += weight * shift
            totals[LINEAR] += weight * shift * start[i]
            totals[CURVED] += weight * shift**2 * bends[i]
        totals[SPENT] += weight * np.sqrt(moved)

        # ds/dg is the inverse of H + μ(I - ss'/‖s‖²), by Sherman and Morrison.
        # ds/dλ = -ds/dg·s/‖s‖.
        for i in range(m):
            hessian[i, i] += weight / (bends[i] + damping)
            factor = weight * damping * eased[i] / stiffness
            for j in range(m):
                hessian[i, j] += factor * eased[j]
            hessian[i, m] -= weight * eased[i] * np.sqrt(moved) / stiffness
            hessian[m, i] = hessian[i, m]
        hessian[m, m] += weight * give / stiffness
    return count
