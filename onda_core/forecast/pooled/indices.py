"""Seasonal indices that items share, and the guesses that they give."""

from collections.abc import Sequence

import numpy as np

from onda_core.arrays import Cube, Matrix, Vector

RATES = np.array([[0.3], [0.1], [0.03]])
"""The rates of the fading means that follow an item's level."""
_COMMON_PRIOR, _OWN_PRIOR = 5.0, 15.0
"""As precisions: that of all items' index around 1, and of an item's own around that."""
_VISITS = 12
"""How many visits to a phase its index remembers."""
_LONG = 60
_PLAIN = 25.0
"""The squared number of standard errors at which a distance counts by half."""


class Season:
    """For each phase of one period: the weighted mean ratio of samples to their level."""

    def __init__(self, period: float, items: int) -> None:
        self._period, phases = period, int(np.ceil(period))
        self.own, self.common = np.zeros((phases, 2, items), np.float32), np.zeros((phases, 2))
        reach = round(period / 90) if period > _LONG else 0
        self._near = np.arange(-reach, reach + 1)
        self._kernel = (1 - np.abs(self._near) / (reach + 1)).astype(np.float32)
        self.views = 3 if reach else 2

    def indices(self, tick: float) -> list[Vector]:
        """Return the season's index at this tick for all items together, and for each alone.

        A long period smooths both, and adds the sharp one.
        """
        phase = self._phase(tick)
        near = (phase + self._near) % len(self.own)
        common = self.common_index(tick)
        smoothed = np.dot(self._kernel[None], self.own[near].reshape(len(near), -1))
        own = _shrunk(smoothed.reshape(2, -1), common, _OWN_PRIOR)
        sharp = [self._standing_out(phase, own)] if self.views == 3 else []
        return [np.full(len(own), common), own, *sharp]

    def common_index(self, tick: float) -> float:
        near = (self._phase(tick) + self._near) % len(self.own)
        return float(_shrunk(self._kernel @ self.common[near], 1.0, _COMMON_PRIOR))

    def peak(self, tick: float) -> float:
        """By how much this phase stood out. Unvisited, it has only last week's index."""
        is_seen = self.common[self._phase(tick), 1] > 0
        return max(0.0, self.common_index(tick) - 1) if is_seen else 0.0

    def _phase(self, tick: float) -> int:
        """With the 3/4, years of 365.25 days from 1 March of a leap year keep to the calendar."""
        return int((tick + 0.75) % self._period)

    def _standing_out(self, phase: int, smooth: Vector) -> Vector:
        """The phase's own index, as far as noise cannot explain its distance from the others."""
        distance = _shrunk(self.own[phase], smooth, _OWN_PRIOR) - smooth
        significance = distance**2 * self.own[phase, 1]
        return smooth + distance * significance / (significance + _PLAIN)

    def learn(self, tick: float, ratios: Vector, weights: Vector) -> None:
        phase, evidence = self._phase(tick), np.array([weights * ratios, weights])
        self.own[phase] += evidence - self.own[phase] / _VISITS
        self.common[phase] += evidence.sum(axis=1) - self.common[phase] / _VISITS


def _shrunk(evidence: Matrix, prior: Vector | float, precision: float) -> Vector:
    return (evidence[0] + precision * prior) / (evidence[1] + precision)


class Indices:
    """A *view* is one estimate of the season's factor S. Its guesses are S·mean(ξ)/mean(S), with
    both means fading at each of ``RATES``. The first view has no season at all."""

    def __init__(self, periods: Sequence[float], items: int) -> None:
        self.seasons = [Season(period, items) for period in periods]
        self._slow_rates = np.array([[min(0.03, 1.5 / period)] for period in periods]).reshape(
            -1, 1
        )
        self.count = 1 + sum(season.views for season in self.seasons)
        self.levels = np.zeros((len(RATES), items))
        self.factors = np.zeros((self.count, len(RATES), items))
        self.slow_levels, self.slow_factors = np.zeros((2, len(periods), items))

    def views(self, tick: float) -> Matrix:
        """Each period's indices come on top of the shorter periods' own."""
        views = [shorter := np.ones(self.levels.shape[1])]
        for season in self.seasons:
            views += [shorter * index for index in season.indices(tick)]
            shorter = views[-season.views + 1]
        return np.array(views)

    def guesses(self, views: Matrix) -> Cube:
        """For each view and rate."""
        return (views[:, None] + 0.01) * (self.levels / (self.factors + 0.01))

    def learn(
        self, tick: float, views: Matrix, values: Vector, sizes: Vector, counts: Vector
    ) -> None:
        """``counts`` are each item's samples, with this one; 0 for one that is to be left out."""
        shorter, at = views[0], 1
        for k, season in enumerate(self.seasons):
            expected = shorter * self.slow_levels[k] / (self.slow_factors[k] + 1e-9)
            is_usable = (expected > 0) & (counts > 3)
            noise = np.hypot(sizes, 0.05 * expected)
            with np.errstate(all="ignore"):
                ratios, weights = np.clip(values / expected, 0, 30), (expected / noise) ** 2
            season.learn(tick, np.where(is_usable, ratios, 0.0), np.where(is_usable, weights, 0.0))
            shorter, at = views[at + 1], at + season.views
            rate = _rates(self._slow_rates[k], counts)
            self.slow_levels[k] += rate * (values - self.slow_levels[k])
            self.slow_factors[k] += rate * (shorter - self.slow_factors[k])
        rates = _rates(RATES, counts)
        self.levels += rates * (values - self.levels)
        self.factors += rates * (views[:, None] - self.factors)


def _rates(rates: Matrix, counts: Vector) -> Matrix:
    """A plain mean until there are enough samples to fade."""
    return np.maximum(rates, 1 / np.maximum(counts, 1)) * (counts > 0)
