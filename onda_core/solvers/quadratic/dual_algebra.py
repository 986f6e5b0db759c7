"""The algebra around a pass over the atoms, compiled because NumPy would be all overhead."""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import inline, summing_kernel
from onda_core.solvers.quadratic.lasso import CURVED, LINEAR, SPENT


class Coefficients(NamedTuple):
    """Those of a ``Quadratic``, for kernels."""

    A: Matrix
    B: Matrix
    a: Vector
    c: Vector
    constant: float
    barrier: float


class Derivatives(NamedTuple):
    """The derivatives of the dual function D at the point ``at``, which is (x, λ)."""

    at: Vector
    gradient: Vector
    hessian: Matrix
    attained_gradient: Vector
    """The gradient in x of the expected cost under a distribution Q in the ball."""

    @classmethod
    def room_at(cls, at: Vector) -> "Derivatives":
        size = len(at)
        return cls(at, np.empty(size), np.empty((size, size)), np.empty(size - 1))


Values = tuple[float, float, float, float, float, float]
"""D; the upper bound; the empirical cost; the costs' size; the cost under Q; and the stretch."""


@inline
def add_moments(point: Vector, pull: Vector, weight: float, sums: Vector) -> None:
    """``sums`` holds those of ξ, and then that of -ξ'Cξ."""
    square = 0.0
    for i in range(len(point)):
        sums[i] += weight * point[i]
        square += point[i] * pull[i]
    sums[len(point)] += weight * square / 2


@summing_kernel
def moments(points: Matrix, pulls: Matrix, weights: Vector, sums: Vector) -> None:
    sums[:] = 0.0
    for k in range(len(weights)):
        add_moments(points[k], pulls[k], weights[k], sums)


@inline
def slope_at(cost: Coefficients, x: Vector) -> Vector:
    """Return the cost's slope in ξ at ξ = 0, which is B'x + c."""
    slope = cost.c.copy()
    for i in range(len(x)):
        for j in range(len(slope)):
            slope[j] += cost.B[i, j] * x[i]
    return slope


@inline
def _lift(B: Matrix, inner: Matrix, hessian: Matrix) -> None:
    """From a Hessian in (slope, λ) to one in (x, λ)."""
    d, m = B.shape
    row = np.empty(m + 1)
    for i in range(d):
        row[:] = 0.0
        for p in range(m):
            for q in range(m + 1):
                row[q] += B[i, p] * inner[p, q]
        for j in range(i + 1):
            entry = 0.0
            for q in range(m):
                entry += row[q] * B[j, q]
            hessian[i, j] = hessian[j, i] = entry
        hessian[i, d] = hessian[d, i] = row[m]
    hessian[d, d] = inner[m, m]


@summing_kernel
def assemble(
    cost: Coefficients,
    means: Vector,
    radius: float,
    totals: Vector,
    inner_hessian: Matrix,
    gap: float,
    may_grow: bool,
    out: Derivatives,
) -> Values:
    """From the atoms' ``moments``, the ``totals`` of their replies, and Point Search's ``gap``."""
    (d, m), x, price = cost.B.shape, out.at[:-1], out.at[-1]
    spent, linear, curved = totals[SPENT], totals[LINEAR], totals[CURVED]
    # The replies miss the radius until λ is exact. Stretched to fit, they lose only a
    # second-order amount; next to a wall they can only shrink.
    longest = linear / curved if may_grow and curved > 0 else 1.0
    stretch = min(radius / spent, longest) if spent > 0 else 0.0

    _lift(cost.B, inner_hessian, out.hessian)
    own = coupled = 0.0
    for j in range(m):
        coupled += cost.c[j] * means[j]
    for i in range(d):
        bent = pulled = pushed = 0.0
        for j in range(d):
            bent += cost.A[i, j] * x[j]
            out.hessian[i, j] += 2 * cost.A[i, j]
        for j in range(m):
            pulled += cost.B[i, j] * means[j]
            pushed += cost.B[i, j] * totals[j]
        own += x[i] * (bent + cost.a[i])
        coupled += x[i] * pulled
        unmoved = 2 * bent + cost.a[i] + pulled
        if cost.barrier:
            own -= cost.barrier * np.log(x[i])
            unmoved -= cost.barrier / x[i]
            out.hessian[i, i] += cost.barrier / x[i] ** 2
        out.gradient[i], out.attained_gradient[i] = unmoved + pushed, unmoved + stretch * pushed
    out.gradient[d] = radius - spent

    empirical = own + cost.constant + coupled - float(means[m])
    moved = empirical + linear - curved / 2
    size = max(abs(own), abs(coupled), float(means[m]), linear, 1e-4 * abs(cost.constant))
    attained = empirical + stretch * (linear - stretch * curved / 2)
    return moved + price * (radius - spent), moved + gap, empirical, size, attained, stretch


@summing_kernel
def steepest_gradient(slope: Vector, pulls: Matrix) -> float:
    steepest = 0.0
    for k in range(len(pulls)):
        for i in range(len(slope)):
            steepest = max(steepest, abs(slope[i] - pulls[k, i]))
    return steepest
