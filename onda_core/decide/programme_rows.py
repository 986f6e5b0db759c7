"""The fixed rows of the linear programme in ``linear_programme``."""

from typing import Any

import numpy as np
from scipy import sparse

from onda_core.ambiguity.ball import Box
from onda_core.costs.piecewise import PiecewiseCost
from onda_core.decide.feasible import FeasibleSet


def fixed_rows(cost: PiecewiseCost, feasible: FeasibleSet, support: Box) -> Any:
    """The rows that do not depend on the data: the pieces' definitions, p and q, and x's limits."""
    m, pieces, length = cost.dimension, cost.pieces, cost.offsets.shape[1]
    moves, size = np.arange(pieces * m), cost.linear.shape[1]
    piece, coordinate = np.divmod(moves, m)
    slope_row = piece * length + coordinate
    intercept_row = piece * length + m + coordinate // (m // cost.blocks)
    definitions, first_piece = np.arange(pieces * length), size + 1 + 2 * len(moves)
    linear, slopes = cost.linear.tocoo(), cost.linear[slope_row].tocoo()
    entries: list[tuple[Any, Any, Any]] = [
        (linear.row, linear.col, -linear.data),
        (definitions, first_piece + definitions, 1.0),
        (definitions[length:], first_piece + definitions[length:] % length, 1.0),
    ]
    for side, (sign, wall) in enumerate(((1.0, support.upper), (-1.0, support.lower))):
        excess, row = size + 1 + side * len(moves) + moves, len(definitions) + side * len(moves)
        entries += [
            (slope_row, excess, sign),
            (intercept_row, excess, -sign * np.where(np.isinf(wall), 0.0, wall)[coordinate]),
            (row + slopes.row, slopes.col, sign * slopes.data),
            (row + moves, size, -1.0),
            (row + moves, excess, -1.0),
        ]
    first_limit, limits = len(definitions) + 2 * len(moves), feasible.limits.rows
    limit_row, limit_column = np.nonzero(limits)
    entries.append((first_limit + limit_row, limit_column, limits[limit_row, limit_column]))
    rows, columns, values = map(
        np.concatenate, zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
    )
    shape = (first_limit + len(limits), first_piece + len(definitions))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
