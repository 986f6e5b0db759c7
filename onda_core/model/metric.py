"""The distance between two samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from onda_core.arrays import Matrix, Vector

DUAL_ORDER = {1.0: np.inf, 2.0: 2.0, np.inf: 1.0}


@dataclass(frozen=True, eq=False)
class Metric:
    """The norm ‖L⁻¹(ξ - ξ′)‖ of this ``order``, where L = diag(``scale``)·``mixing``."""

    order: float
    scale: Vector
    mixing: NDArray[np.floating] | None = None
    """Lower triangular, for the columns' correlations. Only the 2-norm has one."""

    @property
    def basis(self) -> Matrix:
        """The matrix L for which the distance is the plain norm of L⁻¹(ξ - ξ')."""
        return np.diag(self.scale) if self.mixing is None else self.scale[:, None] * self.mixing

    def whiten(self, shifts: Matrix) -> Matrix:
        """L⁻¹ times each row."""
        scaled = shifts / self.scale
        if self.mixing is None:
            return scaled
        return solve_triangular(self.mixing, scaled.T, lower=True, check_finite=False).T

    def lengths(self, shifts: Matrix) -> Vector:
        return np.linalg.norm(self.whiten(shifts), self.order, axis=-1)

    def steepness(self, slopes: Matrix) -> Vector:
        """The dual norm of each row: how fast it can rise per unit of distance."""
        scaled = slopes * self.scale
        mixed = scaled if self.mixing is None else scaled @ self.mixing
        return np.linalg.norm(mixed, DUAL_ORDER[self.order], axis=-1)

    @cached_property
    def axis_lengths(self) -> Vector:
        """The length of a unit step along each coordinate.

        No distance exceeds the 1-norm with these weights.
        """
        return 1 / self.scale if self.mixing is None else self.lengths(np.eye(len(self.scale)))

    @cached_property
    def longest_axis(self) -> float:
        return float(self.axis_lengths.max())
