"""The base of every table in a spec, and the value types they share."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from onda_core.arrays import Matrix, Vector
from onda_core.errors import SpecError

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e100, le=1e100)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=10**12)]
Numbers = Annotated[list[Number], Field(min_length=1)]
Rows = Annotated[list[Numbers], Field(min_length=1)]
_Side = Annotated[float, Field(strict=True)]
Limit = _Side | list[_Side | None] | None
"""One side of a box: a number for all coordinates, or a list in which null means open."""


class Table(BaseModel):
    """An immutable group of settings that refuses unknown keys and accepts NumPy values."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _from_numpy(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: _plain(value) for key, value in data.items()}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def vector(key: str, value: Any, size: int, default: float = 0.0) -> Vector:
    """Broadcast a number, or check a list, to ``size`` entries."""
    if value is None or np.isscalar(value):
        return np.full(size, default if value is None else value, dtype=float)
    if len(value) != size:
        raise SpecError(f"{key} has {len(value)} entries, expected {size}")
    return np.array([default if entry is None else entry for entry in value], dtype=float)


def matrix(key: str, value: Any, rows: int, columns: int) -> Matrix:
    """Check a list of rows against its shape; an omitted matrix is zero."""
    if value is None:
        return np.zeros((rows, columns))
    widths = {len(row) for row in value}
    if len(widths) > 1:
        raise SpecError(f"{key} has rows of different lengths")
    if (len(value), *widths) != (rows, columns):
        raise SpecError(f"{key} is {len(value)}x{len(value[0])}, expected {rows}x{columns}")
    return np.array(value, dtype=float, order="C")


def box(table: str, lower: Any, upper: Any, size: int) -> tuple[Vector, Vector]:
    """The two sides of a box, which must hold at least one finite point."""
    low = vector(f"{table}.lower", lower, size, -np.inf)
    high = vector(f"{table}.upper", upper, size, np.inf)
    wrong = ~((low <= high) & (low <= 1e100) & (high >= -1e100))
    if wrong.any():
        i = int(wrong.argmax())
        raise SpecError(
            f"{table}.lower ({low[i]:g}) and {table}.upper ({high[i]:g}) "
            f"leave no room at entry {i + 1}"
        )
    return np.where(low < -1e100, -np.inf, low), np.where(high > 1e100, np.inf, high)
