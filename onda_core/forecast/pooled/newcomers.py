"""How much of their first sales new items keep up, as learnt from the earlier new items.

A first sale may be a launch, or the only sale of a slow mover for a year. One item cannot tell, but
a catalogue is mostly of one kind. The table has a row for each *kind* of new item: its number of
samples, and whether any was 0. The row has a fading sum of next samples over their items' means,
and the number of those.
"""

from typing import Any

import numpy as np

from onda_core.arrays import Matrix
from onda_core.kernel import inline

_NEW = 12
"""An item is new for so many samples."""
_PRIOR, _MEMORY = 20.0, 500
"""In items."""
_MOST_GROWTH = 10.0


def no_newcomers() -> Matrix:
    """Return the table before any evidence, by which a new item keeps up all of its sales."""
    return np.full((2 * _NEW, 2), _PRIOR)


@inline
def _is_new(item: Any) -> bool:
    return bool(0 < item.count < _NEW and not item.is_reborn and item.lowest >= 0)


@inline
def _kind(item: Any) -> int:
    return int(2 * item.count + item.has_had_zero)


@inline
def share_kept_up(newcomers: Matrix, item: Any) -> float:
    """Return the factor on this item's forecast."""
    if not _is_new(item):
        return 1.0
    return float(min(newcomers[_kind(item), 0] / newcomers[_kind(item), 1], 1.0))


@inline
def learn_from_newcomer(newcomers: Matrix, item: Any, value: float) -> None:
    """Learn an item's next value, without its season, if the item is new."""
    if _is_new(item):
        sums = newcomers[_kind(item)]
        sums[0] += min(value / item.mean, _MOST_GROWTH) - sums[0] / _MEMORY
        sums[1] += 1 - sums[1] / _MEMORY
