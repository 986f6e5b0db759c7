"""Groups of atoms that the linear programme treats as one."""

import numpy as np

from onda_core.ambiguity.ball import Ball
from onda_core.arrays import IndexMatrix, Indices, Matrix, Vector, with_room
from onda_core.certify.piecewise import Scores
from onda_core.kernel import kernel

_TIERS = 6


class Partition:
    """``labels[k, block]`` is the group of atom k in that block. A group never spans blocks."""

    def __init__(self, scores: Scores, singles: int) -> None:
        """Keep the ``singles`` atoms nearest a kink apart, and grade the rest by distance."""
        (n, blocks), pieces = scores.best.shape, scores.regret.shape[1]
        singles = min(singles, n)
        margin = np.nan_to_num(scores.margin, posinf=0.0)
        nearest = np.argpartition(margin, singles - 1, axis=0)[:singles]
        edge = np.maximum(
            np.take_along_axis(margin, nearest, 0).max(axis=0), margin.mean(axis=0) / 500
        )
        tier = np.clip(np.frexp(margin / np.where(edge > 0, edge, 1.0))[1] - 1, 0, _TIERS - 1)
        block = np.arange(blocks)
        self._labels = (scores.best * _TIERS + tier).astype(np.int64) * blocks + block
        apart = (pieces * _TIERS + np.arange(singles))[:, None] * blocks + block
        np.put_along_axis(self._labels, nearest, apart, 0)
        self.block_of: Indices = np.tile(block, pieces * _TIERS + singles)
        self._n = n

    @property
    def labels(self) -> IndexMatrix:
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

    def split(self, mixed: Indices, scores: Scores) -> None:
        """Divide each of the ``mixed`` groups by its members' best piece."""
        pieces = scores.regret.shape[1]
        first_child = np.full(len(self), -1)
        first_child[mixed] = len(self) + pieces * np.arange(len(mixed))
        _relabel(self.labels, scores.best, first_child)
        self.block_of = np.append(self.block_of, self.block_of[mixed].repeat(pieces))

    def totals(self, ball: Ball) -> Matrix:
        """Per group, the sum of its members' coordinates and then their count."""
        totals = np.zeros((len(self), ball.points.shape[1] // self._labels.shape[1] + 1))
        _tally(ball.points, ball.counts, self.labels, totals)
        return totals


@kernel
def _relabel(labels: IndexMatrix, best: IndexMatrix, first_child: Indices) -> None:
    for k in range(len(labels)):
        for block in range(labels.shape[1]):
            if first_child[labels[k, block]] >= 0:
                labels[k, block] = first_child[labels[k, block]] + best[k, block]


@kernel
def _tally(points: Matrix, counts: Vector, labels: IndexMatrix, totals: Matrix) -> None:
    width = totals.shape[1] - 1
    for k in range(len(labels)):
        for block in range(labels.shape[1]):
            group = labels[k, block]
            for i in range(width):
                totals[group, i] += counts[k] * points[k, block * width + i]
            totals[group, width] += counts[k]
