"""Writing a sparse model in named blocks of columns and rows, in place of offsets."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from onda_core.arrays import Indices


class Blocks:
    """A block is an array of positions, in whatever shape suits its meaning.

    >>> model = Blocks()
    >>> x, level, caps = model.columns(2), model.columns(), model.rows(2)
    >>> model.put(caps, x, 1.0)
    >>> model.put(caps, level, -1.0)
    >>> model.matrix().toarray().tolist()
    [[1.0, 0.0, -1.0], [0.0, 1.0, -1.0]]
    """

    def __init__(self) -> None:
        self.width = self.height = 0
        self._entries: list[tuple[Any, ...]] = []

    def columns(self, *shape: int) -> Indices:
        self.width += math.prod(shape)
        return np.arange(self.width - math.prod(shape), self.width).reshape(shape)

    def rows(self, *shape: int) -> Indices:
        self.height += math.prod(shape)
        return np.arange(self.height - math.prod(shape), self.height).reshape(shape)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add entries; the three are broadcast against each other."""
        self._entries.append(tuple(map(np.ravel, np.broadcast_arrays(rows, columns, values))))

    def put_matrix(self, rows: Indices, columns: Indices, matrix: Any) -> None:
        """Add a dense or sparse matrix, with a row and a column for each position."""
        if sparse.issparse(matrix):
            entries = matrix.tocoo()
            (i, j), values = entries.coords, entries.data
        else:
            i, j = np.nonzero(matrix)
            values = matrix[i, j]
        self.put(rows.ravel()[i], columns.ravel()[j], values)

    def matrix(self) -> Any:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self.height, self.width))

    def nonzeros(self) -> Any:
        """The matrix without the zeros that were put."""
        matrix = self.matrix()
        matrix.eliminate_zeros()
        return matrix
