"""The paper's Point Search: how much better than a given shift can the adversary do?

Throughout, a *shift* moves an atom to ξₖ + shiftₖ; it is the paper's -yₖ.
"""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import kernel, summing_kernel
from onda_core.model.ball import Ball


class Vertex(NamedTuple):
    """The corner of the ball that spends the whole radius on one coordinate of one atom."""

    atom: int
    coordinate: int
    sign: int


def search_vertices(gradients: Matrix) -> list[Vertex]:
    """Ω, the corners that maximise the linearised cost. With no slope, the origin does."""
    steepness = np.abs(gradients)
    steepest = steepness.max()
    if steepest == 0:
        return []
    return [
        Vertex(int(k), int(i), 1 if gradients[k, i] > 0 else -1)
        for k, i in np.argwhere(steepness == steepest)
    ]


def search_gap(ball: Ball, shifts: Matrix, gradients: Matrix, price: float = 0.0) -> float:
    """η: the cost at ``shifts`` plus η bounds Jₙ(x) from above, by concavity.

    On all of ℝᵐ this is the gap of the best corner. In a box, moves that are steeper than
    ``price`` (λ) run to the wall; any price gives a valid bound and the optimal one a tight bound.
    """
    support = ball.support
    gain = 0.0
    if ball.radius > 0 and ball.metric.order == 2:
        gain = ball.radius * _longest_row(gradients)
    elif ball.radius > 0 and support.is_everything:
        gain = ball.radius * _steepest(gradients.ravel())
    elif ball.radius > 0:
        gain = gain_in_box(
            gradients, ball.points, ball.weights, ball.radius, support.lower, support.upper, price
        )
    return float(gain) - weighted_dot(ball.weights, gradients, shifts)


@kernel
def _steepest(gradients: Vector) -> float:
    # The bits of a magnitude order as the magnitude does, with NaN on top, and integers use SIMD.
    bits, top = gradients.view(np.int64), 0
    for k in range(len(bits)):
        top = max(top, bits[k] & 0x7FFF_FFFF_FFFF_FFFF)
    return np.int64(top).view(np.float64)


@summing_kernel
def _longest_row(gradients: Matrix) -> float:
    longest = 0.0
    for k in range(len(gradients)):
        squared = 0.0
        for i in range(gradients.shape[1]):
            squared += gradients[k, i] ** 2
        longest = longest if squared <= longest or np.isnan(longest) else squared
    return np.sqrt(longest)


@summing_kernel
def weighted_dot(weights: Vector, left: Matrix, right: Matrix) -> float:
    total = 0.0
    for k in range(len(weights)):
        row = 0.0
        for i in range(left.shape[1]):
            row += left[k, i] * right[k, i]
        total += weights[k] * row
    return total


@kernel
def gain_in_box(
    gradients: Matrix, points: Matrix, weights: Vector, radius: float,
    lower: Vector, upper: Vector, price: float,
) -> float:  # fmt: skip
    for k in range(len(weights)):
        for i in range(len(lower)):
            slope = gradients[k, i]
            room = upper[i] - points[k, i] if slope > 0 else points[k, i] - lower[i]
            # One move this long would spend the radius, so the best price is at least its slope.
            if weights[k] * room >= radius:
                price = max(price, abs(slope))
    gain = price * radius
    for k in range(len(weights)):
        for i in range(len(lower)):
            slope = gradients[k, i]
            if abs(slope) > price:
                room = upper[i] - points[k, i] if slope > 0 else points[k, i] - lower[i]
                gain += weights[k] * (abs(slope) - price) * room
    return gain
