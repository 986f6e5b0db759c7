"""The latest samples of a stream."""

from collections import deque

import numpy as np

from onda_core.arrays import Matrix, State, Vector, with_room
from onda_core.atoms.base import Atoms
from onda_core.model.ball import Changes, Journal

_JOURNAL = 64
"""The most rows that a window remembers having pushed out."""


class RecentRows(Atoms, Journal):
    """Keeps the last ``capacity`` rows, or all of them. Uncompressed, these are the atoms.

    A new row takes the place of the one it pushes out, so every other row keeps its index and
    a solver's warm start stays aligned.
    """

    exact = has_changes = True

    def __init__(self, dimension: int, capacity: int | None) -> None:
        self._capacity = capacity or np.iinfo(np.int64).max
        self._rows = np.zeros((0, dimension))
        self._ones = np.ones(0)
        self._pushed_out: deque[Vector] | None = None  # kept once a solver has taken a mark
        self.seen = 0

    def __len__(self) -> int:
        return min(self.seen, self._capacity)

    def add(self, rows: Matrix) -> None:
        if self._pushed_out is not None and self.seen + len(rows) > self._capacity:
            if len(rows) > min(_JOURNAL, self._capacity):
                self._pushed_out.clear()
            else:
                self._pushed_out.extend(self.displaced_by(len(rows)))
        self.seen += len(rows)
        rows = rows[-self._capacity :]
        self._rows = with_room(self._rows, min(self.seen, self._capacity))
        start = (self.seen - len(rows)) % self._capacity
        before_wrap = min(len(rows), self._capacity - start)
        self._rows[start : start + before_wrap] = rows[:before_wrap]
        if before_wrap < len(rows):
            self._rows[: len(rows) - before_wrap] = rows[before_wrap:]

    def atoms(self) -> tuple[Matrix, Vector]:
        """Points and counts. They are views, valid until the next ``add``."""
        if len(self._ones) < (count := len(self)):
            self._ones = np.ones(len(self._rows))
        return self._rows[:count], self._ones[:count]

    @property
    def journal(self) -> Journal:
        return self

    def mark(self) -> object:
        if self._pushed_out is None:
            self._pushed_out = deque(maxlen=min(_JOURNAL, self._capacity))
        return self._token, self.seen

    def since(self, mark: object) -> Changes | None:
        if not isinstance(mark, tuple) or mark[0] is not self._token or self._pushed_out is None:
            return None
        gone = max(0, self.seen - max(mark[1], self._capacity))
        if gone > len(self._pushed_out) or self.seen - mark[1] > self._capacity:
            return None
        removed = (
            np.array([self._pushed_out[k] for k in range(-gone, 0)]) if gone else self._rows[:0]
        )
        slots = np.arange(mark[1], self.seen)
        return Changes(slots % self._capacity if gone else slots, removed)

    def oldest(self, count: int) -> Matrix:
        """A copy of the first ``count`` rows that are still kept, in order of arrival."""
        return self._rows[(self.seen - len(self) + np.arange(count)) % self._capacity]

    def displaced_by(self, count: int) -> Matrix:
        """The rows that adding ``count`` more would push out."""
        return self.oldest(max(0, len(self) + count - self._capacity))

    def state(self) -> State:
        return {"rows": self._rows[: len(self)], "seen": np.array(self.seen)}

    def load(self, state: State) -> None:
        self._rows, self.seen = state["rows"], int(state["seen"])
