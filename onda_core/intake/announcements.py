"""Samples whose features announce that they may be out of the ordinary, such as a promotion."""

import numpy as np

from onda_core.arrays import Flags, Matrix, State
from onda_core.intake.batch import Batch
from onda_core.intake.features import features_in

_DEVIATIONS = 2.0
"""A number is rare beyond so many standard deviations, as a flag is on under a fifth of days."""
_RARE, _MOST_WORDS = 0.2, 256
"""A word is rare below this share."""


class Announcements:
    """Judges each feature's value against its earlier ones."""

    def __init__(self) -> None:
        self._sums: dict[str, Matrix] = {}
        """For each number: its first value; and its count, sum and sum of squares from there."""
        self._words: dict[str, float] = {}
        """The rows with each word, under "feature=word"; and with any, under "feature"."""

    def add(self, batch: Batch) -> Flags | None:
        """Return the cells that have a rare value of some feature; None without features."""
        announced = None
        for name, values in features_in(batch).items() if batch.fields else ():
            judge = self._rare_words if values.dtype.kind == "U" else self._rare_numbers
            rare = np.broadcast_to(judge(name, values.reshape(batch.size, -1)), batch.rows.shape)
            announced = rare if announced is None else announced | rare
        return announced

    def _rare_numbers(self, name: str, values: Matrix) -> Flags:
        # Both have one column, until the feature has had a value for each item.
        sums = self._sums.get(name, np.zeros((4, 1)))
        width = max(sums.shape[1], values.shape[1])
        sums = self._sums[name] = np.broadcast_to(sums, (4, width)).copy()
        values = np.broadcast_to(values, (len(values), width))
        is_known = ~np.isnan(values)
        first_known = np.nan_to_num(values[is_known.argmax(axis=0), np.arange(values.shape[1])])
        sums[0] = np.where(sums[1] > 0, sums[0], first_known)
        distances = np.where(is_known, values - sums[0], 0.0)
        steps = np.stack([is_known, distances, distances**2], axis=1)
        running = np.concatenate([sums[None, 1:], steps]).cumsum(axis=0)
        sums[1:] = running[-1]
        count, total, squares = running[:-1].transpose(1, 0, 2)
        mean, square = total / np.maximum(count, 1), squares / np.maximum(count, 1)
        return is_known & ((distances - mean) ** 2 > _DEVIATIONS**2 * (square - mean**2))

    def _rare_words(self, name: str, values: np.ndarray) -> Flags:
        rare, words = np.zeros(values.shape, bool), self._words
        for k, row in enumerate(values):
            rows = words.get(name, 0.0)
            for word in set(row.tolist()):
                key, has_it = f"{name}={word}", row == word
                rare[k] |= has_it & bool(word and words.get(key, 0.0) < _RARE * rows)
                if key in words or len(words) < _MOST_WORDS:
                    words[key] = words.get(key, 0.0) + float(has_it.mean())
            words[name] = rows + 1
        return rare

    def state(self) -> State:
        return {f"sums.{place}": sums for place, sums in enumerate(self._sums.values())} | {
            "numbers": np.array(list(self._sums), str),
            "words": np.array(list(self._words), str),
            "counts": np.array(list(self._words.values())),
        }

    def load(self, state: State) -> None:
        if state:  # which a snapshot of 0.1 lacks
            names = state["numbers"].tolist()
            self._sums = {name: state[f"sums.{place}"] for place, name in enumerate(names)}
            self._words = dict(zip(state["words"].tolist(), state["counts"].tolist(), strict=True))
