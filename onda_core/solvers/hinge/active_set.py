"""An active-set method for the function in ``kinks``. From the last optimum it needs few steps.

v is *held* on some kinks. ``directions[j]`` leaves the kink ``held[j]`` at a unit rate and stays on
the others; where ``held[j]`` is FREE, it stays on all. A step minimises F along the free
directions, and passes kinks until one stops it and is held. At a minimum along those, the held
kink whose multiplier lies furthest outside its slopes is let go. If none does, v is optimal.
"""

from typing import Any

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.kernel import inline, summing_kernel
from onda_core.solvers.cholesky import cholesky, solve_lower, solve_upper
from onda_core.solvers.hinge.kinks import Kinks

FREE = -1
OPTIMAL, UNFINISHED, FAILED = range(3)
_PARALLEL = 1e-10
"""A unit row and a unit direction with a smaller product count as perpendicular."""


@inline
def _dot(rows: Matrix, r: int, vector: Vector) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += rows[r, i] * vector[i]
    return total


@inline
def _add(target: Vector, factor: float, rows: Matrix, r: int) -> None:
    if factor != 0:
        for i in range(len(target)):
            target[i] += factor * rows[r, i]


@inline
def _length(rows: Matrix, r: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[r, i] ** 2
    return np.sqrt(total)


@inline
def _slope(kink: Any) -> float:
    steep = kink.high if kink.side > 0 else kink.low
    return 0.0 if kink.side == 0 or np.isinf(steep) else steep


@summing_kernel
def hold(rows: Matrix, kinks: Kinks, directions: Matrix, held: Indices, r: int) -> bool:
    """Give up a free direction for kink r, unless the held ones already imply it."""
    rates, best, largest = directions @ rows[r], -1, _PARALLEL
    for j in range(len(held)):
        may_move = held[j] == FREE and abs(rates[j]) > 0
        if may_move and abs(rates[j]) / _length(directions, j) > largest:
            best, largest = j, abs(rates[j]) / _length(directions, j)
    if best < 0:
        return False
    pivot = directions[best] / rates[best]
    for j in range(len(held)):
        if rates[j] != 0:
            for i in range(len(pivot)):
                directions[j, i] -= rates[j] * pivot[i]
    for i in range(len(pivot)):  # assigning a whole row would take seconds to compile
        directions[best, i] = pivot[i]
    held[best], kinks[r].side = r, 0.0
    return True


@summing_kernel
def _free_step(
    directions: Matrix, held: Indices, gradient: Vector, square: Matrix, weight: float, v: Vector
) -> Vector:
    """Toward the minimum of g'v + κ√(v'Qv) along the free directions, the rows of Z.

    Let ZQZ' = LL', and step by Z'L'⁻¹u. With γ = L⁻¹Z∇F and w = L⁻¹ZQv, what is to be minimised is

        κ·(c'u + √(ρ + ‖u + w‖²)),  where c = γ/κ - w/√(v'Qv) and ρ = v'Qv - ‖w‖²

    If ‖c‖ < 1, that is least at u = -w - c·√(ρ/(1 - ‖c‖²)). Otherwise it falls for ever along -c.
    Near the minimum that formula cancels, and Newton's step u = -γ - w·(w'γ)/ρ takes its place.
    """
    free = directions[held == FREE]
    for j in range(len(free)):
        row = free[j]
        row /= _length(free, j)
    if weight == 0:
        return -((free @ gradient) @ free)  # the steepest descent
    bent = free @ square
    gram = bent @ free.T
    root = cholesky(gram, 1e-13 * (np.trace(gram) + square.max()))
    slopes = solve_lower(root, free @ gradient)  # γ
    pulls = solve_lower(root, bent @ v)  # w
    squared = float(v @ (square @ v))
    linear = slopes / weight - pulls / np.sqrt(squared)  # c
    rest = max(float(squared - pulls @ pulls), 0.0)  # ρ

    spare = 1 - linear @ linear
    step = -pulls - linear * np.sqrt(rest / spare) if spare > 1e-12 else -linear
    descends = step @ slopes < -1e-3 * np.sqrt((step @ step) * (slopes @ slopes))
    if not descends or slopes @ slopes < 1e-12 * weight**2:
        step = -slopes - pulls * (pulls @ slopes) / max(rest, 1e-12 * squared)
    return solve_upper(root, step) @ free


@summing_kernel
def _sift(times: Vector, order: Indices, top: int, count: int) -> None:
    """Restore a binary heap, so that kinks are put in order only as far as they are reached."""
    at = top
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and times[order[child + 1]] < times[order[child]]
        if times[order[at]] <= times[order[child]]:
            break
        order[at], order[child] = order[child], order[at]
        at = child


@summing_kernel
def _search(
    rows: Matrix,
    kinks: Kinks,
    linear: Vector,
    square: Matrix,
    weight: float,
    v: Vector,
    step: Vector,
) -> tuple[float, int]:
    """Minimise F along a unit step, and update ``linear`` for the kinks that are passed.

    Returns the length, which is infinite if F falls for ever, and the kink that stopped it or FREE.
    """
    rates, times, order, count = rows @ step, np.empty(len(rows)), np.empty(len(rows), np.int64), 0
    for r in range(len(rows)):
        kink = kinks[r]
        if kink.side != 0 and np.isinf(kink.low) and np.isinf(kink.high):
            kink.side = -1.0 if rates[r] > 0 else 1.0  # an equality stops a step either way
        if kink.side * rates[r] < -_PARALLEL:
            # Among kinks that v already lies on, the steepest comes first: it is the safest pivot.
            times[r] = max(-kink.gap / rates[r], 1e-200 / abs(rates[r]))
            order[count] = r
            count += 1
    for at in range(count // 2 - 1, -1, -1):
        _sift(times, order, at, count)

    # Along the step, v'Qv = least + bend·(t - centre)².
    slope, bend, centre, least = float(np.vdot(linear, step)), 0.0, 0.0, 1.0
    if weight:
        image = square @ step
        bend = max(float(np.vdot(image, step)), 1e-300)
        centre = -np.vdot(image, v) / bend
        least = max(np.vdot(v, square @ v) - bend * centre**2, 0.0)
    length, stop = 0.0, FREE
    while True:
        room = weight**2 * bend - slope**2
        bottom = centre - slope * np.sqrt(least / (bend * room)) if room > 0 else -slope * np.inf
        if not bottom > length:
            break
        if count == 0 or bottom < times[order[0]]:
            length, stop = bottom, FREE
            break
        stop = order[0]
        length, kink = times[stop], kinks[stop]
        count -= 1
        order[0] = order[count]
        _sift(times, order, 0, count)
        slope += (kink.high - kink.low) * abs(rates[stop])
        _add(linear, -_slope(kink), rows, stop)
        kink.side = -kink.side
        _add(linear, _slope(kink), rows, stop)
    for r in range(len(rows)):
        kinks[r].gap += length * rates[r]
    return length, stop


@summing_kernel
def descend(
    rows: Matrix, kinks: Kinks, directions: Matrix, held: Indices,
    fixed: Vector, square: Matrix, weight: float, v: Vector, tolerance: float, budget: int,
) -> tuple[int, int]:  # fmt: skip
    """Improve v in place, and write the multipliers. Returns a status and the steps taken."""
    for j in range(len(held)):  # undo the drift from rounding
        if held[j] != FREE:
            _add(v, -_dot(rows, held[j], v), directions, j)
    linear, gaps = fixed.copy(), rows @ v
    for r in range(len(rows)):
        kink = kinks[r]
        kink.gap = gaps[r]
        if kink.side != 0 and (np.isinf(kink.low) or np.isinf(kink.high)):
            kink.side = 1.0 if np.isinf(kink.low) else -1.0
        elif kink.side != 0 and abs(gaps[r]) > 1e-13:
            kink.side = np.sign(gaps[r])
        _add(linear, _slope(kink), rows, r)

    unstopped = 0
    for taken in range(budget):
        gradient = linear.copy()
        if weight:
            image = square @ v
            if not image @ v > 1e-14 * square.max() * (v[:-1] @ v[:-1]):  # the tip of the cone
                return FAILED, taken
            gradient += weight / np.sqrt(image @ v) * image
        slopes, steepest, worst, leaving = directions @ gradient, 0.0, tolerance, FREE
        for j in range(len(held)):
            if held[j] == FREE:
                steepest = max(steepest, abs(slopes[j]) / _length(directions, j))
            else:
                kink = kinks[held[j]]
                kink.multiplier = -slopes[j]
                outside = max(kink.low + slopes[j], -slopes[j] - kink.high)
                if outside > 0 and outside / _length(directions, j) > worst:
                    worst, leaving = outside / _length(directions, j), j
        if steepest <= tolerance or unstopped > 2:
            if leaving == FREE:
                for r in range(len(rows)):
                    kinks[r].multiplier = _slope(kinks[r]) if kinks[r].side else kinks[r].multiplier
                return OPTIMAL, taken
            r, held[leaving], unstopped = held[leaving], FREE, 0
            kinks[r].side = 1.0 if kinks[r].multiplier > kinks[r].high else -1.0
            _add(linear, _slope(kinks[r]), rows, r)
            _add(gradient, _slope(kinks[r]), rows, r)

        step = _free_step(directions, held, gradient, square, weight, v)
        step /= np.sqrt(step @ step)
        length, stop = _search(rows, kinks, linear, square, weight, v, step)
        if not length < 1e30:
            return FAILED, taken
        v += length * step
        unstopped = unstopped + 1 if stop == FREE else 0
        if stop != FREE:
            _add(linear, -_slope(kinks[stop]), rows, stop)
            if not hold(rows, kinks, directions, held, stop):
                return FAILED, taken
    return UNFINISHED, budget
