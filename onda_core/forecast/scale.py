"""How large an item's next error will be.

The scale σ is the item's mean error for each unit of *shape*, times the shape at the forecast. The
shape grows with the item's size and with the forecast, and has a factor for each phase.
"""

from typing import Any

import numpy as np

from onda_core.forecast.closures import is_closed
from onda_core.forecast.shifts import dispersion, shifted
from onda_core.forecast.smoothing import LASTING, SLOW
from onda_core.kernel import called, inline

ITEM_FIELDS = [
    ("size", float),  # a fading mean of its samples' absolute values
    ("usual_size", float),  # the same, over a longer time
    ("errors_seen", float),
    ("recent_error", float),
    ("usual_error", float),
    ("outliers", float),  # how many of its latest errors in a row were far out
    ("last_side", float),  # the sign of its last error if that was far out, or else 0
    ("is_echo", float),
    ("calm", float),  # the share of the scale by which its latest errors fell short of it
    ("extra_power", float),  # beyond _POWER
    ("power_precision", float),
]
PHASE_FIELDS = [("errors_seen", float), ("extra_error", float)]  # as a share

_POWER, _POWER_PRIOR = 0.5, 6.0
"""Errors grow as this power of the mean, about as those of counts do, until an item's own errors
outweigh that precision."""
_PEAK, _PEAK_POWER = 1.3, 0.4
"""Where a phase's mean is above so many times the item's, errors grow by this further power."""
_CUSHION = 0.15
"""The share of its size that is added to an item's mean, so that the shape at 0 is not 0."""
_SIZE_RATE = 0.03
_RECENT_MEMORY, _USUAL_MEMORY, _RECENT_SHARE = 15, 200, 0.25
_CLEAR_CHANGE = 0.35
"""Where recent and usual errors differ by this share of their sum, half of the rest is recent."""
_PHASE_PRIOR, _PHASE_MEMORY = 80, 60
"""In visits to a phase."""
_SETTLED, _OUTLIER = 10, 3.5
"""After so many errors, one of more scales than this is an outlier, and counts as only so many."""
_FAR_OUT, _LONGEST_ECHO, _GROWTH = 2.5, 12, 1.3
"""An error of more scales than the first is far out. After one, another on the same side is its
*echo*, until so many have come in a row. Each raises the bound on an outlier by the third."""
_CALM, _CALM_RATE = 0.75, 0.3
"""Errors have collapsed if their fading mean, at this rate, falls so far short of the scale."""
_CUT = 0.08
"""The scale is then cut to this share."""
_QUIET = 0.01
"""The share of its scale that an item keeps where it is expected to have nothing."""
_ROUNDING = 1e-9


@inline
def _relative_mean(item: Any, mean: float) -> float:
    """Return the forecast over the item's usual size. Where 0 is nothing special, its size is."""
    size = item.size if item.lowest < -item.size else abs(mean)
    return float((size + _CUSHION * item.size) / ((1 + _CUSHION) * item.usual_size + 1e-300))


@inline
def _shape(item: Any, phase: Any, mean: float, factor: float) -> float:
    of_mean = _relative_mean(item, mean) ** (_POWER + item.extra_power)
    peak = phase.table[LASTING] / item.mean if item.lowest >= 0 and item.mean else 1.0
    if peak > _PEAK:
        of_mean *= min(peak / _PEAK, 4.0) ** _PEAK_POWER
    return float(item.usual_size**_POWER * of_mean * (1 + phase.extra_error) * factor)


@inline
def peak_factor(item: Any, peak: float) -> float:
    """Return the factor on the scale where a long season raises the mean by this share.

    A peak never comes back quite alike, so the scale grows in proportion to it.
    """
    return float((1 + peak) ** (1 - _POWER - item.extra_power)) if peak else 1.0


@inline
def _change(item: Any) -> float:
    """Return how clearly the errors' size has changed, from 0 to 1."""
    gap = (item.recent_error - item.usual_error) / (item.recent_error + item.usual_error + 1e-300)
    return float(gap**4 / (gap**4 + _CLEAR_CHANGE**4))


@inline
def _error_per_shape(item: Any) -> float:
    share = _RECENT_SHARE + (1 - _RECENT_SHARE) * _change(item)
    return float(item.usual_error + share * (item.recent_error - item.usual_error))


