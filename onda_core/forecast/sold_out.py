"""Demand above a cell that sold out. The data cannot show it, so a tail is assumed."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from onda_core.arrays import Mask, Matrix, State, Vector, nest, unnest
from onda_core.atoms.recent import RecentRows
from onda_core.kernel import kernel

ASSUMED = (
    "demand above a sold-out cell is assumed to follow a logistic tail around the forecast, and "
    "the certificate allows for {:g} times that hidden part"
)
_MOST_CAUTION, _LEAST_CAUTION = 2.0, 1.2
"""The true hidden part may be so many times the assumed one: at most, and at least."""
_LIKELY_SHARE = 0.25
"""The share of the caution's extra demand that is likely to be real, as the caution is a bound."""
_TAIL, _LOGISTIC_EXCESS, _FEWEST_ERRORS = 1.0, 0.8, 100
"""The tail begins at so many scales, and a logistic error in it lies so much further on average."""
_LOGISTIC = 1 / (2 * np.log(2))
"""A logistic distribution's scale, for a mean distance of 1 from its centre."""
_RECENT = 128
_SHARE_FADES, _HIDDEN_FADES = 0.9, 0.995
_NEARLY_ALWAYS, _OFTEN = 0.94, 0.55
"""Shares of recent cells: chance alone seldom reaches the first, even for an order at the
median."""
_MOST_GROWTH = 3.0
"""An item that nearly always sells out would otherwise learn from its own draws, without end."""
_DOUBT = 0.1
"""Where every recent cell has sold out, the tail's scale is at least this share of the cell."""
_SURPRISE, _UNLIKELY, _LEAP = 2.0, 6.0, 0.8
"""A flag adds at most about the first to a run's surprise. From the second to twice that, the
tail's scale grows to the third's share of the cell."""


class Demand(NamedTuple):
    """One row, with NaN for a cell that says nothing because the shelf was empty all along."""

    drawn: Vector
    expected: Vector


