"""How large an item's next error will be."""

import numpy as np

from onda_core.arrays import Mask, Vector
from onda_core.forecast.pooled.events import MOST_TERMS
from onda_core.forecast.pooled.guesses import History

_POWER = 0.4
"""Errors grow as this power of the mean, about as those of counts do."""
_MEMORIES, _RECENT_SHARE = np.array([[15], [200]]), 0.3
_PHASE_PRIOR, _FLAG_PRIOR = 50, 15


class Scale:
    """σ = shape(μ) · the item's mean error per shape · factors for the phase, a peak and flags"""

    def __init__(self, items: int, phases: int) -> None:
        self.errors, self.seen = np.zeros((2, items)), np.zeros(items)
        self.phases, self.visits = np.ones((phases, items)), np.zeros((phases, items))
        self.flags, self.flagged = np.zeros((2, MOST_TERMS))
        """The logarithm of each flag's factor, and how often it has been set."""

    def of(self, means: Vector, history: History, tick: int, flags: dict[int, Vector]) -> Vector:
        recent, usual = self.errors
        size = (usual + _RECENT_SHARE * (recent - usual)) * self._shape(means, history, tick, flags)
        return np.where(size > 1e-9 * np.abs(means), size, 0.0)

    def learn(
        self,
        means: Vector,
        sizes: Vector,
        values: Vector,
        history: History,
        tick: int,
        flags: dict[int, Vector],
        is_known: Mask,
    ) -> None:
        shape, errors = self._shape(means, history, tick, flags), np.abs(values - means)
        counts = is_known & (history.count > 1) & (shape > 0)
        is_settled = counts & (self.seen > 10) & (sizes > 0)
        # One error may be a freak, but after others beyond reach the scale has been too small.
        most = 10 * sizes
        if history.runs.any():
            bounded = np.abs(history.within_reach(values, means, sizes, tick) - means)
            most = np.where(history.runs > 0, bounded, most)
        errors = np.where(is_settled, np.minimum(errors, most), errors)
        self.seen += counts
        rates = np.maximum(1 / _MEMORIES, 3 / (self.seen + 2)) * counts
        self.errors += (np.divide(errors, shape, 0 * shape, where=counts) - self.errors) * rates
        excess = np.divide(errors, sizes, np.ones(len(sizes)), where=is_settled).clip(0, 6) - 1
        phase = tick % len(self.phases)
        self.visits[phase] = np.minimum(self.visits[phase] + is_settled, 60)
        if len(self.phases) > 1:
            self.phases[phase] *= 1 + excess / (self.visits[phase] + _PHASE_PRIOR)
        for place, flag in flags.items():
            if weight := float(flag @ is_settled):
                self.flagged[place] = min(self.flagged[place] + 1, 100)
                self.flags[place] += np.log1p(
                    flag @ excess / weight / (self.flagged[place] + _FLAG_PRIOR) / len(flags) ** 0.5
                )

    def _shape(
        self, means: Vector, history: History, tick: int, flags: dict[int, Vector]
    ) -> Vector:
        level = history.level
        shape = (np.where(history.lowest < -level, level, np.abs(means)) + 0.15 * level) ** _POWER
        shape *= history.doubt(tick)
        shape *= self.phases[tick % len(self.phases)]
        return shape * np.exp(sum(self.flags[place] * flag for place, flag in flags.items()))
