"""Each item's atoms in ascending order, kept so as samples come and go."""

from collections.abc import Generator

import numpy as np

from onda_core.arrays import Matrix, Vector, chunks
from onda_core.kernel import called, kernel, summing_kernel
from onda_core.model.ball import Ball

BLOCK = 32


class SortedColumns:
    def __init__(self, n: int, items: int) -> None:
        self.values = np.empty((items, n + n // 8 + 16))
        """A row for each item. The first ``n`` entries count."""
        self.sums = np.empty((items, self.values.shape[1] // BLOCK))
        """The sum of each full block of values. It is made afresh, so no rounding builds up."""
        self.n = n
        self.mark: object = None

    def catch_up(self, ball: Ball) -> bool:
        changes = ball.journal.since(self.mark)
        if changes is None or len(changes.slots) > self.n // 4 + 1:
            return False
        self.mark, (slots, removed) = None, changes
        if len(ball.points) > self.values.shape[1]:
            larger = SortedColumns(len(ball.points), len(self.values))
            larger.values[:, : self.n] = self.values[:, : self.n]
            larger.sums[:, : self.n // BLOCK] = self.sums[:, : self.n // BLOCK]
            self.values, self.sums = larger.values, larger.sums
        added = ball.points[slots]
        removed = removed if len(removed) else added[:0]
        if len(slots) > 1:
            added, removed = np.sort(added, axis=0), np.sort(removed, axis=0)
        if len(slots):
            self.n = _exchange(self.values, self.sums, self.n, removed, added)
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
        _sum_all(columns.values[part], columns.sums[part], n)
        yield None
    columns.mark, ball.journal.memo[SortedColumns] = ball.journal.mark(), columns
    return columns


@summing_kernel
def _sum_blocks(column: Vector, sums: Vector, start: int, n: int) -> None:
    for block in range(start // BLOCK, n // BLOCK):
        total, part = 0.0, column[block * BLOCK :]
        for k in range(BLOCK):
            total += part[k]
        sums[block] = total


@kernel
def _sum_all(values: Matrix, sums: Matrix, n: int) -> None:
    for i in range(len(values)):
        _sum_blocks(values[i], sums[i], 0, n)


@called
def _place(column: Vector, end: int, value: float) -> int:
    """How many lie below the value. What lies above is about to be moved, and reading it in
    order is faster than a bisection's jumps, each of which waits for memory."""
    while end >= 8 and column[np.uint64(end - 8)] >= value:
        end -= 8
    while end and column[np.uint64(end - 1)] >= value:
        end -= 1
    return end


@called
def _insert(column: Vector, end: int, added: Matrix, i: int) -> int:
    """Returns the first place that changed."""
    for k in range(len(added) - 1, -1, -1):
        place = _place(column, end, added[k, i])
        # Unsigned, so that no check for a negative index keeps this from being a block move.
        for j in range(end - 1, place - 1, -1):
            column[np.uint64(j + k + 1)] = column[np.uint64(j)]
        column[place + k], end = added[k, i], place
    return end


@called
def _remove(column: Vector, n: int, removed: Matrix, i: int) -> int:
    first = place = _place(column, n, removed[0, i])
    for k in range(len(removed)):
        end = n
        if k + 1 < len(removed):
            end = place + 1 + np.searchsorted(column[place + 1 : n], removed[k + 1, i])
        for j in range(place + 1, end):
            column[np.uint64(j - k - 1)] = column[np.uint64(j)]
        place = end
    return first


@kernel
def _exchange(values: Matrix, sums: Matrix, n: int, removed: Matrix, added: Matrix) -> int:
    """Both are sorted. All is done for one item before the next, while it is in the cache."""
    kept = n - len(removed)
    for i in range(len(values)):
        first = _remove(values[i], n, removed, i) if len(removed) else n
        first = min(first, _insert(values[i], kept, added, i))
        _sum_blocks(values[i], sums[i], first, kept + len(added))
    return kept + len(added)
