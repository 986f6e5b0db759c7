"""Costs that are sums of maxima of affine functions of ξ."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from onda_core.arrays import Cube, Indices, Matrix, Vector, chunks
from onda_core.model.blocks import Blocks
from onda_core.model.costs.base import Cost


class PiecewiseCost(Cost):
    """Σ over blocks of maxⱼ (αⱼ(x)'ξ + bⱼ(x)), where equal blocks share out ξ's coordinates.

    A piece is one row of m slopes followed by one intercept per block. ``offsets``, of shape
    (pieces, m + blocks), holds those rows at x = 0, and ``linear`` maps x to their change.
    """

    family = "piecewise"
    mirrors: Indices = np.zeros(0, np.int64)
    """The entries of the decision whose units the last variables share."""

    def __init__(self, linear: Any, offsets: Matrix, dimension: int) -> None:
        self.linear = sparse.csr_array(linear)
        self.offsets = offsets
        self.dimension = dimension
        self.decision_size = self.linear.shape[1] - len(self.auxiliary)
        self.pieces = len(offsets)
        self.blocks = offsets.shape[1] - dimension
        self.block_of = np.arange(dimension) // (dimension // self.blocks)
        self.separable = self.blocks == dimension

    @cached_property
    def magnitudes(self) -> Any:
        """|``linear``|, entry by entry."""
        return abs(self.linear).tocoo()

    @cached_property
    def affine(self) -> Cube:
        """``linear`` and ``offsets`` as one dense map of (x, 1), for each piece."""
        linear = self.linear.toarray().reshape(*self.offsets.shape, -1)
        return np.concatenate([linear, self.offsets[..., None]], axis=2)

    def in_basis(self, basis: Matrix, origin: Vector) -> Cost:
        """A piece (α, b) becomes (L'α, b + α'origin)."""
        change, m = Blocks(), self.dimension
        new, old = change.rows(*self.offsets.shape), change.columns(*self.offsets.shape)
        (i, j), moved = np.nonzero(basis), np.flatnonzero(origin)
        change.put(new[:, j], old[:, i], basis[i, j])  # L'α
        change.put(new[:, m:], old[:, m:], 1.0)  # b
        change.put(new[:, m + self.block_of[moved]], old[:, moved], origin[moved])  # α'origin
        matrix = change.matrix()
        return self.with_terms(matrix @ self.linear, (matrix @ self.offsets.ravel())[new])

    def padded(self, mirrors: Indices) -> "PiecewiseCost":
        nothing = sparse.csr_array((self.offsets.size, len(mirrors)))
        return self.with_terms(sparse.hstack([self.linear, nothing]), self.offsets, mirrors)

    def plus(self, slopes: Vector, constant: float) -> "PiecewiseCost":
        """With slopes'x + constant added."""
        first = np.zeros(self.offsets.shape)
        first[:, self.dimension] = 1.0
        linear = sparse.csr_array(first.reshape(-1, 1)) @ sparse.csr_array(slopes[None])
        return self.with_terms(self.linear + linear, self.offsets + constant * first)

    def with_terms(
        self, linear: Any, offsets: Matrix, mirrors: Indices | None = None
    ) -> "PiecewiseCost":
        """A cost with other coefficients, but the same decision."""
        cost = PiecewiseCost(linear, np.ascontiguousarray(offsets), self.dimension)
        cost.auxiliary, cost.decision_size = self.auxiliary, self.decision_size
        cost.mirrors = self.mirrors if mirrors is None else mirrors
        return cost

    def coefficients(self, x: Vector) -> Matrix:
        rows: Matrix = (self.linear @ x).reshape(self.offsets.shape) + self.offsets
        return rows

    def value(self, x: Vector, samples: Matrix) -> Vector:
        rows, values = self.coefficients(x), np.empty(len(samples))
        for part in chunks(len(samples), self.pieces * self.blocks):
            values[part] = self._piece_values(rows, samples[part]).max(axis=0).sum(axis=1)
        return values

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        rows = self.coefficients(x)
        best = self._piece_values(rows, samples).argmax(axis=0)
        return rows[best.repeat(self.dimension // self.blocks, axis=1), np.arange(self.dimension)]

    def _piece_values(self, rows: Matrix, samples: Matrix) -> Matrix:
        """Shape (pieces, k, blocks)."""
        slopes = rows[:, : self.dimension].reshape(self.pieces, self.blocks, -1)
        blocked = samples.reshape(len(samples), self.blocks, slopes.shape[2])
        values: Matrix = np.einsum("jbi,kbi->jkb", slopes, blocked)
        values += rows[:, None, self.dimension :]
        return values
