"""The form that both outer methods minimise, and the proof of a minimum.

    F(v) = c'v + κ·√(v'Qv) + Σᵣ max(lowᵣ·aᵣ'v, highᵣ·aᵣ'v)

The last entry of v is fixed at 1, which makes room for constants. Each row aᵣ is a *kink*: an
atom has the slopes 0 and its count, a trading cost has -t and t, and a constraint has an infinite
slope on each side that it forbids.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Matrix, Vector
from onda_core.kernel import summing_kernel

KINK = np.dtype(
    [
        ("low", float),
        ("high", float),
        ("multiplier", float),  # between the two slopes
        ("gap", float),  # a'v
        ("side", float),  # of the kink that v is on: -1 or 1; or 0 while v is held on it
    ]
)
Kinks = Annotated[NDArray[Any], KINK, 1]

_ROUNDING = 1e-8
"""A slope this small, relative to the terms that sum to it, counts as zero."""


@summing_kernel
def prove(
    rows: Matrix, kinks: Kinks, first_atom: int, linear: Vector, square: Matrix, weight: float,
    v: Vector,
) -> tuple[float, float, float]:  # fmt: skip
    """The atoms' part of F(v), a lower bound on min F, and the worst breach of a constraint.

    For any multipliers y within the slopes, F lies above the plane (c + κQv/√(v'Qv) + A'y)'v.
    If that plane is level in all but the last entry, its height is the bound.
    """
    size = len(v)
    slope, terms = linear.copy(), np.abs(linear)
    if weight:
        image = square @ v
        slope += weight / np.sqrt(max(float(np.vdot(image, v)), 1e-300)) * image
    atoms = breach = 0.0
    for r in range(len(rows)):
        kink, gap = kinks[r], 0.0
        for i in range(size):
            gap += rows[r, i] * v[i]
        steep = kink.high if gap > 0 else kink.low
        if np.isinf(steep):
            breach = max(breach, abs(gap))
        elif r >= first_atom:
            atoms += steep * gap
        multiplier = min(max(kink.multiplier, kink.low), kink.high)
        if multiplier != 0:
            for i in range(size):
                slope[i] += multiplier * rows[r, i]
                terms[i] += abs(multiplier * rows[r, i])
    lower, tolerance = float(np.vdot(slope, v)), _ROUNDING * terms[:-1].max()
    for i in range(size - 1):
        lower -= abs(slope[i]) * max(abs(v[i]), 1.0) if abs(slope[i]) <= tolerance else np.inf
    return atoms, lower, breach
