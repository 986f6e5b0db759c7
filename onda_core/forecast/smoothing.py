"""A panel of simple forecasts for each item, weighted by their past one-step errors.

A *table* holds a mean for each phase of the season, and forgets at its own speed. An *expert* is
a table as it is, or corrected for the recent level at one of a few speeds: by the ratio of
samples to table where the item has never been negative, and otherwise by their difference.
"""

from typing import Any

import numpy as np

from onda_core.arrays import Vector
from onda_core.kernel import called, inline

TABLE_RATES = np.array([0.0, 0.0, 0.06])
"""For each visit to a phase. The first table has no season, and 0 never forgets."""
LEVEL_RATES = np.array([0.0, 0.03, 0.1, 0.3])
"""For each sample; 0 makes no correction."""
LASTING, RECENT = 1, 2
"""The places of the seasonal table that never forgets, and of the one that does."""
SLOW, MEDIUM, FAST = 1, 2, 3
"""The places of the levels that forget."""

_TABLES, _LEVELS = len(TABLE_RATES), len(LEVEL_RATES)
EXPERTS = _TABLES * _LEVELS
SEASONAL_EXPERT = LASTING * _LEVELS + MEDIUM
ITEM_FIELDS = [
    ("count", float),  # from its first value that was not 0
    ("mean", float),
    ("lowest", float),
    ("level", float, (_LEVELS,)),
    ("table_level", float, (EXPERTS,)),
    ("loss", float, (EXPERTS,)),
]
PHASE_FIELDS = [("visits", float), ("table", float, (_TABLES,))]

_LOSS_MEMORY = 200
_SHARPNESS = 16
_CLEAR_GAIN = 0.06
"""On steady demand a forecast only adds noise. The panel counts in full once the best expert's
squared error is this much below that of the plain mean."""


@inline
def table_mean(item: Any, phase: Any, table: int) -> float:
    """Return a table's mean for this phase. An unvisited phase has the item's mean."""
    mean: float = phase.table[table] if table and phase.visits else item.mean
    return mean


@called
def panel_mean(item: Any, phase: Any, guesses: Vector) -> float:
    """Return the panel's forecast, and fill in each expert's own."""
    if not item.count:
        guesses[:] = 0.0
        return 0.0
    _fill_in_guesses(item, phase, guesses)
    best, total, weights = np.inf, 0.0, 0.0
    for e in range(EXPERTS):
        best = min(best, item.loss[e] + 1e-300)
    for e in range(EXPERTS):
        weight = (best / (item.loss[e] + 1e-300)) ** _SHARPNESS
        total += weight * guesses[e]
        weights += weight
    trust = min((1 - best / (item.loss[0] + 1e-300)) / _CLEAR_GAIN, 1.0)
    return float(guesses[0] + trust * (total / weights - guesses[0]))


@inline
def _fill_in_guesses(item: Any, phase: Any, guesses: Vector) -> None:
    cushion = 0.1 * item.mean
    for table in range(_TABLES):
        base = table_mean(item, phase, table)
        guesses[table * _LEVELS] = base
        for speed in range(1, _LEVELS):
            e = table * _LEVELS + speed
            if item.lowest >= 0:
                guesses[e] = base * (item.level[speed] + cushion) / (item.table_level[e] + cushion)
            else:
                guesses[e] = base + item.level[speed] - item.table_level[e]


@called
def learn_panel(item: Any, phase: Any, value: float, guesses: Vector, rate: float) -> None:
    """Learn a value for which the experts made these guesses. A ``rate`` makes all forget."""
    item.count += 1
    count = item.count
    item.mean += (value - item.mean) * max(1 / count, rate)
    item.lowest = min(item.lowest, value)
    phase.visits += 1
    # The first errors are made with next to no data, so they fade as the fourth power of time.
    loss_rate = min(max(4 / (count + 1), 1 / _LOSS_MEMORY), 1.0)
    for speed in range(_LEVELS):
        item.level[speed] += (value - item.level[speed]) * max(LEVEL_RATES[speed], 1 / count)
    for table in range(_TABLES):
        table_rate = max(TABLE_RATES[table], 1 / phase.visits, rate)
        phase.table[table] += (value - phase.table[table]) * table_rate
        base = guesses[table * _LEVELS] if count > 1 else value
        for speed in range(_LEVELS):
            e = table * _LEVELS + speed
            item.table_level[e] += (base - item.table_level[e]) * max(LEVEL_RATES[speed], 1 / count)
            item.loss[e] += ((value - guesses[e]) ** 2 - item.loss[e]) * loss_rate
