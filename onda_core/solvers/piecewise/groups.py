"""The groups of atoms that the programme treats as one, for each block (see ``template``)."""

from collections.abc import Sequence

import numpy as np

from onda_core.arrays import Indices, Labels, Mask, Matrix, Vector, with_room
from onda_core.kernel import kernel
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import Scan
from onda_core.model.limits import Risk
from onda_core.solvers.piecewise.programme import Programme

_GROWTH = 3
"""Each tier of atoms, away from a kink, has this many times as many as the last."""
_NO_SLOT = -1


def choices(risks: Sequence[Risk], scans: Sequence[Scan], thresholds: Vector) -> Labels:
    """Return a number for each atom and block, which atoms share if no kink lies between them."""
    parts = []
    for risk, scan, threshold in zip(risks, scans, thresholds, strict=True):
        if not risk.tail:
            parts.append(scan.best)
            continue
        # Below a CVaR's threshold the pieces do not matter. Above it, all of them do.
        is_above, choice = scan.values > threshold, np.zeros((len(scan.values), 1), np.int32)
        pieces = scan.best[is_above]
        pattern = np.unique(pieces, return_inverse=True, axis=0)[1] if pieces.size else 0
        choice[is_above, 0] = 1 + pattern
        parts.append(choice)
    return np.hstack(parts)


class Groups:
    """A division of the atoms into groups for each block, which keeps a programme up to date."""

    def __init__(
        self,
        programme: Programme,
        risks: Sequence[Risk],
        scans: Sequence[Scan],
        thresholds: Vector,
        singles: int,
    ) -> None:
        """Keep the ``singles`` atoms nearest each kink apart, and grade the rest by distance."""
        self.programme = programme
        sides, distances = [], []
        for risk, (values, best, lead), threshold in zip(risks, scans, thresholds, strict=True):
            sides.append((values > threshold)[:, None] if risk.tail else best)
            distances.append(np.abs(values - threshold)[:, None] if risk.tail else lead)
        side = np.hstack(sides).T
        nearest_first = np.argsort(np.hstack(distances).T.copy(), axis=1)

        (blocks, n), pieces = side.shape, int(side.max(initial=0)) + 1
        ranks = np.arange(n)
        beyond = np.log(np.maximum(ranks / singles, 1)) // np.log(_GROWTH)
        tier_of_rank = np.where(ranks < singles, ranks, singles + beyond).astype(np.int64)
        tier = np.empty((blocks, n), np.int64)
        np.put_along_axis(tier, nearest_first, tier_of_rank, axis=1)

        # A group is the atoms of one block, tier and side. Only those with members get a number.
        keys_per_block = (tier_of_rank[-1] + 1) * pieces
        keys = tier * pieces + side + keys_per_block * np.arange(blocks)[:, None]
        is_used = np.bincount(keys.ravel()) > 0
        self._labels = np.ascontiguousarray((is_used.cumsum() - 1)[keys].T, np.int32)
        self._block_of, self._n = np.flatnonzero(is_used) // keys_per_block, n
        width = np.diff(programme.template.first_column).max(initial=0) + 1
        self._totals, self._slots = np.zeros((0, width)), np.zeros(0, np.int64)

    @property
    def labels(self) -> Labels:
        """The group of each atom (a row) in each block (a column)."""
        return self._labels[: self._n]

    def shares(self) -> Matrix:
        """Return how the last solution divides each group's mass among its maximum's pieces."""
        return self.programme.shares()[self._slots[: len(self._block_of)]]

    def count_for(self, n: int) -> int:
        """Return how many groups the programme would have held, once resized to n atoms."""
        return self.programme.slots + max(0, n - self._n) * self._labels.shape[1]

    def resize(self, n: int) -> None:
        """Give each new atom a group of its own in every block."""
        added, blocks = max(0, n - self._n), self._labels.shape[1]
        self._labels = with_room(self._labels, n)
        new = len(self._block_of) + np.arange(added * blocks)
        self._labels[n - added : n] = new.reshape(added, blocks)
        self._block_of = np.append(self._block_of, np.tile(np.arange(blocks), added))
        self._n = n

    def split(self, chosen: Labels) -> bool:
        """Divide each group whose atoms have made different ``choices``. False if there is none."""
        labels = self.labels
        is_mixed = _mixed(labels, chosen, len(self._block_of))
        if not is_mixed.any():
            return False
        members, span = is_mixed[labels], int(chosen.max()) + 1
        keys = labels[members].astype(np.int64) * span + chosen[members]
        children, child_of = np.unique(keys, return_inverse=True)
        labels[members] = len(self._block_of) + child_of
        self._block_of = np.append(self._block_of, self._block_of[children // span])
        return True

    def load(self, ball: Ball, most: float = np.inf) -> bool:
        """Replace the groups whose atoms have changed. False if that would pass ``most`` slots."""
        programme, count = self.programme, len(self._block_of)
        template, totals = programme.template, np.zeros((count, self._totals.shape[1]))
        _tally(
            ball.points, ball.counts, self.labels, template.columns, template.first_column, totals
        )
        self._totals, self._slots = with_room(self._totals, count), with_room(self._slots, count)
        changed = np.flatnonzero((totals != self._totals[:count]).any(axis=1))
        coming = changed[totals[changed, -1] > 0]
        going = changed[self._totals[changed, -1] > 0]
        if programme.slots + len(coming) > most:
            return False

        if len(going):
            programme.retire(self._block_of[going], self._slots[going])
        self._slots[changed], self._totals[changed] = _NO_SLOT, totals[changed]
        if len(coming):
            self._slots[coming] = programme.add_groups(self._block_of[coming], totals[coming])
        return True


@kernel
def _mixed(labels: Labels, chosen: Labels, groups: int) -> Mask:
    """Tell for each group whether its atoms have made different choices."""
    first, is_mixed = np.full(groups, -1, np.int32), np.zeros(groups, np.bool_)
    for k in range(len(labels)):
        for block in range(labels.shape[1]):
            group = np.uint64(labels[k, block])  # unsigned: no check for a negative index
            if first[group] != chosen[k, block]:
                is_mixed[group] |= first[group] >= 0
                first[group] = chosen[k, block]
    return is_mixed


@kernel
def _tally(
    points: Matrix, counts: Vector, labels: Labels, columns: Indices, first: Indices, totals: Matrix
) -> None:
    """Add each atom to its groups' ``totals``: in each of the block's columns, and to the count."""
    last = np.uint64(totals.shape[1] - 1)
    for k in range(len(labels)):
        for block in range(labels.shape[1]):
            group, start = np.uint64(labels[k, block]), first[block]
            for i in range(first[block + 1] - start):
                totals[group, i] += counts[k] * points[k, np.uint64(columns[np.uint64(start + i)])]
            totals[group, last] += counts[k]
