"""A bound on how much one sample can teach a forecast.

One huge sale would otherwise raise the level, the season and the scale for months. So a forecast
learns each sample as if it lay within a *reach* of what was expected. The sample's error still
counts in the ball at its true size. If the next samples lie beyond the reach too, the level has
really moved, and the reach grows with each of them.
"""

import numpy as np

from onda_core.arrays import Vector
from onda_core.kernel import inline, kernel

_SCALES, _LEVELS = 10.0, 3.0
"""The reach is so many mean errors, plus so many times the item's level."""
_GROWTH = 8.0
"""The factor on the reach for each sample in a row that has been beyond it."""
_FEWEST_SAMPLES = 7
"""Until an item has so many, nothing is known of what is usual for it."""


@inline
def within_reach(value: float, mean: float, scale: float, level: float, run: float) -> float:
    """Return the value to learn from, after a ``run`` of so many that were beyond the reach."""
    reach = (_SCALES * scale + _LEVELS * max(abs(mean), level)) * _GROWTH**run
    return min(max(value, mean - reach), mean + reach) if reach > 0 else value


@inline
def is_established(count: float, visits: float) -> bool:
    """Tell whether an item has a usual size, from its samples in all and at this phase."""
    return count >= _FEWEST_SAMPLES and visits > 0


@kernel
def each_within_reach(
    values: Vector,
    means: Vector,
    scales: Vector,
    levels: Vector,
    counts: Vector,
    visits: Vector,
    runs: Vector,
) -> Vector:
    """Return each item's value to learn from."""
    learnt = np.empty(len(values))
    for i in range(len(values)):
        bounded = within_reach(values[i], means[i], scales[i], levels[i], runs[i])
        learnt[i] = bounded if is_established(counts[i], visits[i]) else values[i]
    return learnt
