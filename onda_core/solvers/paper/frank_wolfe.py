"""Frank-Wolfe methods that maximise a concave function over the unit simplex.

Both update ``point`` in place and yield its duality gap before each step, so the caller decides
when to stop. The away step follows Lacoste-Julien and Jaggi (2015).
"""

from collections.abc import Callable, Iterator

import numpy as np

from onda_core.arrays import Vector

Gradient = Callable[[Vector], Vector]


def frank_wolfe(gradient_at: Gradient, point: Vector) -> Iterator[float]:
    """The classical method: always step toward the best corner."""
    gradient = gradient_at(point)
    while True:
        direction = _toward(int(gradient.argmax()), point)
        yield float(gradient @ direction)
        length, gradient = line_search(gradient_at, point, direction, gradient, 1.0)
        point += length * direction


def away_step_frank_wolfe(gradient_at: Gradient, point: Vector) -> Iterator[float]:
    """AFWA: step away from the worst corner in use when that is steeper, which ends zig-zags."""
    gradient = gradient_at(point)
    while True:
        toward = _toward(int(gradient.argmax()), point)
        gap = float(gradient @ toward)
        yield gap
        worst = int(np.where(point > 0, gradient, np.inf).argmin())
        away = -_toward(worst, point)
        if gap >= gradient @ away or point[worst] >= 1:
            length, gradient = line_search(gradient_at, point, toward, gradient, 1.0)
            point += length * toward
        else:
            longest = point[worst] / (1 - point[worst])
            length, gradient = line_search(gradient_at, point, away, gradient, longest)
            point += length * away
            if length == longest:
                point[worst] = 0.0
            point /= point.sum()


def line_search(
    gradient_at: Gradient, point: Vector, direction: Vector, gradient: Vector, longest: float
) -> tuple[float, Vector]:
    """The best step up to ``longest``, and the gradient there. Exact for a quadratic."""
    first = float(gradient @ direction)
    if first <= 0:
        return 0.0, gradient
    low, low_slope, high = 0.0, first, longest
    length, gradient = high, gradient_at(point + high * direction)
    high_slope = float(gradient @ direction)
    if high_slope >= 0:
        return length, gradient
    for _ in range(50):
        length = low + (high - low) * low_slope / (low_slope - high_slope)
        gradient = gradient_at(point + length * direction)
        slope = float(gradient @ direction)
        if abs(slope) <= 0.01 * first:
            break
        # Halving the slope at the end that stays keeps the secant from creeping (Illinois).
        if slope > 0:
            low, low_slope, high_slope = length, slope, high_slope / 2
        else:
            high, high_slope, low_slope = length, slope, low_slope / 2
    return length, gradient


def _toward(corner: int, point: Vector) -> Vector:
    direction = -point
    direction[corner] += 1
    return direction
