"""What ``seasonal`` and ``pooled`` both know of each item, and how they learn a sample.

Each has a *model* of the mean. Around it are the parts that keep ordinary events from throwing it:
``influence``, ``shifts``, ``closures`` and ``rebirth``; and the ``scale`` of its errors. Each part
declares its own fields of two records: one for an item, and one for an item at one phase of the
short season. A part may read the fields of the others.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Mask, Vector
from onda_core.forecast import closures, horizon, influence, rebirth, scale, shifts, smoothing
from onda_core.forecast.closures import is_closed, learn_closure
from onda_core.forecast.rebirth import fresh_level
from onda_core.forecast.scale import (
    learn_phase_scale,
    learn_scale,
    learn_size,
    shrink_if_calm,
    usual_scale,
)
from onda_core.forecast.shifts import (
    FEWEST_SAMPLES,
    is_paused,
    lasting_share,
    learn_shifts,
    shifted,
)
from onda_core.forecast.smoothing import EXPERTS, LASTING, SEASONAL_EXPERT, learn_panel, panel_mean
from onda_core.kernel import called, inline

ITEM = np.dtype(
    smoothing.ITEM_FIELDS
    + influence.ITEM_FIELDS
    + shifts.ITEM_FIELDS
    + rebirth.ITEM_FIELDS
    + scale.ITEM_FIELDS
    + horizon.ITEM_FIELDS
    + [("has_had_zero", float)]
)
PHASE = np.dtype(
    smoothing.PHASE_FIELDS + closures.PHASE_FIELDS + scale.PHASE_FIELDS + horizon.PHASE_FIELDS
)
Items = Annotated[NDArray[Any], ITEM, 1]
Phases = Annotated[NDArray[Any], PHASE, 2]

_FEW_SAMPLES, _FEW_VISITS = 14, 1
_FIRST_SEASONS, _FAR_BEYOND_NOISE = 8, 3.0
"""The visits during which a phase's peak is trusted unproven, and the height in scales at which
that trust is half."""
_USUAL_VISITS = 3
"""Until a phase has had so many, zeros may be what is usual there."""


@called
def first_guess(item: Any, phase: Any, guesses: Vector) -> float:
    """Return the panel's mean, and fill in its experts' guesses.

    In the first seasons the panel's errors have not shown the season's worth yet. A phase that has
    stood out far above the noise is then expected to do so again.
    """
    mean = panel_mean(item, phase, guesses)
    if not 0 < phase.visits <= _FIRST_SEASONS or item.count < FEWEST_SAMPLES:
        return mean
    distance = max(phase.table[LASTING] - item.mean, 1e-300)
    noise = _FAR_BEYOND_NOISE * usual_scale(item, phase, item.mean, 1.0) / phase.visits**0.25
    return float(mean + (guesses[SEASONAL_EXPERT] - mean) / (1 + (noise / distance) ** 4))


@inline
def guarded(item: Any, phase: Any, mean: float, profile: float, skipped: int, phases: int) -> float:
    """Return the forecast for the sample after so many ``skipped``, in a season of ``phases``.

    ``mean`` is the model's, and ``profile`` the season's factor at this phase.
    """
    if is_closed(phase):
        return 0.0
    share = lasting_share(item, skipped, phases)
    return (1 - share) * mean + share * shifted(item, mean, profile)


@called
def learn_error(
    item: Any, phase: Any, has_season: bool, mean: float, factor: float, value: float
) -> float:
    """Learn an error's size, and return by what share it exceeded its scale, or else NaN."""
    if has_season and phase.visits <= _USUAL_VISITS:
        shrink_if_calm(item, phase, mean, factor, value)
    excess = learn_scale(item, phase, mean, factor, value)
    if has_season and not np.isnan(excess):
        learn_phase_scale(phase, excess)
    return excess


@called
def learn_events(
    item: Any,
    phase: Any,
    has_season: bool,
    mean: float,
    profile: float,
    value: float,
    bounded: float,
    is_sold_out: bool,
) -> bool:
    """Look for a shift or a closure in a value, for which the model gave this mean.

    Returns whether the model is to learn the value. It is kept from a pause in an item's sales, so
    that it is ready when they come back.
    """
    was_closed = is_closed(phase)
    if has_season:
        learn_closure(item, phase, value)
    if was_closed:
        return True
    learn_shifts(item, mean, profile, value, bounded, is_sold_out)
    return bool(value or phase.visits < _USUAL_VISITS or not is_paused(item, mean))


@called
def learn_value(
    item: Any, phase: Any, value: float, bounded: float, guesses: Vector, rate: float
) -> None:
    """Learn a value as far as it is within reach. ``guesses`` are those of the panel's experts."""
    item.beyond_reach = 0.0 if bounded == value else item.beyond_reach + 1
    learn_panel(item, phase, bounded, guesses, rate)
    learn_size(item, bounded)
    item.has_had_zero = max(item.has_had_zero, value == 0)


@called
def starts_afresh(items: Items, season: Phases, i: int, phase: Any, value: float) -> bool:
    """Make item i a new one if this value, at this phase, shows that its past misleads."""
    level = fresh_level(items[i], phase, value)
    if not level:
        return False
    items[i] = np.zeros(1, ITEM)[0]
    blank = np.zeros(1, PHASE)[0]
    for each in range(len(season)):
        season[each, i] = blank
    learn_value(items[i], phase, level, level, np.zeros(EXPERTS), 0.0)
    items[i].is_reborn = True
    return True


def forget(items: Items, season: Phases, chosen: Mask) -> None:
    """Let the chosen items learn again as fast as new ones."""
    for field in ("count", "errors_seen"):
        items[field][chosen] = np.minimum(items[field][chosen], _FEW_SAMPLES)
    season["visits"][:, chosen] = np.minimum(season["visits"][:, chosen], _FEW_VISITS)