@inline
def _ceiling(item: Any, phase: Any, mean: float) -> float:
    """Return the largest mean error of a quantity that cannot be negative: twice its mean.

    The item's level stands in for a forecast that is only low by chance, if this phase allows it.
    """
    if item.lowest < 0:
        return np.inf
    level = 0.0 if is_closed(phase) else shifted(item, item.level[SLOW], 1.0)
    at_this_phase = 3 * phase.table[LASTING] + dispersion(item) / (phase.visits + 1e-9)
    return float(2 * max(mean, min(level, at_this_phase)))


@called
def usual_scale(item: Any, phase: Any, mean: float, factor: float) -> float:
    """Return the scale that the item's errors give, however little it is expected to have."""
    return _error_per_shape(item) * _shape(item, phase, mean, factor)


@called
def scale_of(item: Any, phase: Any, mean: float, factor: float) -> float:
    """Return the scale for this forecast. ``factor`` is what else is known to change it."""
    usual = usual_scale(item, phase, mean, factor)
    scale = min(usual, max(_ceiling(item, phase, mean), _QUIET * usual))
    return scale if scale > _ROUNDING * abs(mean) else 0.0


@called
def learn_scale(item: Any, phase: Any, mean: float, factor: float, value: float) -> float:
    """Learn from a value's error, and return by what share its size exceeded its scale.

    That is NaN if it has taught nothing, or while the scale is still too young to tell.
    """
    error, shape = abs(value - mean), _shape(item, phase, mean, factor)
    scale = _error_per_shape(item) * shape
    if not shape > 0 or _ceiling(item, phase, mean) < scale / 4:  # as when it is closed
        return np.nan
    if max(scale, error) <= _ROUNDING * abs(mean):  # it has not moved yet
        return np.nan

    is_settled = item.errors_seen > _SETTLED
    side = np.sign(value - mean) if is_settled and error > _FAR_OUT * scale else 0.0
    item.is_echo, item.last_side = side * item.last_side > 0, side
    item.outliers = item.outliers + 1 if side else 0.0
    if item.is_echo and item.outliers < _LONGEST_ECHO:  # it is the mean that is wrong
        return np.nan
    if is_settled:
        error = min(error, _OUTLIER * scale * _GROWTH ** max(item.outliers - 1, 0.0))
    else:  # the mean may be far too low for this value, and its shape with it
        shape = _shape(item, phase, max(abs(mean), abs(value + mean) / 2), factor)

    item.errors_seen += 1
    young = 2 / (item.errors_seen + 2)  # the first errors were made with little data, and fade fast
    usual_rate = max(1 / _USUAL_MEMORY, young, _change(item) / _RECENT_MEMORY)
    item.recent_error += (error / shape - item.recent_error) * max(1 / _RECENT_MEMORY, young)
    item.usual_error += (error / shape - item.usual_error) * usual_rate
    if not is_settled:
        return np.nan

    excess = min(error / scale, _OUTLIER) - 1
    lever = np.log(_relative_mean(item, mean))
    item.power_precision += lever**2 - item.power_precision / _USUAL_MEMORY
    step = excess * lever / (item.power_precision + _POWER_PRIOR)
    item.extra_power = min(max(item.extra_power + step, -_POWER), 1 - _POWER)
    return float(excess)


@called
def shrink_if_calm(item: Any, phase: Any, mean: float, factor: float, value: float) -> None:
    """Cut the scale if the errors have collapsed, as they do once a strong season is learnt."""
    scale = usual_scale(item, phase, mean, factor)
    if not (scale > 0 and abs(mean) > item.size / 2):  # errors are small at night in any case
        return
    item.calm += (1 - min(abs(value - mean) / scale, 1.5) - item.calm) * _CALM_RATE
    if item.calm > _CALM:
        item.recent_error *= _CUT
        item.usual_error *= _CUT
        item.calm = 0.0


@inline
def learn_phase_scale(phase: Any, excess: float) -> None:
    """Learn that an error at this phase exceeded its scale by this share."""
    phase.errors_seen = min(phase.errors_seen + 1, _PHASE_MEMORY)
    phase.extra_error += (1 + phase.extra_error) * excess / (phase.errors_seen + _PHASE_PRIOR)


@inline
def learn_size(item: Any, value: float) -> None:
    """Learn a value that the item's count includes already."""
    item.size += (abs(value) - item.size) * max(_SIZE_RATE, 1 / item.count)
    item.usual_size += (abs(value) - item.usual_size) * max(1 / _USUAL_MEMORY, 1 / item.count)
