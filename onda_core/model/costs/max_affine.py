"""The largest of several bilinear functions."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from onda_core.model.costs.base import Cost, CostByName, CostTable, Sizes, known_width
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.costs.shapes import Piece, bilinear_shape, implied_sizes
from onda_core.names import Names
from onda_core.table import matrix, vector


class MaxAffine(PiecewiseCost):
    """The largest of several pieces, each of which is x'Bξ + a'x + c'ξ + constant.

    Parameters
    ----------
    pieces : sequence of mappings
        Each has any of ``B`` (d by m), ``a`` (d), ``c`` (m) and ``constant``. The rest are 0.
    dimension : int, optional
        The width m of a sample, if the pieces do not show it.

    Examples
    --------
    >>> error = MaxAffine([{"a": [1], "c": [-1]}, {"a": [-1], "c": [1]}])  # |x - ξ|
    >>> error.value(np.array([2.0]), np.array([[5.0]])).tolist()
    [3.0]
    """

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


class MaxAffineTable(CostTable):
    kind: Literal["max_affine"]
    pieces: Annotated[list[Piece], Field(min_length=1)]

    title = "The largest of several pieces"
    is_piecewise = True

    def sizes(self) -> Sizes:
        return implied_sizes(map(vars, self.pieces))

    def piece_count(self) -> int:
        return len(self.pieces)

    def build(self, dimension: int | None) -> Cost | CostByName:
        if not any(piece.has_tables for piece in self.pieces):
            return MaxAffine([vars(piece) for piece in self.pieces], dimension)
        width, sizes = known_width(dimension), self.sizes()

        def named(names: Names) -> Cost:
            pieces = enumerate(self.pieces)
            return MaxAffine(
                [p.listed(f"cost.pieces[{j}]", sizes, width, names) for j, p in pieces], width
            )

        return CostByName("pieces", width, named) if self.named_key() else named(None)
