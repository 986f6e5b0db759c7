"""How much of a correction for the recent level still holds further ahead.

The panel is weighted for the next sample, so it follows a cloudy hour closely. Tomorrow that says
little, and the seasonal mean is the better forecast. Each item learns the share of a correction
that is left one season later, and the correction fades towards that.
"""

from typing import Any

from onda_core.forecast.smoothing import RECENT, table_mean
from onda_core.kernel import inline

ITEM_FIELDS = [("correction_square", float), ("correction_product", float)]  # fading sums
PHASE_FIELDS = [("correction", float)]  # at the last visit

_MEMORY = 30
"""In seasons."""


@inline
def faded(item: Any, phase: Any, mean: float, seasons_ahead: float) -> float:
    """Return the panel's mean as it is to be taken so far ahead."""
    if not (seasons_ahead and item.correction_square):
        return mean
    left = min(max(item.correction_product / item.correction_square, 0.02), 1.0)
    seasonal = table_mean(item, phase, RECENT)
    return float(seasonal + (mean - seasonal) * left ** (seasons_ahead**0.5))


@inline
def learn_horizon(item: Any, phase: Any, mean: float, value: float, phases: int) -> None:
    """Learn how well the correction of one season ago would have served for this value."""
    seasonal, kept = table_mean(item, phase, RECENT), 1 - 1 / (_MEMORY * phases)
    item.correction_square = kept * item.correction_square + phase.correction**2
    item.correction_product = kept * item.correction_product + phase.correction * (value - seasonal)
    phase.correction = mean - seasonal if phase.visits else 0.0
