"""Groups of atoms that the linear programme treats as one."""

from collections.abc import Iterator

import numpy as np

from onda_core.arrays import Indices, Labels, Matrix, Vector, chunks, with_room
from onda_core.kernel import kernel
from onda_core.model.ball import Ball
from onda_core.solvers.piecewise.scores import Scores, rank, relabel

_TIERS = 6


class Partition:
    """``labels[k, block]`` is the group of atom k in that block. A group never spans blocks."""

    def __init__(self, n: int, blocks: int, pieces: int, singles: int) -> None:
        self._singles = min(singles, n)
        self._labels = np.zeros((n, blocks), np.int32)
        self.block_of: Indices = np.tile(np.arange(blocks), pieces * _TIERS + self._singles)
        self._n = n

    def grade(self, ball: Ball, rows: Matrix) -> Iterator[None]:
        """Keep the ``singles`` atoms nearest a kink apart, and grade the rest by distance."""
        (n, blocks), singles = self._labels.shape, self._singles
        for part in chunks(blocks, n):
            block = np.arange(blocks)[part]
            best, margin = np.empty((n, len(block)), np.int32), np.empty((n, len(block)))
            rank(ball.points, rows, part.start, best, margin)
            nearest = np.argpartition(margin, singles - 1, axis=0)[:singles].copy()
            edge = np.maximum(
                np.take_along_axis(margin, nearest, 0).max(axis=0), margin.mean(axis=0) / 500
            )
            margin /= np.where(edge > 0, edge, 1.0)
            groups = best * _TIERS + np.clip(np.frexp(margin)[1] - 1, 0, _TIERS - 1)
            np.put_along_axis(groups, nearest, len(rows) * _TIERS + np.arange(singles)[:, None], 0)
            self._labels[:, part] = groups * blocks + block
            yield None

    @property
    def labels(self) -> Labels:
        return self._labels[: self._n]

    def __len__(self) -> int:
        return len(self.block_of)

    def resize(self, n: int) -> None:
        """Give each new atom a group of its own in every block."""
        added, blocks = max(0, n - self._n), self._labels.shape[1]
        self._labels = with_room(self._labels, n)
        self._labels[n - added : n] = len(self) + np.arange(added * blocks).reshape(added, blocks)
        self.block_of = np.append(self.block_of, np.tile(np.arange(blocks), added))
        self._n = n

    def split(self, ball: Ball, mixed: Indices, scores: Scores) -> None:
        """Divide each of the ``mixed`` groups by its members' best piece."""
        pieces = scores.regret.shape[1]
        first_child = np.full(len(self), -1)
        first_child[mixed] = len(self) + pieces * np.arange(len(mixed))
        relabel(ball.points, scores.rows, self.labels, first_child)
        self.block_of = np.append(self.block_of, self.block_of[mixed].repeat(pieces))

    def totals(self, ball: Ball) -> Matrix:
        """Per group, the sum of its members' coordinates and then their count."""
        totals = np.zeros((len(self), ball.points.shape[1] // self._labels.shape[1] + 1))
        _tally(ball.points, ball.counts, self.labels, totals)
        return totals


@kernel
def _tally(points: Matrix, counts: Vector, labels: Labels, totals: Matrix) -> None:
    width = totals.shape[1] - 1
    for k in range(len(labels)):
        for block in range(labels.shape[1]):
            group = labels[k, block]
            for i in range(width):
                totals[group, i] += counts[k] * points[k, block * width + i]
            totals[group, width] += counts[k]
