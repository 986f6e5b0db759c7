"""A user's own cost: loading it, and guarding each call to it."""

import runpy
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import OutsideDomainError, SolverError, SpecError
from onda_core.model.ball import Ball, Box
from onda_core.model.costs.base import ConcaveCost, Cost, CostTable, SmoothCost
from onda_core.model.costs.spot_check import check_tangents, spot_check

_METHODS = ("value", "decision_gradient", "sample_gradient")


class CustomCost(SmoothCost):
    """Wraps a ``ConcaveCost`` so that a wrong shape, NaN or exception can never be published."""

    def __init__(self, inner: ConcaveCost) -> None:
        missing = [n for n in ("decision_size", "dimension", *_METHODS) if not hasattr(inner, n)]
        if missing:
            raise SpecError(f"cost: {type(inner).__name__} lacks {', '.join(missing)}")
        for name in ("decision_size", "dimension"):
            size = getattr(inner, name)
            if not isinstance(size, int | np.integer) or size < 1:
                raise SpecError(f"cost: {name} must be a positive integer, not {size!r}")
        self._inner = inner
        self.decision_size, self.dimension = int(inner.decision_size), int(inner.dimension)

    def value(self, x: Vector, samples: Matrix) -> Vector:
        return self._call("value", x, samples, ())

    def decision_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return self._call("decision_gradient", x, samples, (self.decision_size,))

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return self._call("sample_gradient", x, samples, (self.dimension,))

    def check_shape(self, x: Vector, decisions: Box, support: Box, samples: Matrix | None) -> None:
        spot_check(self, x, decisions, support, samples)

    def check_tangents(self, x: Vector, ball: Ball) -> None:
        check_tangents(self, x, ball)

    def _call(self, name: str, x: Vector, samples: Matrix, row: tuple[int, ...]) -> Matrix:
        try:
            with np.errstate(all="ignore"):
                # Copies, because code that works in place would otherwise rewrite the data.
                raw = getattr(self._inner, name)(x.copy(), samples.copy())
                result = np.array(raw, dtype=float, order="C")
        except Exception as error:
            raise SolverError(f"the cost's {name} raised {error!r}") from error
        if result.shape != (expected := (len(samples), *row)):
            raise SolverError(f"the cost's {name} has shape {result.shape}, expected {expected}")
        if not np.isfinite(result).all():
            raise OutsideDomainError(
                f"the cost's {name} is not finite; keep x and ξ inside its domain with "
                "[decision] and [support], and start off its edge with decision.initial"
            )
        return result


class PythonTable(CostTable):
    kind: Literal["python"]
    factory: str
    runs_code: ClassVar[bool] = True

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
        namespace: dict[str, Any] = runpy.run_path(path)
        made = namespace[name]() if name in namespace else None
    except Exception as error:
        raise SpecError(f"cost.factory: {factory} raised {error!r}") from error
    if made is None:
        raise SpecError(f"cost.factory: {path} defines no {name} that returns a cost")
    return CustomCost(made)
