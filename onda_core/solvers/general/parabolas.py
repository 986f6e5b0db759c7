"""The adversary's step, if each atom's cost were a parabola with a diagonal curvature."""

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import inline, kernel, summing_kernel


@summing_kernel
def into_ball(
    points: Matrix, weights: Vector, radius: float, lower: Vector, upper: Vector, is_round: bool,
    shifts: Matrix,
) -> None:  # fmt: skip
    """Clip the shifts to the support, and shrink them to the radius."""
    spent = 0.0
    for k in range(len(weights)):
        length = 0.0
        for i in range(len(lower)):
            shifts[k, i] = min(max(shifts[k, i], lower[i] - points[k, i]), upper[i] - points[k, i])
            length += shifts[k, i] ** 2 if is_round else abs(shifts[k, i])
        spent += weights[k] * (np.sqrt(length) if is_round else length)
    if spent > radius:
        for k in range(len(weights)):
            for i in range(len(lower)):
                shifts[k, i] *= radius / spent


@kernel
def learn_curvatures(
    start: Matrix, end: Matrix, before: Matrix, after: Matrix, curvatures: Matrix
) -> None:
    """By secants. An atom has one for each coordinate only while those seem not to interact."""
    n, m = start.shape
    for k in range(n):
        length = bend = moving = resting = 0.0
        rests = False
        for i in range(m):
            step, fall = end[k, i] - start[k, i], before[k, i] - after[k, i]
            length, bend, rests = length + step**2, bend + step * fall, rests or step == 0
            moving, resting = moving + abs(fall), resting + abs(fall) * (step == 0)
        is_diagonal = rests and resting <= 1e-6 * moving
        for i in range(m if length > 0 else 0):
            step, seen = end[k, i] - start[k, i], bend / length
            if is_diagonal and step**2 > 1e-8 * length:
                seen = (before[k, i] - after[k, i]) / step
            elif is_diagonal and end[k, i] != 0:
                continue
            curvatures[k, i] = max(seen, curvatures[k, i] / 4)


@inline
def _spend(
    pulls: Matrix, curvatures: Matrix, points: Matrix, weights: Vector, lower: Vector,
    upper: Vector, is_round: bool, price: float, shifts: Matrix,
) -> tuple[float, float]:  # fmt: skip
    """Write the pulls, soft-thresholded at λ. Returns what they spend, and its slope in -λ."""
    spent = give = 0.0
    for k in range(len(weights)):
        length = 0.0
        for i in range(len(lower) if is_round else 0):
            length += pulls[k, i] ** 2
        length = np.sqrt(length)
        if length > price:  # under the 2-norm, an atom moves along its pull
            spent += weights[k] * (length - price) / curvatures[k, 0]
            give += weights[k] / curvatures[k, 0]
        for i in range(len(lower)):
            pull, shift = pulls[k, i], 0.0
            if length > price:
                shift = pull * (1 - price / length) / curvatures[k, 0]
            elif abs(pull) > price and not is_round:
                wanted = (pull - price * np.sign(pull)) / curvatures[k, i]
                shift = min(max(wanted, lower[i] - points[k, i]), upper[i] - points[k, i])
                spent += weights[k] * abs(shift)
                give += weights[k] / curvatures[k, i] if shift == wanted else 0.0
            shifts[k, i] = shift
    return spent, give


@kernel
def best_shifts(
    points: Matrix, weights: Vector, radius: float, lower: Vector, upper: Vector, is_round: bool,
    gradients: Matrix, curvatures: Matrix, price: float, shifts: Matrix,
) -> float:  # fmt: skip
    """Replace the shifts by the best at the price that spends the radius, and return that price."""
    (n, m), natural, stiffest, steepest = shifts.shape, 0.0, 0.0, 0.0
    for k in range(n):
        for i in range(m):
            natural = max(natural, abs(gradients[k, i]))
            stiffest = max(stiffest, curvatures[k, i])
    natural /= radius
    pulls = np.empty((n, m))
    for k in range(n):
        for i in range(m):
            known = curvatures[k, 0 if is_round else i]
            # Below the floor, rounding in λ would move an atom by a noticeable part of ε.
            guessed = known if known > 0 else stiffest if stiffest > 0 else natural
            curvatures[k, i] = max(guessed, 1e-7 * natural)
            pulls[k, i] = gradients[k, i] + curvatures[k, i] * shifts[k, i]
            steepest = max(steepest, abs(pulls[k, i]))

    cheap, dear, steepest = -1.0, np.inf, steepest * (np.sqrt(m) if is_round else 1.0)
    for _ in range(200):
        spent, give = _spend(
            pulls, curvatures, points, weights, lower, upper, is_round, price, shifts
        )
        if abs(spent - radius) <= 1e-13 * radius or (price == 0 and spent < radius):
            break
        cheap, dear = (price, min(dear, steepest)) if spent > radius else (cheap, price)
        guess = max(0.0, price + (spent - radius) / give)  # Newton; infinite on a flat stretch
        if guess == price:
            break
        if not cheap < guess < dear:
            guess = (max(cheap, 0.0) + dear) / 2
        if not cheap < guess < dear:
            break
        price = guess
    into_ball(points, weights, radius, lower, upper, is_round, shifts)
    return price
