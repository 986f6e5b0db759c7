"""Limits and costs on Σ|xᵢ - centreᵢ|, and how they become linear."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Vector
from onda_core.model.programmes import Polyhedron


class Distance(NamedTuple):
    """From zero for ``gross``; from the position for trading."""

    name: str
    centre: Vector
    limit: float = np.inf
    fees: Vector | None = None

    def of(self, x: Vector) -> float:
        return float(np.abs(x[: len(self.centre)] - self.centre).sum())

    def fee(self, x: Vector) -> float:
        if self.fees is None:
            return 0.0
        return float(self.fees @ np.abs(x[: len(self.centre)] - self.centre))


class Lifting:
    """|x - c| ≤ 2b - (x - c) for b ≥ max(0, x - c), with equality at the least such b.

    Only an entry whose bounds let it lie on either side of c needs a *hidden* variable b.
    """

    def __init__(self, limits: Polyhedron, names: list[str], distances: Sequence[Distance]) -> None:
        self.size = size = limits.rows.shape[1]
        lower, upper = limits.lower[:size], limits.upper[:size]
        free = [
            np.flatnonzero((lower[: len(c)] < c) & (c < upper[: len(c)]))
            for _, c, _, _ in distances
        ]
        self.mirrors: Indices = np.concatenate(free)
        self._centres = np.concatenate([d.centre[f] for d, f in zip(distances, free, strict=True)])
        count, first = len(self.mirrors), size
        above = np.zeros((count, size + count))
        above[np.arange(count), self.mirrors], above[:, size:] = 1.0, -np.eye(count)
        self.limits = limits.with_variables(count, 0.0).with_rows(above, -np.inf, self._centres)
        self.names = names + [d.name for d, f in zip(distances, free, strict=True) for _ in f]
        self.fees, self.fixed_fee = np.zeros(size + count), 0.0
        for (name, centre, limit, fees), entries in zip(distances, free, strict=True):
            d, hidden = len(centre), slice(first, first + len(entries))
            signs, first = np.where(lower[:d] >= centre, 1.0, -1.0), hidden.stop
            if limit < np.inf:
                row = np.zeros((1, size + count))
                row[0, :d], row[0, hidden] = signs, 2.0
                self.limits = self.limits.with_rows(row, -np.inf, limit + signs @ centre)
                self.names.append(name)
            if fees is not None:
                self.fees[:d] += signs * fees
                self.fees[hidden] = 2 * fees[entries]
                self.fixed_fee -= float((signs * fees) @ centre)

    def lift(self, x: Vector) -> Vector:
        return np.append(x, np.maximum(x[self.mirrors] - self._centres, 0.0))
