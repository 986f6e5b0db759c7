"""A user's own cost: loading it, and guarding each call to it."""

import runpy
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import OutsideDomainError, SolverError, SpecError
from onda_core.kernel import summing_kernel
from onda_core.model.ball import Ball, Box
from onda_core.model.costs.autodiff import INSTALL, differentiated, in_64_bits
from onda_core.model.costs.base import ConcaveCost, Cost, CostTable, SmoothCost
from onda_core.model.costs.spot_check import check_tangents, spot_check

_GRADIENTS = ("decision_gradient", "sample_gradient")


class CustomCost(SmoothCost):
    """Wraps a ``ConcaveCost`` so that a wrong shape, NaN or exception can never be published."""

    def __init__(self, inner: ConcaveCost) -> None:
        missing = [n for n in ("decision_size", "dimension", "value") if not hasattr(inner, n)]
        if missing:
            raise SpecError(f"cost: {type(inner).__name__} lacks {', '.join(missing)}")
        for name in ("decision_size", "dimension"):
            size = getattr(inner, name)
            if not isinstance(size, int | np.integer) or size < 1:
                raise SpecError(f"cost: {name} must be a positive integer, not {size!r}")
        self._functions: dict[str, Any] = {
            name: getattr(inner, name, None) for name in ("value", *_GRADIENTS)
        }
        if missing := [name for name in _GRADIENTS if self._functions[name] is None]:
            self._functions |= differentiated(inner, missing)
        self.decision_size, self.dimension = int(inner.decision_size), int(inner.dimension)

    def value(self, x: Vector, samples: Matrix) -> Vector:
        return self._call("value", x, samples, ())

    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return self._call("decision_gradient", x, samples, (self.decision_size,))

    def expected_gradient(self, x: Vector, samples: Matrix, weights: Vector) -> Vector:
        return self._call("decision_gradient", x, samples, (self.decision_size,), weights)

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return self._call("sample_gradient", x, samples, (self.dimension,))

    def check_shape(self, x: Vector, decisions: Box, support: Box, samples: Matrix | None) -> None:
        spot_check(self, x, decisions, support, samples)

    def check_tangents(self, x: Vector, ball: Ball) -> None:
        check_tangents(self, x, ball)

    @np.errstate(all="ignore")
    def _call(
        self, name: str, x: Vector, samples: Matrix, row: tuple[int, ...],
        weights: Vector | None = None,
    ) -> Matrix:  # fmt: skip
        try:
            # Copies, because code that works in place would otherwise rewrite the data.
            raw = np.asarray(self._functions[name](x.copy(), samples.copy()), float)
        except Exception as error:
            raise SolverError(f"the cost's {name} raised {error!r}") from error
        if raw.shape != (expected := (len(samples), *row)):
            raise SolverError(f"the cost's {name} has shape {raw.shape}, expected {expected}")
        result = raw.copy() if weights is None else weights.dot(raw)
        if not _is_finite(result.ravel()):
            raise OutsideDomainError(
                f"the cost's {name} is not finite; keep x and ξ inside its domain with "
                "[decision] and [support], and start off its edge with decision.initial"
            )
        return result


@summing_kernel
def _is_finite(values: Vector) -> bool:
    zero = 0.0
    for k in range(len(values)):
        zero += 0.0 * values[k]
    return zero == 0


class PythonTable(CostTable):
    kind: Literal["python"]
    factory: str
    runs_code: ClassVar[bool] = True

    title = "Your own code"

    def build(self, dimension: int | None) -> Cost:
        cost = load_cost(self.factory)
        if dimension not in (None, cost.dimension):
            raise SpecError(
                f"the spec has {dimension} columns, but the cost takes {cost.dimension}"
            )
        return cost


def load_cost(factory: str) -> CustomCost:
    """Run ``file.py:name``, where ``name`` is a class or function that takes no arguments."""
    path, _, name = factory.rpartition(":")
    if not path or not name:
        raise SpecError(f'cost.factory must look like "file.py:name", not {factory!r}')
    if not Path(path).is_file():
        raise SpecError(f"cost.factory: there is no file {path}")
    try:
        with in_64_bits(Path(path).read_bytes()):
            namespace: dict[str, Any] = runpy.run_path(path)
            made = namespace[name]() if name in namespace else None
    except Exception as error:
        lacks_jax = isinstance(error, ModuleNotFoundError) and "jax" in (error.name or "")
        advice = f"; {INSTALL}" if lacks_jax else ""
        raise SpecError(f"cost.factory: {factory} raised {error!r}{advice}") from error
    if made is None:
        raise SpecError(f"cost.factory: {path} defines no {name} that returns a cost")
    return CustomCost(made)
