"""What the solvers need of a cost."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import SpecError
from onda_core.model.ball import Ball, Box
from onda_core.model.metric import Metric
from onda_core.names import Names
from onda_core.table import Table

Sizes = tuple[int | None, int | None]


class ConcaveCost(Protocol):
    """What a cost of your own must provide: f(x, ξ), convex in x and concave in ξ.

    Each method takes the decision x, of length ``decision_size``, and k samples in rows of width
    ``dimension``. With the extra ``autodiff``, a ``value`` that is written with ``jax.numpy`` needs
    no gradients.

    Examples
    --------
    >>> class Tracking:
    ...     decision_size = dimension = 1
    ...     def value(self, x, samples):
    ...         return x[0] ** 2 - 2 * x[0] * samples[:, 0]
    ...     def decision_gradient(self, x, samples):
    ...         return 2 * (x - samples)
    ...     def sample_gradient(self, x, samples):
    ...         return np.full(samples.shape, -2 * x[0])
    >>> from onda_core import Assimilator, FixedRadius
    >>> onda = Assimilator(Tracking(), radius=FixedRadius(value=0))
    >>> onda.add([[1], [3]])
    >>> onda.solve().decision.round(2).tolist()
    [2.0]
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


class CostByName(NamedTuple):
    key: str
    dimension: int
    build: Callable[[Names], "Cost"]


class Cost(ABC):
    """The base of the costs that solvers run on. Their ``x`` ends with the auxiliary variables."""

    family: ClassVar[str]
    """The structure that a solver may rely on; see ``solvers.table``."""
    concave = False
    """Whether f is concave in ξ."""
    decision_size: int
    dimension: int
    auxiliary: tuple[str, ...] = ()
    sums_to_one = False
    is_on_returns = False
    """Whether the samples are returns and the decision is weights, which drift with them."""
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
    by_name: "CostByName | None" = None
    """If this is set, the cost is to be built from it once the columns' names are known."""

    @abstractmethod
    def value(self, x: Vector, samples: Matrix) -> Vector: ...

    @abstractmethod
    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix: ...

    @abstractmethod
    def in_basis(self, basis: Matrix, origin: Vector) -> "Cost":
        """The same cost as a function of y, where ξ = ``origin`` + ``basis`` @ y."""

    @abstractmethod
    def padded(self, mirrors: Indices) -> "Cost":
        """With a further variable, which it ignores, for each of these entries of the decision."""

    def simplest_rotation(self, basis: Matrix) -> Matrix:
        """The rotation of ``basis`` that is best to solve in. A 2-norm cannot tell them apart."""
        return basis

    def focused(self, estimate: Metric) -> Metric:
        """An estimated metric, adapted to what the decision can do something about."""
        return estimate

    def advice(self, x: Vector, ball: Ball, upper: Vector) -> list[str]:
        """Notes on a decision that was found within these ``upper`` bounds."""
        return []

    def least_expected(self, mean: Vector, second_moment: Matrix) -> float:
        """J* = min E f(x, ξ) over all x, for a study to measure certificates against."""
        raise SpecError("the optimum of this cost does not follow from the samples' moments")

    def check_shape(  # noqa: B027
        self, x: Vector, decisions: Box, support: Box, samples: Matrix | None
    ) -> None:
        """Raise ``SpecError`` on a wrong gradient or curvature. Built-in costs need no check."""

    def check_tangents(self, x: Vector, ball: Ball) -> None:  # noqa: B027
        """The quick part of that check, which a certificate for x rests on."""


class SmoothCost(Cost):
    """A cost that is concave in ξ, as the paper requires."""

    family = "concave"
    concave = True

    @abstractmethod
    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix: ...

    def expected_gradient(self, x: Vector, samples: Matrix, weights: Vector) -> Vector:
        return weights @ self.decision_gradient(x, samples)

    def in_basis(self, basis: Matrix, origin: Vector) -> Cost:
        return _InBasis(self, basis, origin)

    def padded(self, mirrors: Indices) -> Cost:
        return _Padded(self, len(mirrors))


class _Padded(SmoothCost):
    def __init__(self, inner: SmoothCost, count: int) -> None:
        self._inner, self._count = inner, count
        self.decision_size, self.dimension = inner.decision_size + count, inner.dimension

    def value(self, x: Vector, samples: Matrix) -> Vector:
        return self._inner.value(x[: -self._count], samples)

    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        gradients = self._inner.decision_gradient(x[: -self._count], samples)
        return np.pad(gradients, ((0, 0), (0, self._count)))

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return self._inner.sample_gradient(x[: -self._count], samples)


class _InBasis(SmoothCost):
    def __init__(self, inner: SmoothCost, basis: Matrix, origin: Vector) -> None:
        self._inner, self._basis, self._origin = inner, basis, origin
        self.decision_size, self.dimension = inner.decision_size, inner.dimension

    def value(self, x: Vector, samples: Matrix) -> Vector:
        return self._inner.value(x, self._original(samples))

    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return self._inner.decision_gradient(x, self._original(samples))

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return self._inner.sample_gradient(x, self._original(samples)) @ self._basis

    def _original(self, samples: Matrix) -> Matrix:
        return self._origin + samples @ self._basis.T


class CostTable(Table):
    """The base of each kind of [cost] table."""

    title: ClassVar[str] = ""
    """What a form calls it, in place of its kind."""
    runs_code: ClassVar[bool] = False
    is_piecewise: ClassVar[bool] = False
    """Whether it is made of affine pieces, and so takes limits, trading and whole numbers."""
    samples_are: ClassVar[Literal["returns", "demand"] | None] = None
    """What files for it hold. Under returns, the decision is weights, which drift with them."""

    def risk_tail(self) -> float | None:
        """The share of worst periods that the cost counts as risk, for a report to measure."""
        return None

    def sizes(self) -> Sizes:
        """The d and m that the table fixes."""
        return None, None

    def piece_count(self) -> int:
        """How many d x m matrices the table describes, for a service's limits."""
        return 0

    @abstractmethod
    def build(self, dimension: int | None) -> Cost | CostByName: ...


def known_width(dimension: int | None) -> int:
    if dimension is None:
        raise SpecError("the spec needs columns or dimension, to give the width of a sample")
    return dimension
