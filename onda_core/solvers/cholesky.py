"""For the small systems inside kernels, where a call to LAPACK would be most of the time."""

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import inline


@inline
def cholesky(gram: Matrix, ridge: float) -> Matrix:
    """The lower triangle of L, where LL' = G + ridge·I, in the place of G's."""
    for a in range(len(gram)):
        for b in range(a + 1):
            rest = gram[a, b]
            for c in range(np.uint64(b)):  # unsigned, or the check for negative indices stops SIMD
                rest -= gram[a, c] * gram[b, c]
            gram[a, b] = rest / gram[b, b] if b < a else np.sqrt(max(rest, 0.0) + ridge)
    return gram


@inline
def solve_lower(root: Matrix, vector: Vector) -> Vector:
    """L⁻¹ times the vector, in its place."""
    for a in range(len(vector)):
        for b in range(a):
            vector[a] -= root[a, b] * vector[b]
        vector[a] /= root[a, a]
    return vector


@inline
def solve_upper(root: Matrix, vector: Vector) -> Vector:
    """L'⁻¹ times the vector, in its place."""
    for a in range(len(vector) - 1, -1, -1):
        vector[a] /= root[a, a]
        for b in range(a):
            vector[b] -= root[a, b] * vector[a]
    return vector