class SoldOut:
    """Each draw is seeded by the sample's place, so that it depends on the log alone."""

    def __init__(self, dimension: int, window: int | None, seed: int) -> None:
        self._window, self._seed = window, seed
        self._errors = RecentRows(dimension, _RECENT)
        self.unseen = np.zeros(dimension, bool)
        """The items that sold out nearly always, and have gone on doing so often."""
        self._n = self._last = 0
        self._share, self._hidden = np.zeros((2, dimension))  # as of the sample ``_last``
        self._tail = np.zeros(4)
        """The rows of errors so far; and those in the tail, with their excesses and squares."""
        self._surprise = np.zeros(dimension)
        """Minus the logarithm of the chance of each item's latest flags in a row."""
        self._counts = np.zeros((0, 2), np.int64)  # of sold-out cells, with the sample's place

    @property
    def share(self) -> float:
        """The share of the cells in use that were sold out."""
        if not len(self._counts):
            return 0.0
        used = min(self._n, self._window or self._n)
        cells = int(self._counts[self._counts[:, 0] >= self._n - used, 1].sum())
        return cells / used / len(self._share)

    @property
    def hidden(self) -> Vector:
        """For each item, the mean demand that has been assumed above its sales."""
        faded = self._hidden * _HIDDEN_FADES ** (self._n - self._last)
        return faded / (1 - _HIDDEN_FADES ** max(self._n, 1))

    @property
    def caution(self) -> float:
        """The factor on the assumed hidden demand that a certificate allows for.

        Errors from before anything sold out show how heavy the tail really is. With enough of them,
        it is an upper confidence bound on their mean excess over the logistic tail's.
        """
        rows, count, excess, squares = self._tail.tolist()
        if not self._knows_the_tail:
            return _MOST_CAUTION
        mean = excess / count
        error = (max(squares / count - mean**2, 0.0) / min(count, rows / 4)) ** 0.5
        heaviness = (mean + 2 * error) / _LOGISTIC_EXCESS
        return round(min(max(heaviness, _LEAST_CAUTION), _MOST_CAUTION), 2)

    @property
    def likely_factor(self) -> float:
        """The factor on the assumed hidden demand to expect. It is 1 if the tail is not known."""
        return 1 + _LIKELY_SHARE * (self.caution - 1) if self._knows_the_tail else 1.0

    @property
    def _knows_the_tail(self) -> bool:
        return bool(self._tail[0] >= _FEWEST_ERRORS and self._tail[1] >= 20)

    def learn_tail(self, errors: Matrix, scales: Matrix) -> None:
        """Take note of errors, in units of these scales, unless a cell has sold out by now."""
        if not self._last:
            _add_to_tail(self._tail, errors, scales)

    def passed(self, count: int, errors: Matrix, is_afresh: bool) -> None:
        """Take note of ``count`` new samples, and their errors; without a forecast, themselves."""
        self._n += count
        self._errors = RecentRows(len(self._share), _RECENT) if is_afresh else self._errors
        self._errors.add(errors)

    def demand(
        self, sales: Vector, flags: Mask, forecast: Matrix | None, has_own_scale: bool
    ) -> Demand:
        """For the next sample. Without a ``forecast``, it goes by the recent samples."""
        age, self._last = self._n + 1 - self._last, self._n + 1
        self._surprise *= age == 1
        self._share = self._share * _SHARE_FADES**age + (1 - _SHARE_FADES) * flags
        self.unseen = self._share > np.where(self.unseen, _OFTEN, _NEARLY_ALWAYS)
        kept = (
            self._counts[self._counts[:, 0] > self._n - self._window]
            if self._window
            else self._counts.sum(axis=0, keepdims=True) * [0, 1]
        )
        self._counts = np.vstack([kept, [self._n, flags.sum()]])

        centre, spread = self._distribution(sales, forecast, has_own_scale)
        scale = np.maximum(_LOGISTIC * spread, _DOUBT * self._share**4 * np.abs(sales)) + 1e-300
        if has_own_scale:
            scale = np.maximum(
                scale, self._after_surprises(flags, (sales - centre) / scale) * sales
            )
        # Whole units stand for what lies within a half of them.
        is_whole = (sales % 1 == 0) & (scale > 1e-3)
        edge = np.clip((sales - is_whole / 2 - centre) / scale, -30, 30)
        beyond = expit(-edge)
        chance = np.random.default_rng([self._seed, self._n]).uniform(1e-3, 1, len(sales))
        excess = scale * (
            np.array([-logit(beyond * chance), edge + np.logaddexp(0, -edge) / beyond]) - edge
        )
        start = np.maximum(sales - is_whole / 2, centre + scale * edge)
        drawn, expected = np.maximum(start + excess, sales)
        most = np.where(self.unseen & (sales > 0), _MOST_GROWTH * sales, np.inf)
        drawn, expected = np.minimum(drawn, most), np.minimum(expected, most)
        drawn = np.where(is_whole, drawn.round(), drawn)
        is_lifted = flags & (sales != 0)
        self._hidden = self._hidden * _HIDDEN_FADES**age + (1 - _HIDDEN_FADES) * is_lifted * (
            expected - sales
        )
        rest = np.where(flags, np.nan, sales)
        return Demand(np.where(is_lifted, drawn, rest), np.where(is_lifted, expected, rest))

    def _after_surprises(self, flags: Mask, distances: Vector) -> Vector:
        """Return the tail's least scale as a share of the cell, by how unlikely its flags are.

        ``distances`` are those of the cells above the tail's centre, in its scales. Without this,
        an item whose demand has leapt would sell out at its old order for months.
        """
        self._surprise = flags * (self._surprise + np.logaddexp(0, distances.clip(max=_SURPRISE)))
        return _LEAP * np.clip(self._surprise / _UNLIKELY - 1, 0, 1)

    def stand_ins(self, errors: Vector, most: float) -> Vector:
        """Put one of an item's own recent errors, up to ``most``, in place of each unknown one."""
        recent = self._errors.oldest(len(self._errors))
        pick = np.random.default_rng([self._seed, self._n, 1]).integers(max(1, len(recent)))
        return np.where(
            np.isnan(errors), recent[pick].clip(-most, most) if len(recent) else 0.0, errors
        )

    def _distribution(
        self, sales: Vector, forecast: Matrix | None, has_own_scale: bool
    ) -> tuple[Vector, Vector]:
        """A centre and a mean distance from it."""
        if forecast is not None and has_own_scale:
            mean, scale = forecast
            return np.where(scale > 0, mean, sales), np.where(scale > 0, scale, np.abs(sales) / 4)
        recent = self._errors.oldest(len(self._errors))
        if len(recent) < 5:
            return sales, np.abs(sales) / 4
        mean, scale = (0.0, 1.0) if forecast is None else forecast
        centre = recent.mean(axis=0)
        return mean + scale * centre, scale * np.abs(recent - centre).mean(axis=0)

    def state(self) -> State:
        own: State = {"marks": np.array([self._n, self._last]), "counts": self._counts}
        own["means"] = np.array([self._share, self._hidden, self.unseen])
        own |= {"surprise": self._surprise, "tail": self._tail}
        return own | nest("errors", self._errors.state())

    def load(self, state: State, n: int) -> None:
        self._n = n
        if state:  # which an older snapshot lacks
            (self._n, self._last), self._counts = state["marks"].tolist(), state["counts"]
            self._share, self._hidden, unseen = state["means"]
            self.unseen, self._surprise = unseen > 0, state.get("surprise", self._surprise)
            self._tail = state.get("tail", self._tail)
            self._errors.load(unnest("errors", state))


@kernel
def _add_to_tail(tail: Vector, errors: Matrix, scales: Matrix) -> None:
    for k in range(len(errors)):
        tail[0] += 1
        for i in range(errors.shape[1]):
            if scales[k, i] > 0 and errors[k, i] > _TAIL:
                excess = min(errors[k, i] - _TAIL, 20.0)
                tail[1] += 1
                tail[2] += excess
                tail[3] += excess**2
