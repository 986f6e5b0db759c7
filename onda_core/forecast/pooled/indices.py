"""Seasonal indices that items share, and the levels that go with them.

For each phase of a period, an *index* is the weighted mean ratio of samples to their level. A
*view* is one estimate of the seasons' whole factor S. Each period
adds one with the index of all items together, and one with each item's own, both on top of the
shorter periods' own. A long period smooths those two, and adds a third that keeps sharp days.

Part of the long seasons' factor is taken for granted. It is the first view, the short season's
views are multiplied by it, and the panel learns the samples divided by it. So a known peak does not
raise the level.

A view's guesses are S·mean(ξ)/mean(S), with both means fading at each of ``RATES``.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.kernel import called, inline, kernel

RATES = np.array([0.3, 0.1, 0.03])
"""The rates of the fading means that follow an item's level."""
COMMON, OWN, SHARP = range(3)
"""The places of a period's views, from its first."""
SEASON = np.dtype(
    [
        ("period", float),
        ("first_phase", np.int64),  # its place among the phases of all seasons
        ("phases", np.int64),
        ("reach", np.int64),  # the phases on each side that it is smoothed over
        ("first_view", np.int64),
        ("views", np.int64),
        ("is_long", bool),  # whether it is not the panel's own season
    ]
)
Seasons = Annotated[NDArray[Any], SEASON, 1]
Evidence = Annotated[NDArray[np.float32], "f4", 3]
"""By phase: each item's weighted sum of ratios, and then the sum of its weights."""

_COMMON_PRIOR, _OWN_PRIOR = 5.0, 15.0
"""As precisions: that of all items' index around 1, and of an item's own around that."""
_SELDOM_SEEN_PRIOR = 6.0
"""The latter for a long season that is not smoothed, whose index rests on a visit or two."""
_VISITS = 12
"""How many visits to a phase its index remembers."""
_SMOOTHED = 60
"""Longer periods are smoothed."""
_CLEAR_PEAK = 0.5
"""At a peak of this share, the doubt of a long season's index is halved."""
_LEAST_FACTOR = 0.2
"""Samples are divided by that part, so it must not come near 0."""
_TYPICAL = 2.0
"""A higher index counts as only this much towards the typical one."""
_VISITED, _SIGNAL, _OFFSET = 2, 3, 4
"""Places in the common evidence: a phase's visits; and at its first phase, a season's signal and
its typical index less 1."""
_OWN_SHARE, _SELDOM_SEEN_SHARE = 0.3, 0.6
"""The part of an item's own index in that, beside the common one: if smoothed, and if not."""
_LEAST_NOISE, _MOST_RATIO = 0.05, 30.0
_FAR_OUT = 10.0
"""No ratio is weighed as if it lay more than so many deviations from the row's common one."""
_PLAIN = 25.0
"""The squared number of standard errors at which a distance counts by half."""


class SeasonalIndices:
    """The indices of all periods, and each view's fading means."""

    def __init__(self, periods: Sequence[float], has_short: bool, items: int) -> None:
        self._seasons = np.zeros(len(periods), SEASON)
        phases, views = 0, 1
        for k, period in enumerate(periods):
            reach = round(period / 90) if period > _SMOOTHED else 0
            own_phases, own_views = int(np.ceil(period)), 3 if reach else 2
            is_long = k >= has_short
            self._seasons[k] = period, phases, own_phases, reach, views, own_views, is_long
            phases, views = phases + own_phases, views + own_views
        self.own, self.common = np.zeros((phases, 2, items), np.float32), np.zeros((phases, 5))
        self.levels = np.zeros((len(RATES), items))
        self.factors = np.zeros((views, len(RATES), items))
        self.slow_means = np.zeros((len(periods), 2, items))
        """Slow means of ξ and S for each period. Their quotient is the level under its index."""

    @property
    def seasons(self) -> Seasons:
        return self._seasons

    def views(self, ticks: Indices) -> tuple[Cube, Vector]:
        """Return the factors by tick, view and item; and by how much the long seasons stand out."""
        return _views(self._seasons, self.own, self.common, len(self.factors), ticks)

    def learn(
        self,
        tick: int,
        views: Matrix,
        bounded: Vector,
        values: Vector,
        sizes: Matrix,
        counts: Vector,
    ) -> None:
        """Learn a row's values. The other arguments are the row's ``Lessons``."""
        _learn_indices(
            self._seasons,
            self.own,
            self.common,
            self.slow_means,
            tick,
            views,
            bounded,
            values,
            sizes,
            counts,
        )
        _learn_levels(self.levels, self.factors, views, bounded, counts)


@inline
def _phase(season: Any, tick: int, offset: int) -> int:
    """With the 3/4, years of 365.25 days from 1 March of a leap year keep to the calendar."""
    return int(season.first_phase + (int((tick + 0.75) % season.period) + offset) % season.phases)


@inline
def _nearness(season: Any, offset: int) -> float:
    return float(1 - abs(offset) / (season.reach + 1))


