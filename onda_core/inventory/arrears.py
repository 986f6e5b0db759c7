"""How far each item has fallen behind its fill rate of late, and what it should aim at now.

Past errors never show the coming ones exactly, and a small bias would miss the fill rate for good.
So an item that has missed more than its share aims higher until it has made that up, and the other
way round.
"""

import numpy as np

from onda_core.arrays import Matrix, State, Vector

SUPPLY = "supply"
"""The field of a batch that has what there was to sell. It is NaN where that is not known."""
_MADE_UP_IN, _FORGOTTEN_IN = 60, 400
"""The samples over which arrears are made up, and over which they lapse."""
_MOST_CHANGE = 0.5
"""The share that may be missed is changed by at most this part of it."""


class Arrears:
    """Each item's missed demand beyond its share, and its mean demand."""

    def __init__(self, fill_rates: Vector) -> None:
        self._fill_rates = fill_rates
        self._arrears, self._means, self._counts = np.zeros((3, len(fill_rates)))

    def add(self, demand: Matrix, supply: Matrix, factor: float) -> None:
        """Take rows of demand, which is NaN where an empty shelf has hidden all of it.

        Demand above the supply may be an assumption, and is then likely to be ``factor`` times as
        large.
        """
        may_be_missed = 1 - self._fill_rates
        for wanted, there in zip(demand, supply, strict=True):
            is_seen = ~np.isnan(wanted)
            wanted = np.where(is_seen, wanted, self._means).clip(0)
            self._counts += is_seen
            self._means += (wanted - self._means) / self._counts.clip(1, _MADE_UP_IN)
            missed = (wanted - there.clip(0)).clip(0) * np.where(is_seen, factor, 1)
            excess = missed - may_be_missed * wanted
            arrears = self._arrears * (1 - 1 / _FORGOTTEN_IN) + np.nan_to_num(excess)
            most = _MOST_CHANGE * _MADE_UP_IN * may_be_missed * self._means
            self._arrears = arrears.clip(-most, 2 * most)

    def aims(self) -> Vector:
        """Return the fill rate that each item is to be ordered for now; 0 if it has none."""
        allowance = _MADE_UP_IN * (1 - self._fill_rates) * self._means
        behind = np.divide(self._arrears, allowance, np.zeros(len(allowance)), where=allowance > 0)
        missed = (1 - self._fill_rates) * (1 - behind.clip(-_MOST_CHANGE, _MOST_CHANGE))
        return np.where(self._fill_rates > 0, (1 - missed).clip(self._fill_rates / 2), 0.0)

    def state(self) -> State:
        return {"sums": np.array([self._arrears, self._means, self._counts])}

    def load(self, state: State) -> None:
        self._arrears, self._means, self._counts = state["sums"]
