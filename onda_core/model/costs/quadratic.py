"""The quadratic cost."""

from copy import copy
from typing import Any, Literal

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import SpecError
from onda_core.kernel import summing_kernel
from onda_core.model.costs.base import Cost, CostByName, CostTable, Sizes, SmoothCost, known_width
from onda_core.model.costs.shapes import Piece, bilinear_shape, implied_sizes
from onda_core.names import Names
from onda_core.table import Rows, matrix, vector


class Quadratic(SmoothCost):
    """The cost x'Ax + x'Bξ + ξ'Cξ + a'x + c'ξ + constant. Omitted terms are zero.

    Parameters
    ----------
    A : array_like, optional
        A positive semidefinite matrix, d by d for a decision of length d.
    B : array_like, optional
        A matrix, d by m for samples of width m.
    C : array_like, optional
        A negative semidefinite matrix, m by m.
    a, c : array_like, optional
        Vectors of length d and m.
    constant : float
        A number that is added.
    dimension : int, optional
        The width m, if the terms do not show it.

    Examples
    --------
    >>> cost = Quadratic(A=[[1]], B=[[-2]])
    >>> cost.value(np.array([3.0]), np.array([[1.0]])).tolist()
    [3.0]
    """

    family = "quadratic"

    def __init__(
        self,
        *,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        a: Any = None,
        c: Any = None,
        constant: float = 0.0,
        dimension: int | None = None,
    ) -> None:
        d, m = bilinear_shape([{"A": A, "B": B, "C": C, "a": a, "c": c}], dimension)
        self.decision_size, self.dimension = d, m
        self.A = _semidefinite("A", matrix("cost.A", A, d, d), sign=1)
        self.B = matrix("cost.B", B, d, m)
        self.C = _semidefinite("C", matrix("cost.C", C, m, m), sign=-1)
        self.a = vector("cost.a", a, d)
        self.c = vector("cost.c", c, m)
        self.constant = float(constant)
        self.separable = _is_diagonal(self.C)

    def in_basis(self, basis: Matrix, origin: Vector) -> Cost:
        cost, square = copy(self), basis.T @ self.C @ basis
        cost.a = self.a + self.B @ origin
        cost.constant = self.constant + float((self.C @ origin + self.c) @ origin)
        cost.B, cost.c = self.B @ basis, (self.c + 2 * self.C @ origin) @ basis
        # Rounding must not hide that it is diagonal, or singular.
        rounding = 1e-13 * np.abs(basis).T @ np.abs(self.C) @ np.abs(basis)
        if np.count_nonzero(basis) > len(basis):
            rounding = np.maximum(rounding, 1e-13 * np.abs(square).max())
        cost.C = np.where(np.abs(square) > rounding, (square + square.T) / 2, 0.0)
        cost.separable = _is_diagonal(cost.C)
        return cost

    def padded(self, mirrors: Indices) -> Cost:
        cost, more = copy(self), (0, len(mirrors))
        cost.A, cost.a = np.pad(self.A, more), np.pad(self.a, more)
        cost.B = np.pad(self.B, (more, (0, 0)))
        cost.decision_size += len(mirrors)
        return cost

    def simplest_rotation(self, basis: Matrix) -> Matrix:
        """The one that makes C diagonal."""
        return basis @ np.linalg.eigh(basis.T @ self.C @ basis)[1]

    def least_expected(self, mean: Vector, second_moment: Matrix) -> float:
        """Return the least expected cost under these moments. A must be positive definite."""
        slope = self.B @ mean + self.a
        at_zero = (self.C * second_moment).sum() + self.c @ mean + self.constant
        return float(at_zero - slope @ np.linalg.solve(self.A, slope) / 4)

    def own_value(self, x: Vector) -> float:
        """The terms without ξ."""
        value = float(x @ (self.A @ x + self.a)) + self.constant
        return value - self.barrier * float(np.log(x).sum()) if self.barrier else value

    def own_gradient(self, x: Vector) -> Vector:
        gradient = 2 * (self.A @ x) + self.a
        return gradient - self.barrier / x if self.barrier else gradient

    def own_hessian(self, x: Vector) -> Matrix:
        return 2 * self.A + np.diag(self.barrier / x**2) if self.barrier else 2 * self.A

    def value(self, x: Vector, samples: Matrix) -> Vector:
        if len(samples) == 1 and not self.barrier:  # where NumPy would be all overhead
            both = np.concatenate((x, samples[0]), dtype=float)
            return np.array([_value(self.A, self.B, self.C, self.a, self.c, both) + self.constant])
        slopes = samples @ self.C + (x @ self.B + self.c)
        values: Vector = np.vecdot(slopes, samples) + self.own_value(x)
        return values

    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return samples @ self.B.T + self.own_gradient(x)

    def expected_gradient(self, x: Vector, samples: Matrix, weights: Vector) -> Vector:
        return self.B @ (weights @ samples) + self.own_gradient(x)

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return samples @ (2 * self.C) + (x @ self.B + self.c)


class QuadraticTable(Piece, CostTable):
    kind: Literal["quadratic"]
    A: Rows | None = None
    C: Rows | None = None

    title = "A quadratic"

    def sizes(self) -> Sizes:
        return implied_sizes([vars(self)])

    def build(self, dimension: int | None) -> Cost | CostByName:
        if not self.has_tables:
            return Quadratic(**self.model_dump(exclude={"kind"}), dimension=dimension)
        width = known_width(dimension)

        def named(names: Names) -> Cost:
            terms = self.listed("cost", self.sizes(), width, names)
            del terms["kind"]
            return Quadratic(**terms, dimension=width)

        return CostByName(key, width, named) if (key := self.named_key()) else named(None)


@summing_kernel
def _value(A: Matrix, B: Matrix, C: Matrix, a: Vector, c: Vector, both: Vector) -> float:
    """``both`` is x and then ξ."""
    x, sample, value = both[: len(a)], both[len(a) :], 0.0
    for i in range(len(x)):
        slope = a[i]
        for j in range(len(x)):
            slope += A[i, j] * x[j]
        for j in range(len(sample)):
            slope += B[i, j] * sample[j]
        value += slope * x[i]
    for i in range(len(sample)):
        slope = c[i]
        for j in range(len(sample)):
            slope += C[i, j] * sample[j]
        value += slope * sample[i]
    return value


def _is_diagonal(square: Matrix) -> bool:
    return bool(np.count_nonzero(square) == np.count_nonzero(square.diagonal()))


def _semidefinite(name: str, square: Matrix, sign: int) -> Matrix:
    """The symmetric part, which alone affects a quadratic form, checked for its sign."""
    symmetric = (square + square.T) / 2
    # Scaling by the diagonal keeps a wrong sign in a small-unit coordinate from hiding.
    units = np.sqrt(np.abs(symmetric.diagonal()))
    units = np.maximum(units, 1e-12 * units.max()) if units.any() else np.ones(len(units))
    spectrum = np.linalg.eigvalsh(sign * symmetric / np.outer(units, units))
    if spectrum[0] < -1e-11 * np.abs(spectrum).max():
        wrong = sign * np.linalg.eigvalsh(sign * symmetric)[0]
        kind, role = ("positive", "convex in x") if sign > 0 else ("negative", "concave in ξ")
        raise SpecError(
            f"cost.{name} must be {kind} semidefinite, so that the cost is {role}, "
            f"but it has the eigenvalue {wrong:.3g}"
        )
    return np.ascontiguousarray(symmetric)