@inline
def _shrunk(total: float, weight: float, prior: float, precision: float) -> float:
    return (total + precision * prior) / (weight + precision)


@called
def _common_index(season: Any, common: Matrix, tick: int, first: int, last: int) -> float:
    """Return all items' index, smoothed over the phases at these offsets from the tick's."""
    total = weight = 0.0
    for offset in range(first, last + 1):
        phase = _phase(season, tick, offset)
        total += _nearness(season, offset) * common[phase, 0]
        weight += _nearness(season, offset) * common[phase, 1]
    return _shrunk(total, weight, 1.0, _COMMON_PRIOR)


@called
def _of_earlier_seasons(season: Any, common: Matrix, tick: int, smoothed: float) -> float:
    """Return the smoothed index, but no further out than this phase or the coming ones have it.

    The phases just before have had this season's samples too. What those add is in the level.
    """
    coming, phase = _common_index(season, common, tick, 0, season.reach), _phase(season, tick, 0)
    here = _standing_out(common[phase, 0], common[phase, 1], coming) if season.reach else coming
    return min(max(smoothed, min(here, coming)), max(here, coming))


@inline
def _standing_out(total: float, weight: float, smooth: float) -> float:
    """Return a phase's own index, as far as noise cannot explain its distance from the others."""
    distance = _shrunk(total, weight, smooth, _OWN_PRIOR) - smooth
    significance = distance**2 * weight
    return smooth + distance * significance / (significance + _PLAIN)


@inline
def _trusted(index: float, visits: float) -> float:
    """Return the part of a long season's index that is taken for granted.

    That is half after one visit, and more with each. A large peak is taken in full.
    """
    excess = max(index - 1, 0.0)
    trust = 1 - _CLEAR_PEAK**2 / (excess**2 + _CLEAR_PEAK**2) / (1 + visits**1.5)
    return max(1 + trust * (index - 1), _LEAST_FACTOR)


@called
def _smoothed(season: Any, own: Evidence, tick: int) -> Matrix:
    """Return each item's evidence, summed over the phases near this tick's."""
    smoothed = np.zeros((2, own.shape[2]))
    for offset in range(-season.reach, season.reach + 1):
        phase, nearness = _phase(season, tick, offset), _nearness(season, offset)
        for part in range(2):
            for i in range(own.shape[2]):
                smoothed[part, i] += nearness * own[phase, part, i]
    return smoothed


@called
def _fill_in_views(
    seasons: Seasons, own: Evidence, common: Matrix, tick: int, views: Matrix
) -> float:
    """Fill in the views at one tick, and return by how much the long seasons stand out."""
    items, peak, shorter, base = own.shape[2], 0.0, 0, 0
    trusted = np.ones(items)
    for season in seasons:
        first, here = season.first_view, _phase(season, tick, 0)
        of_all = _common_index(season, common, tick, -season.reach, season.reach)
        signal = common[season.first_phase, _SIGNAL] if season.is_long else 1.0
        centre = 1 + common[season.first_phase, _OFFSET] * (common[here, 1] > 0)
        clear = 1 + signal * (of_all / centre - 1)
        earlier = 1 + signal * (_of_earlier_seasons(season, common, tick, of_all) / centre - 1)
        is_known = season.is_long and common[here, 1] > 0  # or it has only its neighbours' index
        peak += max(0.0, earlier - 1) if is_known else 0.0

        is_seldom_seen = season.is_long and not season.reach
        precision = _SELDOM_SEEN_PRIOR if is_seldom_seen else _OWN_PRIOR
        own_share = _SELDOM_SEEN_SHARE if is_seldom_seen else _OWN_SHARE
        smoothed = _smoothed(season, own, tick)
        for i in range(items):
            index = _shrunk(smoothed[0, i], smoothed[1, i], of_all, precision)
            views[first + COMMON, i] = views[shorter, i] * clear
            views[first + OWN, i] = views[shorter, i] * clear * index / of_all
            if season.reach:
                sharp = _standing_out(own[here, 0, i], own[here, 1, i], index)
                views[first + SHARP, i] = views[shorter, i] * clear * sharp / of_all
            if is_known:
                blend = earlier * (1 + own_share * (index / of_all - 1))
                trusted[i] *= _trusted(blend, common[here, _VISITED])
        shorter = first + OWN
        base = base if season.is_long else shorter
    for view in range(base + 1):
        for i in range(items):
            views[view, i] *= trusted[i]
    return peak


@kernel
def _views(
    seasons: Seasons, own: Evidence, common: Matrix, count: int, ticks: Indices
) -> tuple[Cube, Vector]:
    views, peaks = np.ones((len(ticks), count, own.shape[2])), np.empty(len(ticks))
    for k, tick in enumerate(ticks):
        peaks[k] = _fill_in_views(seasons, own, common, tick, views[k])
    return views, peaks


@inline
def _rate(rate: float, count: float) -> float:
    """Return the rate of a mean that is plain until there are enough samples to fade."""
    return max(rate, 1 / count) if count > 0 else 0.0


