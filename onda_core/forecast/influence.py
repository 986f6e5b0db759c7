"""A bound on how much one sample can teach a forecast.

One huge sale would otherwise raise the level, the season and the scale for months. So a forecast
learns each sample as if it lay within a *reach* of what was expected. The sample's error still
counts in the ball at its true size. If the next samples lie beyond the reach too, the level has
really moved, and the reach grows with each of them.
"""

from typing import Any

import numpy as np

from onda_core.forecast.shifts import FEWEST_SAMPLES, dispersion
from onda_core.forecast.smoothing import FAST, LASTING
from onda_core.kernel import inline

ITEM_FIELDS = [
    ("beyond_reach", float),  # how many of its latest samples in a row were
    ("negatives", float),  # the share of its latest samples that were below 0
]

_SCALES, _LEVELS, _SALES = 5.0, 0.5, 4.0
"""The reach is so many mean errors, levels and sales. A sale's size is about the dispersion."""
_FEWEST_SAMPLES, _UNKNOWN_LEVELS = 3, 8.0
"""From so many samples on there is a reach. At first, and at a new phase, it has more levels."""
_REFUNDS, _REFUNDS_RATE = 0.15, 0.03
"""Up to this share, fading at this rate, values below 0 are refunds of a quantity."""
_GROWTH = 8.0
"""The factor on the reach for each sample in a row that has been beyond it."""


@inline
def without_refund(item: Any, value: float) -> float:
    """Take note of a value, and return it; or 0 for a rare negative one among quantities.

    Otherwise one refund would make the item a signed column for ever, which has fewer guards.
    """
    if np.isnan(value) or item.lowest < 0:
        return value
    item.negatives += ((value < 0) - item.negatives) * _REFUNDS_RATE
    is_a_quantity = item.count >= FEWEST_SAMPLES and item.negatives <= _REFUNDS
    return max(value, 0.0) if is_a_quantity else value


@inline
def within_reach(item: Any, phase: Any, value: float, mean: float, scale: float) -> float:
    """Return the value to learn from, where this mean and scale were forecast."""
    if item.count < _FEWEST_SAMPLES:
        return value
    level = max(abs(mean), item.size, abs(item.level[FAST]), abs(phase.table[LASTING]))
    reach = _SCALES * scale + _LEVELS * level + _SALES * min(dispersion(item), 100 * level)
    if item.count < FEWEST_SAMPLES or not phase.visits:
        reach += _UNKNOWN_LEVELS * level
    if item.beyond_reach:
        reach *= _GROWTH**item.beyond_reach
    return min(max(value, mean - reach), mean + reach) if reach > 0 else value
