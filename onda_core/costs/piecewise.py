"""Costs that are sums of maxima of affine functions of ξ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from onda_core.arrays import Matrix, Vector, chunks
from onda_core.costs.base import Cost
from onda_core.costs.shapes import bilinear_shape
from onda_core.errors import SpecError
from onda_core.spec.table import matrix, vector


class PiecewiseCost(Cost):
    """Σ over blocks of maxⱼ (αⱼ(x)'ξ + bⱼ(x)), where equal blocks share out ξ's coordinates.

    A piece is one row of m slopes followed by one intercept per block. ``offsets``, of shape
    (pieces, m + blocks), holds those rows at x = 0, and ``linear`` maps x to their change.
    """

    def __init__(self, linear: Any, offsets: Matrix, dimension: int) -> None:
        self.linear = sparse.csr_array(linear)
        self.offsets = offsets
        self.dimension = dimension
        self.decision_size = self.linear.shape[1] - len(self.auxiliary)
        self.pieces = len(offsets)
        self.blocks = offsets.shape[1] - dimension
        self.separable = self.blocks == dimension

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


class MaxAffine(PiecewiseCost):
    """maxⱼ x'Bⱼξ + aⱼ'x + cⱼ'ξ + constantⱼ; each piece maps those four names to values."""

    def __init__(self, pieces: Sequence[Mapping[str, Any]], dimension: int | None = None) -> None:
        d, m = bilinear_shape(pieces, dimension)
        linear, offsets = [], []
        for j, piece in enumerate(pieces):
            key = f"cost.pieces[{j}]"
            coupling = matrix(f"{key}.B", piece.get("B"), d, m)
            own = vector(f"{key}.a", piece.get("a"), d)
            linear.append(sparse.csr_array(np.vstack([coupling.T, own])))
            offsets.append([*vector(f"{key}.c", piece.get("c"), m), piece.get("constant", 0.0)])
        super().__init__(sparse.vstack(linear), np.array(offsets, dtype=float), m)


class MeanCVaR(PiecewiseCost):
    """E[-ξ'x] + risk_aversion·CVaR of -ξ'x, with Σx = 1.

    CVaR is the minimum over a threshold τ of τ + E(loss - τ)₊/tail (Rockafellar and Uryasev).
    """

    auxiliary = ("threshold",)
    sums_to_one = True
    default_lower = 0.0

    def __init__(self, dimension: int, *, tail: float = 0.05, risk_aversion: float = 1.0) -> None:
        if not (0 < tail < 1 and risk_aversion >= 0):
            raise SpecError("cost.tail must lie between 0 and 1, and cost.risk_aversion be >= 0")
        excess = risk_aversion / tail
        calm = np.append(np.full(dimension, -1.0), risk_aversion)
        linear = sparse.vstack([sparse.diags_array(calm), sparse.diags_array(calm - excess)])
        super().__init__(linear, np.zeros((2, dimension + 1)), dimension)
        self.rarest_share = tail if risk_aversion else 1.0


class Newsvendor(PiecewiseCost):
    """Σᵢ max(holdingᵢ(xᵢ - ξᵢ), shortageᵢ(ξᵢ - xᵢ)), with x ≥ 0."""

    default_lower = hard_lower = 0.0

    def __init__(self, dimension: int, *, holding: Any, shortage: Any) -> None:
        over = vector("cost.holding", holding, dimension)
        under = vector("cost.shortage", shortage, dimension)
        if not ((over >= 0) & (under >= 0) & (over + under > 0)).all():
            raise SpecError("cost.holding and cost.shortage must be at least 0, and not both 0")
        nothing = sparse.csr_array((dimension, dimension))
        linear = [nothing, sparse.diags_array(over), nothing, sparse.diags_array(-under)]
        offsets = np.hstack([np.array([-over, under]), np.zeros((2, dimension))])
        super().__init__(sparse.vstack(linear), offsets, dimension)
        shares = np.minimum(over, under) / (over + under)
        self.rarest_share = float(shares.min(where=shares > 0, initial=1.0))
