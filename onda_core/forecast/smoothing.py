"""A panel of simple forecasts for each item, weighted by their past one-step errors.

A *table* holds a mean for each phase of the season, and forgets at its own speed. An *expert* is
a table as it is, or corrected for the recent level at one of a few speeds: by the ratio of
samples to table where the item has never been negative, and otherwise by their difference.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Cube, Indices, Mask, Matrix, Vector
from onda_core.forecast.influence import is_established, within_reach
from onda_core.kernel import inline, summing_kernel

TABLE_RATES = np.array([0.0, 0.0, 0.06])
"""For each visit to a phase. The first table has no season, and 0 never forgets."""
LEVEL_RATES = np.array([0.0, 0.03, 0.1, 0.3])
"""For each sample; 0 makes no correction."""

_TABLES, _LEVELS = len(TABLE_RATES), len(LEVEL_RATES)
ITEM = np.dtype(
    [
        ("count", float),  # from its first value that was not 0
        ("mean", float),
        ("lowest", float),
        ("recent_error", float),
        ("usual_error", float),
        ("level", float, (_LEVELS,)),
        ("table_level", float, (_TABLES * _LEVELS,)),
        ("loss", float, (_TABLES * _LEVELS,)),
    ]
)
PHASE = np.dtype([("visits", float), ("error", float), ("table", float, (_TABLES,))])
Items = Annotated[NDArray[Any], ITEM, 1]
Phases = Annotated[NDArray[Any], PHASE, 2]

_LOSS_MEMORY, _RECENT_MEMORY, _USUAL_MEMORY, _PHASE_MEMORY = 200, 15, 400, 30
_RECENT_SHARE = 0.35
_PHASE_PRIOR = 20
"""The visits that a phase needs before its own errors count as much as the item's."""
_SHARPNESS = 16
_CLEAR_GAIN = 0.06
"""On steady demand a forecast only adds noise. The panel, and a scale that moves, count in full
once the best expert's squared error is this much below that of the plain mean."""
_FEW_SAMPLES, _FEW_VISITS = 14, 1
_UNSEEN = 1e-9
"""An error below this share of the level is rounding."""


@inline
def _tables(item: Any, phase: Any, bases: Vector) -> None:
    for t in range(_TABLES):
        bases[t] = phase.table[t] if t and phase.visits else item.mean


@inline
def _experts(item: Any, bases: Vector, guesses: Vector) -> None:
    for t in range(_TABLES):
        guesses[t * _LEVELS] = bases[t]
        for speed in range(1, _LEVELS):
            e, cushion = t * _LEVELS + speed, 0.1 * item.mean
            if item.lowest >= 0:
                guesses[e] = (
                    bases[t] * (item.level[speed] + cushion) / (item.table_level[e] + cushion)
                )
            else:
                guesses[e] = bases[t] + item.level[speed] - item.table_level[e]


@inline
def _blend(item: Any, guesses: Vector) -> tuple[float, float]:
    """The forecast, and how far the panel is trusted."""
    best, total, weights = np.inf, 0.0, 0.0
    for e in range(len(guesses)):
        best = min(best, item.loss[e] + 1e-300)
    for e in range(len(guesses)):
        weight = (best / (item.loss[e] + 1e-300)) ** _SHARPNESS
        total, weights = total + weight * guesses[e], weights + weight
    trust = min((1 - best / (item.loss[0] + 1e-300)) / _CLEAR_GAIN, 1.0)
    return guesses[0] + trust * (total / weights - guesses[0]), trust


@inline
def _phase_factor(phase: Any, trust: float) -> float:
    visits = min(phase.visits, 2 * _PHASE_MEMORY)
    return 1 + trust * (phase.error - 1) * visits / (visits + _PHASE_PRIOR)


@inline
def _rate(item: Any, memory: int) -> float:
    """The first errors are made with next to no data, so they fade as the fourth power of time."""
    return min(max(4 / (item.count + 1), 1 / memory), 1.0)


@inline
def _learn_error(item: Any, phase: Any, error: float, size: float) -> None:
    relative = min(error / size, 5.0) if size else 1.0
    item.recent_error += (error - item.recent_error) * _rate(item, _RECENT_MEMORY)
    item.usual_error += (error - item.usual_error) * _rate(item, _USUAL_MEMORY)
    phase.error += (relative - phase.error) / min(phase.visits + 1, _PHASE_MEMORY)


@inline
def _learn(
    item: Any, phase: Any, value: float, bases: Vector, guesses: Vector, rate: float
) -> None:
    count = item.count
    item.mean += (value - item.mean) * max(1 / count, rate)
    item.lowest = min(item.lowest, value)
    phase.visits += 1
    for speed in range(_LEVELS):
        item.level[speed] += (value - item.level[speed]) * max(LEVEL_RATES[speed], 1 / count)
    for t in range(_TABLES):
        phase.table[t] += (value - phase.table[t]) * max(TABLE_RATES[t], 1 / phase.visits, rate)
        for speed in range(_LEVELS):
            e, base = t * _LEVELS + speed, bases[t] if count > 1 else value
            item.table_level[e] += (base - item.table_level[e]) * max(LEVEL_RATES[speed], 1 / count)
            item.loss[e] += ((value - guesses[e]) ** 2 - item.loss[e]) * _rate(item, _LOSS_MEMORY)


@summing_kernel
def follow(
    items: Items,
    season: Phases,
    runs: Vector,
    rows: Matrix,
    phases: Indices,
    rate: float,
    learns: bool,
) -> Cube:
    """Forecast each row, and then learn from it. With a ``rate``, one table forgets at that.

    A cell that is NaN teaches nothing. ``runs`` counts each item's latest samples in a row that
    were beyond reach; see ``influence``.
    """
    forecasts = np.zeros((len(rows), 2, len(items)))
    bases, guesses = np.zeros(_TABLES), np.zeros(_TABLES * _LEVELS)
    for k in range(len(rows)):
        for i in range(len(items)):
            item, phase, value = items[i], season[phases[k], i], rows[k, i]
            mean = size = trust = 0.0
            if item.count:
                _tables(item, phase, bases)
                _experts(item, bases, guesses)
                mean, trust = (bases[1], 1.0) if rate else _blend(item, guesses)
                size = item.usual_error + trust * _RECENT_SHARE * (
                    item.recent_error - item.usual_error
                )
                size = size if size > _UNSEEN * abs(mean) else 0.0
            else:
                guesses[:] = 0.0
            forecasts[k, 0, i], forecasts[k, 1, i] = mean, size * _phase_factor(phase, trust)
            if learns and (value != 0 or item.count) and not np.isnan(value):
                if is_established(item.count, phase.visits):
                    level = max(abs(item.mean), abs(item.level[_LEVELS - 1]), abs(phase.table[1]))
                    bounded = within_reach(value, mean, size, level, runs[i])
                    runs[i] = 0.0 if bounded == value else runs[i] + 1
                    value = bounded
                item.count += 1
                _learn_error(item, phase, abs(value - mean), size)
                _learn(item, phase, value, bases, guesses, rate)
    return forecasts


def forget(items: Items, season: Phases, chosen: Mask) -> None:
    """Let the chosen items learn again as fast as new ones."""
    items["count"][chosen] = np.minimum(items["count"][chosen], _FEW_SAMPLES)
    season["visits"][:, chosen] = np.minimum(season["visits"][:, chosen], _FEW_VISITS)
