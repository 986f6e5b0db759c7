"""The weights of the guesses, which depend on how far ahead a forecast is."""

from functools import lru_cache

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix, State, Vector, nest, unnest
from onda_core.forecast.pooled.regression import Regression
from onda_core.forecast.pooled.saving import load_into, state_of

_NEAR = 6
"""The number of near horizons with a regression each. Beyond, there is one for each doubling."""
_LEAST_FAR = 7
"""The farthest regression looks a season ahead, and at least so many samples."""
_DOUBT, _DOUBT_WITHOUT_A_SEASON = 0.1, 0.2
"""How far a coefficient may differ from one row to the next; see ``Regression``. Without a short
season, as in weekly data, single rows of a peak are a larger part of all that there is."""
_MANY_ITEMS, _STRIDE = 40, 5
"""With so many items, a far regression learns from only one row in so many, to save time.
With fewer, the time goes into solving, which all but the first regression do as seldom."""


class Weights:
    """A regression for each of some *skips*: the samples between now and the one forecast.

    The next sample follows the latest ones closely, and one a season ahead hardly at all. So there
    is always a regression that looks a season ahead, and a skip between two takes their mixture.
    """

    def __init__(
        self, prior: tuple[Vector, Vector], horizons: int, phases: int, items: int
    ) -> None:
        near = list(range(min(horizons, _NEAR)))
        far = [max(horizons - 1, phases, _LEAST_FAR)]
        while far[0] // 2 > _NEAR and horizons > _NEAR:
            far.insert(0, far[0] // 2)
        self._near, self._all = np.array(near), np.array(near + far)
        self._stride = _STRIDE if items >= _MANY_ITEMS else 1
        doubt = _DOUBT if phases > 1 else _DOUBT_WITHOUT_A_SEASON
        self._regressions = [Regression(*prior, doubt) for _ in self._all]
        self._rows = 0
        self._waiting: dict[tuple[int, int], Matrix] = {}
        """The guesses that were made for a row, by a regression's place and that row."""

    @property
    def skips(self) -> Indices:
        """The skips for which guesses must be made before the next row."""
        return self._near if self._rows % self._stride else self._all

    def at(self, skipped: int, count: int) -> Matrix:
        """Return a row of coefficients for each of so many samples, after some ``skipped``."""
        if skipped + count <= len(self._near):
            return np.array([own.coefficients for own in self._regressions[skipped:][:count]])
        known = np.array([regression.coefficients for regression in self._regressions])
        return _shares(tuple(self._all.tolist()), skipped, count) @ known

    def expect(self, guesses: Cube, places: Indices) -> None:
        """Keep the guesses made before the next row. ``places`` has those for ``skips``."""
        for k, skip in enumerate(self.skips.tolist()):
            if skip:
                self._waiting[k, self._rows + skip] = guesses[places[k]].copy()

    def learn(self, guesses: Matrix, values: Vector, sizes: Vector) -> None:
        """Learn a row, for which these guesses were made just before it."""
        self._regressions[0].learn(guesses[1:], values - guesses[0], sizes)
        solves = self._stride > 1 or self._rows % _STRIDE == 0
        for k in range(1, len(self._all)):
            made = self._waiting.pop((k, self._rows), None)
            if made is not None:
                self._regressions[k].learn(made[1:], values - made[0], sizes, solves=solves)
        self._rows += 1

    def state(self) -> State:
        waiting = {
            "due": np.array(list(self._waiting)),
            "made": np.array([*self._waiting.values()]),
        }
        return {"rows": np.array(self._rows)} | waiting | nest("of", state_of(self._regressions))

    def load(self, state: State) -> None:
        self._rows = int(state["rows"])
        self._waiting = dict(zip(map(tuple, state["due"].tolist()), state["made"], strict=True))
        load_into(self._regressions, unnest("of", state))


@lru_cache(maxsize=64)
def _shares(learnt: tuple[int, ...], skipped: int, count: int) -> Matrix:
    """Return each regression's share in each sample's weights, which change as 1/skip does."""
    nearness = -1 / (1 + np.arange(skipped, skipped + count))
    places = np.interp(nearness, -1 / (1 + np.array(learnt)), np.arange(len(learnt)))
    return np.maximum(1 - np.abs(places[:, None] - np.arange(len(learnt))), 0)
