"""The latest samples of a stream."""

import numpy as np

from onda_core.arrays import Matrix, State, Vector, with_room
from onda_core.atoms.base import Atoms


class RecentRows(Atoms):
    """Keeps the last ``capacity`` rows, or all of them. Uncompressed, these are the atoms.

    A new row takes the place of the one it pushes out, so every other row keeps its index and
    a solver's warm start stays aligned.
    """

    exact = True

    def __init__(self, dimension: int, capacity: int | None) -> None:
        self._capacity = capacity or np.iinfo(np.int64).max
        self._rows = np.zeros((0, dimension))
        self._ones = np.ones(0)
        self.seen = 0

    def __len__(self) -> int:
        return min(self.seen, self._capacity)

    def add(self, rows: Matrix) -> None:
        self.seen += len(rows)
        rows = rows[-self._capacity :]
        self._rows = with_room(self._rows, len(self))
        start = (self.seen - len(rows)) % self._capacity
        before_wrap = min(len(rows), self._capacity - start)
        self._rows[start : start + before_wrap] = rows[:before_wrap]
        if before_wrap < len(rows):
            self._rows[: len(rows) - before_wrap] = rows[before_wrap:]

    def atoms(self) -> tuple[Matrix, Vector]:
        """Points and counts. They are views, valid until the next ``add``."""
        if len(self._ones) < len(self):
            self._ones = np.ones(len(self._rows))
        return self._rows[: len(self)], self._ones[: len(self)]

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
