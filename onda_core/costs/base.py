"""What the solvers need of a cost."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from onda_core.arrays import Matrix, Vector


class ConcaveCost(Protocol):
    """A cost f(x, ξ), convex in x and concave in ξ, evaluated on k samples at once.

    This is all that a cost of your own has to provide.
    """

    decision_size: int
    """d, the length of x."""
    dimension: int
    """m, the length of ξ."""

    def value(self, x: Vector, samples: Matrix) -> Vector:
        """f(x, ξ) for each row of ``samples``: shape (k,)."""

    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        """∇ₓf for each row: shape (k, d)."""

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        """The gradient of f in ξ for each row: shape (k, m)."""


class Cost(ABC):
    """The base of the costs that solvers run on. Their ``x`` ends with the auxiliary variables."""

    decision_size: int
    dimension: int
    auxiliary: tuple[str, ...] = ()
    sums_to_one = False
    default_lower = -np.inf
    """The lower bound on x when the spec gives none."""
    hard_lower = -np.inf
    """The lower bound on x that no spec can lift."""
    barrier = 0.0
    """The weight of -Σ log xᵢ, which keeps x strictly positive."""
    separable = False
    """Whether f is a sum of terms that each depend on one coordinate of ξ."""
    rarest_share = 1.0
    """The share of samples in the tail that drives the optimal decision."""

    @abstractmethod
    def value(self, x: Vector, samples: Matrix) -> Vector: ...

    @abstractmethod
    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix: ...


class SmoothCost(Cost):
    """A cost that is concave in ξ, as the paper requires."""

    @abstractmethod
    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix: ...

    def expected_gradient(self, x: Vector, samples: Matrix, weights: Vector) -> Vector:
        return weights @ self.decision_gradient(x, samples)
