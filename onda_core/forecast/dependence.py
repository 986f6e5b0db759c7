"""Noticing samples that are plainly not independent. Ranks keep heavy tails from misleading it."""

from typing import Literal, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, State
from onda_core.atoms.anchors import FEWEST_SAMPLES, Anchors

_MEMORY, _MOST_COLUMNS, _LONGEST_SEASON = 1024, 12, 170
_PLAINLY = 5.5
"""Standard errors. It allows for the many lags, columns and reviews that are looked at."""


class Pattern(NamedTuple):
    kind: Literal["seasonal", "trending", "clustered"]
    period: int = 1

    def note(self) -> str:
        seen, keys = {
            "seasonal": (f"repeat every {self.period}", f'"seasonal" with period = {self.period}'),
            "trending": ("have a level that moves", '"seasonal"'),
            "clustered": ("have calm and rough spells", '"volatility"'),
        }[self.kind]
        return (
            f"the samples {seen}, but the confidence assumes that they are independent; "
            f"set forecast.kind = {keys}"
        )


class DependenceWatch:
    def __init__(self, dimension: int) -> None:
        self._columns = _some_of(dimension)
        self._anchors = Anchors(len(range(dimension)[self._columns]), _MEMORY, every=2)
        self._notes: list[str] | None = []

    def add(self, rows: Matrix) -> None:
        if self._anchors.add(rows[:, self._columns]):
            self._notes = None

    def notes(self) -> list[str]:
        if self._notes is None:
            pattern = find_pattern(self._anchors.samples)
            self._notes = [pattern.note()] if pattern else []
        return self._notes

    def state(self) -> State:
        return self._anchors.state()

    def load(self, state: State) -> None:
        if state:  # which an older snapshot lacks
            self._anchors.load(state)
            self._notes = None


def find_pattern(samples: Matrix) -> Pattern | None:
    ranks = _ranks(samples[-_MEMORY:, _some_of(samples.shape[1])])
    n = len(ranks)
    if n < FEWEST_SAMPLES or not ranks.size:
        return None
    together = _ranks(ranks.mean(axis=1, keepdims=True))
    echoes = _autocorrelations(np.hstack([ranks, together]), min(n // 3, _LONGEST_SEASON))
    plain = echoes.max(axis=0) > max(_PLAINLY / n**0.5, 0.25)
    if plain.any():
        period = _period(echoes[:, plain].mean(axis=1), n)
        return Pattern("seasonal", period) if period > 1 else Pattern("trending")
    sizes = _autocorrelations(_ranks(np.abs(ranks).mean(axis=1, keepdims=True)), 10)
    return Pattern("clustered") if sizes.sum() > max(_PLAINLY * (10 / n) ** 0.5, 0.5) else None


def _some_of(dimension: int) -> slice:
    return slice(None, None, -(-dimension // _MOST_COLUMNS))


def _ranks(samples: Matrix) -> Matrix:
    """Centred, and of unit variance. A column with few distinct rows says nothing, and goes."""
    kept = []
    for column in samples.T:
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(column) and counts.max() <= len(column) - max(20, len(column) // 8):
            ranks = (counts.cumsum() - (counts + len(column)) / 2)[places]
            kept.append(ranks / ranks.std())
    return np.array(kept).reshape(len(kept), len(samples)).T


def _autocorrelations(series: Matrix, lags: int) -> Matrix:
    """A row for each lag from 1."""
    size = 1 << (len(series) + lags).bit_length()
    power = np.abs(np.fft.rfft(series, size, axis=0)) ** 2
    return np.fft.irfft(power, size, axis=0)[1 : lags + 1] / len(series)


def _period(echoes: Matrix, n: int) -> int:
    """The shortest lag that stands out from those before it about as much as any does."""
    before = np.cumsum(echoes)[:-2] / np.arange(1, len(echoes) - 1)
    rise = (echoes[1:-1] - before) / (1 - before)
    rise *= (echoes[1:-1] > echoes[:-2]) & (echoes[1:-1] >= echoes[2:]) & (echoes[1:-1] > 0)
    if rise.max() < max(0.15, 3.5 / n**0.5):
        return 1
    return 2 + int(np.argmax(rise >= 0.7 * rise.max()))
