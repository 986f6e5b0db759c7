"""Each item's atoms in ascending order, kept so as samples come and go."""

from collections.abc import Generator

import numpy as np

from onda_core.arrays import Matrix, chunks
from onda_core.kernel import kernel
from onda_core.model.ball import Ball


class SortedColumns:
    def __init__(self, n: int, items: int) -> None:
        self.values = np.empty((items, n + n // 8 + 16))
        """A row for each item. The first ``n`` entries count."""
        self.n = n
        self.mark: object = None

    def catch_up(self, ball: Ball) -> bool:
        changes = ball.journal.since(self.mark)
        if changes is None or len(changes.slots) > self.n // 4 + 1:
            return False
        self.mark, (slots, removed) = None, changes
        if len(ball.points) > self.values.shape[1]:
            larger = SortedColumns(len(ball.points), len(self.values)).values
            larger[:, : self.n], self.values = self.values[:, : self.n], larger
        if len(removed):
            self.n = _remove(self.values, self.n, np.sort(removed, axis=0))
        if len(slots):
            added = ball.points[slots]
            self.n = _insert(
                self.values, self.n, np.sort(added, axis=0) if len(slots) > 1 else added
            )
        self.mark = ball.journal.mark()
        return True


def known_columns(ball: Ball) -> SortedColumns | None:
    known = ball.journal.memo.get(SortedColumns)
    return known if known and known.catch_up(ball) else None


def sort_columns(ball: Ball) -> Generator[None, None, SortedColumns]:
    ball.journal.memo.pop(SortedColumns, None)
    n, m = ball.points.shape
    columns = SortedColumns(n, m)
    for part in chunks(m, max(1, n // 4)):
        columns.values[part, :n] = ball.points[:, part].T
        columns.values[part, :n].sort(axis=1)
        yield None
    columns.mark, ball.journal.memo[SortedColumns] = ball.journal.mark(), columns
    return columns


@kernel
def _insert(values: Matrix, n: int, added: Matrix) -> int:
    for i in range(len(values)):
        column, end = values[i], n
        for k in range(len(added) - 1, -1, -1):
            place = np.searchsorted(column[:end], added[k, i])
            # Unsigned, so that no check for a negative index keeps this from being a block move.
            for j in range(end - 1, place - 1, -1):
                column[np.uint64(j + k + 1)] = column[np.uint64(j)]
            column[place + k], end = added[k, i], place
    return n + len(added)


@kernel
def _remove(values: Matrix, n: int, removed: Matrix) -> int:
    for i in range(len(values)):
        column = values[i]
        place = np.searchsorted(column[:n], removed[0, i])
        for k in range(len(removed)):
            end = n
            if k + 1 < len(removed):
                end = place + 1 + np.searchsorted(column[place + 1 : n], removed[k + 1, i])
            for j in range(place + 1, end):
                column[np.uint64(j - k - 1)] = column[np.uint64(j)]
            place = end
    return n - len(removed)
