"""Returns around zero, at the size that they have had of late."""

import numpy as np

from onda_core.arrays import Cube, Matrix, State
from onda_core.forecast.base import Forecaster
from onda_core.intake.batch import Batch
from onda_core.kernel import inline, kernel
from onda_core.model.prediction import Prediction

_DECAY = 0.94
"""RiskMetrics' figure for daily returns."""
_WARM_UP = 10
_LONG_RUN = 500
_FLOOR = 0.2
"""The least scale, as a share of the long-run size, lest a paused column seem wild later."""
_RECENT, _USUAL, _COUNT = range(3)


class Volatility(Forecaster):
    def __init__(self, dimension: int, half_life: float | None) -> None:
        self._rate = 1 - (0.5 ** (1 / half_life) if half_life else _DECAY)
        self._sizes = np.zeros((3, dimension))
        self._seen = 0

    def add(self, batch: Batch) -> Cube:
        forecasts = _follow(self._sizes, batch.rows, self._rate)
        forecasts[: max(0, _WARM_UP - self._seen)] = np.nan
        self._seen += batch.size
        return forecasts

    def prediction(self, skipped: int) -> Prediction | None:
        if self._seen < _WARM_UP:
            return None
        return Prediction.of(_follow(self._sizes.copy(), self._sizes[:1], self._rate)[0])

    def state(self) -> State:
        return {"sizes": self._sizes, "seen": np.array(self._seen)}

    def load(self, state: State) -> None:
        self._sizes, self._seen = state["sizes"], int(state["seen"])


@inline
def _learn(sizes: Matrix, i: int, value: float, rate: float) -> None:
    sizes[_COUNT, i] += 1
    count = sizes[_COUNT, i]
    share = max(rate, 1 / count)
    sizes[_RECENT, i] = np.hypot(np.sqrt(1 - share) * sizes[_RECENT, i], np.sqrt(share) * value)
    sizes[_USUAL, i] += (abs(value) - sizes[_USUAL, i]) / min(count, _LONG_RUN)


@kernel
def _follow(sizes: Matrix, rows: Matrix, rate: float) -> Cube:
    forecasts = np.zeros((len(rows), 2, rows.shape[1]))
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            # One or two moves say too little of a column's size to measure the next by.
            if sizes[_COUNT, i] >= 3:
                forecasts[k, 1, i] = max(sizes[_RECENT, i], _FLOOR * sizes[_USUAL, i])
            if rows[k, i] != 0 or sizes[_COUNT, i]:
                _learn(sizes, i, rows[k, i], rate)
    return forecasts
