"""The algebra around a pass over the atoms, compiled because NumPy would be all overhead."""

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import summing_kernel


@summing_kernel
def moments(points: Matrix, pulls: Matrix, weights: Vector, mean: Vector) -> float:
    """Write the mean atom, and return the mean of -ξ'Cξ."""
    mean[:] = square = 0.0
    for k in range(len(weights)):
        for i in range(len(mean)):
            mean[i] += weights[k] * points[k, i]
            square += weights[k] * points[k, i] * pulls[k, i]
    return square / 2


@summing_kernel
def at_decision(
    A: Matrix, B: Matrix, a: Vector, c: Vector, barrier: float, mean: Vector, x: Vector
) -> tuple[float, float, Vector, Vector]:
    """The terms in x alone, those linear in the mean, their gradient, and the slope B'x + c."""
    own, coupled, gradient, slope = 0.0, 0.0, a.copy(), c.copy()
    for i in range(len(x)):
        bent = 0.0
        for j in range(len(x)):
            bent += A[i, j] * x[j]
        own += x[i] * (bent + a[i]) - (barrier * np.log(x[i]) if barrier else 0.0)
        gradient[i] += 2 * bent - (barrier / x[i] if barrier else 0.0)
        for j in range(len(mean)):
            gradient[i] += B[i, j] * mean[j]
            slope[j] += B[i, j] * x[i]
    for j in range(len(mean)):
        coupled += slope[j] * mean[j]
    return own, coupled, gradient, slope


@summing_kernel
def derivatives(
    A: Matrix, lift: Matrix, barrier: float, x: Vector, empirical_gradient: Vector,
    mean_shift: Vector, inner_hessian: Matrix, unspent: float, stretch: float,
) -> tuple[Vector, Matrix, Vector]:  # fmt: skip
    """D's gradient and Hessian in (x, λ), and the gradient in x under the stretched shifts."""
    d = len(x)
    gradient, stretched = np.full(d + 1, unspent), np.empty(d)
    hessian = lift @ inner_hessian @ lift.T
    for i in range(d):
        push = 0.0
        for j in range(len(mean_shift)):
            push += lift[i, j] * mean_shift[j]
        gradient[i], stretched[i] = (
            empirical_gradient[i] + push,
            empirical_gradient[i] + stretch * push,
        )
        for j in range(d):
            hessian[i, j] += 2 * A[i, j]
        hessian[i, i] += barrier / x[i] ** 2 if barrier else 0.0
    return gradient, hessian, stretched


@summing_kernel
def steepest_gradient(slope: Vector, pulls: Matrix) -> float:
    steepest = 0.0
    for k in range(len(pulls)):
        for i in range(len(slope)):
            steepest = max(steepest, abs(slope[i] - pulls[k, i]))
    return steepest