@called
def _evidence(expected: Vector, values: Vector, bounded: Vector, sizes: Vector) -> Matrix:
    """Return each item's weighted ratio of its value to what was expected, and that weight.

    A value that is far out counts less, unless the other items are as far out.
    """
    evidence, shared, weights = np.zeros((2, len(values))), 0.0, 1e-300
    for i in range(len(values)):
        if expected[i] > 0:
            evidence[1, i] = 1 / ((sizes[i] / expected[i]) ** 2 + _LEAST_NOISE**2)
            shared += evidence[1, i] * min(bounded[i] / expected[i], _MOST_RATIO)
            weights += evidence[1, i]
    shared = max(shared / weights, 1.0)
    for i in range(len(values)):
        if evidence[1, i]:
            ratio = max(values[i] / expected[i], 0.0)
            evidence[1, i] = min(evidence[1, i], (_FAR_OUT * shared / (ratio - shared)) ** 2)
            evidence[0, i] = evidence[1, i] * min(ratio, _MOST_RATIO)
    return evidence


@called
def _centre_and_signal(season: Any, common: Matrix) -> tuple[float, float]:
    """Return the typical common index, and the share of their variance that is clearly not noise.

    Under a trend the level lags, so all indices lie above 1 or below it. That is no season.
    """
    phases = common[season.first_phase : season.first_phase + season.phases]
    ratios = weights = squares = noise = 0.0
    for total, weight in zip(phases[:, 0], phases[:, 1]):  # noqa: B905, as Numba has no strict
        ratios += min(total, _TYPICAL * weight)
        weights += weight
    centre = _shrunk(ratios, weights, 1.0, _COMMON_PRIOR)
    for total, weight in zip(phases[:, 0], phases[:, 1]):  # noqa: B905
        squares += (total - centre * weight) ** 2 / weight if weight > 0 else 0.0
        noise += weight > 0
    signal = max(1 - (noise + 3 * (2 * noise) ** 0.5) / squares, 0.0) if squares else 0.0
    return centre, signal


@called
def _drop_new_items(own: Evidence, common: Matrix, counts: Vector) -> None:
    """Void what an item showed before it started afresh."""
    for i in range(len(counts)):
        for phase in range(len(own) if counts[i] == 1 else 0):
            for part in range(2):
                common[phase, part] = max(common[phase, part] - own[phase, part, i], 0.0)
                own[phase, part, i] = 0.0


@kernel
def _learn_indices(
    seasons: Seasons,
    own: Evidence,
    common: Matrix,
    slow_means: Cube,
    tick: int,
    views: Matrix,
    bounded: Vector,
    values: Vector,
    sizes: Matrix,
    counts: Vector,
) -> None:
    factors, expected = np.ones(len(values)), np.empty(len(values))
    _drop_new_items(own, common, counts)
    for k, season in enumerate(seasons):
        phase, slow, own_sizes = _phase(season, tick, 0), slow_means[k], sizes[int(season.is_long)]
        # Until the short season has been learnt, it would pass for a part of a longer one.
        fewest = 3 * seasons[0].phases if season.is_long and not seasons[0].is_long else 3
        for i in range(len(values)):
            expected[i] = factors[i] * slow[0, i] / (slow[1, i] + 1e-9) * (counts[i] > fewest)
        # A long season's peak is seen too seldom to be learnt a part at a time.
        evidence = _evidence(expected, values if season.is_long else bounded, bounded, own_sizes)
        common[phase, _VISITED] += evidence[1].any()
        for part in range(2):
            common[phase, part] += evidence[part].sum() - common[phase, part] / _VISITS
            for i in range(len(values)):
                own[phase, part, i] += evidence[part, i] - own[phase, part, i] / _VISITS

        if season.is_long:
            centre, signal = _centre_and_signal(season, common)
            common[season.first_phase, _SIGNAL] = signal
            common[season.first_phase, _OFFSET] = centre - 1

        for i in range(len(values)):
            value = bounded[i]
            if season.is_long and evidence[1, i]:  # a peak is not to raise the level under it
                value = min(value, 1.2 * expected[i] + 2 * own_sizes[i])
            rate = _rate(min(0.03, 1.5 / season.period), counts[i])
            slow[0, i] += rate * (value - slow[0, i])
            slow[1, i] += rate * (factors[i] - slow[1, i])
            factors[i] = views[season.first_view + OWN, i] / (
                1.0 if season.is_long else views[0, i]
            )


@kernel
def _learn_levels(
    levels: Matrix, factors: Cube, views: Matrix, values: Vector, counts: Vector
) -> None:
    for speed in range(len(RATES)):
        for i in range(len(values)):
            levels[speed, i] += _rate(RATES[speed], counts[i]) * (values[i] - levels[speed, i])
        for view in range(len(views)):
            factor = factors[view, speed]
            for i in range(len(values)):
                # An item that starts afresh has a view from its old self, which may be near 0.
                seen = max(views[view, i], 0.5) if counts[i] == 1 else views[view, i]
                factor[i] += _rate(RATES[speed], counts[i]) * (seen - factor[i])
