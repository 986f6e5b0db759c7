"""For each unit, the groups of atoms that the programme treats as one."""

from collections.abc import Sequence

import numpy as np

from onda_core.arrays import Indices, Labels, Mask, Matrix, Vector, with_room
from onda_core.kernel import kernel
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import Scan
from onda_core.model.limits import Risk
from onda_core.solvers.terms.programme import Programme

_GROWTH = 3
"""Each tier of atoms, away from a kink, has this many times as many as the last."""


def choices(risks: Sequence[Risk], scans: Sequence[Scan], thresholds: Vector) -> Labels:
    """For each atom and unit, a number that atoms share if the unit is affine across them."""
    parts = []
    for risk, scan, threshold in zip(risks, scans, thresholds, strict=True):
        if risk.tail:
            above, code = scan.values > threshold, np.zeros((len(scan.values), 1), np.int32)
            pieces = scan.best[above]
            code[above, 0] = 1 + (np.unique(pieces, False, True, axis=0)[1] if pieces.size else 0)
        parts.append(code if risk.tail else scan.best)
    return np.hstack(parts)


class Groups:
    """``labels[k, unit]`` is the group of atom k. It keeps the ``programme`` up to date."""

    def __init__(
        self, programme: Programme, risks: Sequence[Risk], scans: Sequence[Scan],
        thresholds: Vector, singles: int,
    ) -> None:  # fmt: skip
        """The ``singles`` atoms nearest each kink stay apart, and the rest are graded."""
        self.programme, self.loaded = programme, 0
        sides, leads = [], []
        for risk, (values, best, lead), threshold in zip(risks, scans, thresholds, strict=True):
            sides.append((values > threshold)[:, None] if risk.tail else best)
            leads.append(np.abs(values - threshold)[:, None] if risk.tail else lead)
        side, order = np.hstack(sides).T, np.argsort(np.hstack(leads).T.copy(), axis=1)
        (units, n), pieces = side.shape, int(side.max(initial=0)) + 1
        ranks = np.arange(n)
        far = np.log(np.maximum(ranks / singles, 1)) // np.log(_GROWTH)
        tiers = np.where(ranks < singles, ranks, singles + far).astype(np.int64)
        keys = np.empty((units, n), np.int64)
        np.put_along_axis(keys, order, tiers, axis=1)
        span = (tiers[-1] + 1) * pieces
        keys = keys * pieces + side + span * np.arange(units)[:, None]
        is_used = np.bincount(keys.ravel()) > 0
        self._labels = np.ascontiguousarray((is_used.cumsum() - 1)[keys].T, np.int32)
        self._unit_of, self._n = np.flatnonzero(is_used) // span, n
        width = np.diff(programme.template.first_column).max(initial=0) + 1
        self._totals, self._charged = np.zeros((0, width)), np.zeros(0, np.int64)

    def resize(self, n: int) -> None:
        """Give each new atom a group of its own in every unit."""
        added, units = max(0, n - self._n), self._labels.shape[1]
        self._labels = with_room(self._labels, n)
        new = len(self._unit_of) + np.arange(added * units)
        self._labels[n - added : n] = new.reshape(added, units)
        self._unit_of, self._n = np.append(self._unit_of, np.tile(np.arange(units), added)), n

    def to_add(self, n: int) -> int:
        return max(0, n - self._n) * self._labels.shape[1]

    def split(self, chosen: Labels) -> bool:
        """Divide each group whose atoms have made different choices. False if there is none."""
        labels = self._labels[: self._n]
        if not (is_mixed := _mixed(labels, chosen, len(self._unit_of))).any():
            return False
        members, span = is_mixed[labels], int(chosen.max()) + 1
        keys = labels[members].astype(np.int64) * span + chosen[members]
        kinds, child = np.unique(keys, return_inverse=True)
        labels[members] = len(self._unit_of) + child
        self._unit_of = np.append(self._unit_of, self._unit_of[kinds // span])
        return True

    def load(self, ball: Ball, most: float = np.inf) -> bool:
        """Replace the groups whose atoms changed, unless the programme would then hold more than
        the ``most``."""
        template, count = self.programme.template, len(self._unit_of)
        totals = np.zeros((count, self._totals.shape[1]))
        labels = self._labels[: self._n]
        _tally(ball.points, ball.counts, labels, template.columns, template.first_column, totals)
        self._totals = with_room(self._totals, count)
        self._charged = with_room(self._charged, count)
        changed = np.flatnonzero((totals != self._totals[:count]).any(axis=1))
        filled, old = changed[totals[changed, -1] > 0], changed[self._charged[changed] > 0]
        if self.loaded + len(filled) > most:
            return False
        if len(old):
            self.programme.retire(self._unit_of[old], self._charged[old])
        self._charged[changed], self._totals[changed] = 0, totals[changed]
        if len(filled):
            self._charged[filled] = self.programme.add_groups(self._unit_of[filled], totals[filled])
        self.loaded += len(filled)
        return True


@kernel
def _mixed(labels: Labels, chosen: Labels, groups: int) -> Mask:
    first, is_mixed = np.full(groups, -1, np.int32), np.zeros(groups, np.bool_)
    for k in range(len(labels)):
        for unit in range(labels.shape[1]):
            group = np.uint64(labels[k, unit])
            if first[group] != chosen[k, unit]:
                is_mixed[group] |= first[group] >= 0
                first[group] = chosen[k, unit]
    return is_mixed


@kernel
def _tally(
    points: Matrix, counts: Vector, labels: Labels, columns: Indices, first: Indices, totals: Matrix
) -> None:
    last = np.uint64(totals.shape[1] - 1)
    for k in range(len(labels)):
        for unit in range(labels.shape[1]):
            group, start = np.uint64(labels[k, unit]), first[unit]
            for i in range(first[unit + 1] - start):
                totals[group, i] += counts[k] * points[k, np.uint64(columns[np.uint64(start + i)])]
            totals[group, last] += counts[k]
