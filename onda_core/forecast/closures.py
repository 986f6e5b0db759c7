"""Phases of the season at which an item has nothing, such as the night for solar power.

A seasonal factor that is learnt as a mean only comes near 0, and its scale stays large. So each
phase also gathers evidence that it is *closed*: zeros in a row, while the item sells at other
times. One sample that is not 0 opens it again.
"""

from typing import Any

from onda_core.forecast.shifts import dispersion, shifted
from onda_core.forecast.smoothing import SLOW
from onda_core.kernel import inline

PHASE_FIELDS = [("idleness", float)]  # minus the log-likelihood of its latest zeros

_ENOUGH_EVIDENCE, _MOST_AT_A_VISIT = 7.0, 3.0
"""The evidence that closes a phase, and the most that one zero adds. Closing takes three visits,
so that two holidays on one weekday do not do it."""


@inline
def is_closed(phase: Any) -> bool:
    return bool(phase.idleness > _ENOUGH_EVIDENCE)


@inline
def learn_closure(item: Any, phase: Any, value: float) -> None:
    """Weigh a zero by how unlikely it would be at the item's level."""
    if value or item.lowest < 0:
        phase.idleness = 0.0
    else:
        level = shifted(item, item.level[SLOW], 1.0)
        phase.idleness += min(level / dispersion(item), _MOST_AT_A_VISIT)
