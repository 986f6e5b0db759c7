"""Items whose past misleads so much that they are better taken as new ones.

A trial that becomes a launch leaves nothing worth keeping: not the level, not the season, and not
the size of the errors. Correcting each of those takes weeks, while a new item learns in days. The
same goes for a first sale that dwarfs the next ones, as when a customer fills its shelves.
"""

from typing import Any

from onda_core.forecast.shifts import FEWEST_SAMPLES
from onda_core.forecast.smoothing import LASTING
from onda_core.kernel import called

ITEM_FIELDS = [
    ("waited", float),  # the zeros before its first sale
    ("unlike", float),  # how many of its latest samples in a row were unlike its past
    ("past_size", float),  # its size before those
    ("is_reborn", float),
]

_FACTOR = 8.0
"""Samples are unlike the past if they differ from it by this factor."""
_SAMPLES, _SAMPLES_IF_SLOW = 3, 4
"""The unlike samples in a row that restart an item: as a rule, and if each is only a few units."""


@called
def fresh_level(item: Any, phase: Any, value: float) -> float:
    """Take note of a value, and return the level that the item should start again at, or else 0."""
    if not item.count:
        item.waited += not value
        return 0.0
    if item.count < FEWEST_SAMPLES:
        return _after_a_first_sale(item, value)
    if not item.unlike:
        item.past_size = max(item.size, item.usual_size)
    is_towering = value > _FACTOR * max(item.past_size, phase.table[LASTING] / _SAMPLES)
    item.unlike = item.unlike + 1 if is_towering else 0.0
    return value if item.unlike >= (_SAMPLES_IF_SLOW if value <= _SAMPLES else _SAMPLES) else 0.0


@called
def _after_a_first_sale(item: Any, value: float) -> float:
    """Return the level to start again at if the first sale has dwarfed all since, or else 0."""
    total = item.mean * item.count
    is_dwarfed = item.lowest >= 0 and 0 <= _FACTOR * value < total and not item.is_reborn
    item.unlike = item.unlike + 1 if is_dwarfed and item.count == item.unlike + 1 else 0.0
    if item.unlike < _SAMPLES:
        return 0.0
    # Amid zeros it was no launch, but a rare sale, and the zeros before it count.
    return value or float(total / (item.waited + item.count) * (item.waited >= FEWEST_SAMPLES))
