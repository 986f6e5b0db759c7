"""The base of every table in a spec, and the value types they share."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from onda_core.arrays import Matrix, Vector
from onda_core.errors import SpecError
from onda_core.names import REST, Names, Places

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e100, le=1e100)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=10**12)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Numbers = Annotated[list[Number], Field(min_length=1)]
Rows = Annotated[list[Numbers], Field(min_length=1)]
_Side = Annotated[float, Field(strict=True)]
_Entry = TypeVar("_Entry")


def _flattened(table: Any) -> Any:
    """TOML reads the name BRK.B as a table inside a table. A series' labels may be numbers."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{rest}": inner for rest, inner in _flattened(value).items()}
        else:
            flat[str(name)] = plain(value)
    return flat


ByName = Annotated[dict[str, _Entry], BeforeValidator(_flattened)]
"""A value for each column that is named; "*" stands for the rest."""
PerColumn: TypeAlias = _Entry | Annotated[list[_Entry], Field(min_length=1)] | ByName[_Entry]
Limit = _Side | list[_Side | None] | ByName[_Side | None] | None
"""One side of a box: a number for all coordinates, or one for each, where null means open."""


def _without_python(schema: dict[str, Any]) -> None:
    """Keep a docstring's examples, which are for Python, out of the OpenAPI page."""
    if "description" in schema:
        schema["description"] = schema["description"].split("\n\nExamples\n")[0]


class Table(BaseModel):
    """An immutable group of settings that refuses unknown keys and accepts NumPy values."""

    model_config = ConfigDict(extra="forbid", frozen=True, json_schema_extra=_without_python)

    @model_validator(mode="before")
    @classmethod
    def _from_numpy(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: plain(value) for key, value in data.items()}

    def named_key(self) -> str | None:
        """A key whose value goes by the columns' names."""
        return next((key for key, value in self if _uses_names(value)), None)


def _uses_names(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_uses_names, value)) if value and not np.isscalar(value[0]) else False
    if isinstance(value, Table):
        return value.named_key() is not None
    return isinstance(value, dict) and bool(value.keys() - {REST})


def plain(value: Any) -> Any:
    return labelled(value) or (value.tolist() if hasattr(value, "tolist") else value)


def labelled(value: Any) -> dict[str, Any] | None:
    """A mapping, or a series whose labels are text."""
    is_series = getattr(value, "ndim", 0) == 1 and hasattr(value, "items")
    if isinstance(value, Mapping) or (is_series and all(isinstance(k, str) for k in value.index)):
        return dict(value.items())
    return None


def vector(
    key: str,
    value: Any,
    size: int,
    default: float = 0.0,
    names: Names = None,
    rest: float | None = None,
) -> Vector:
    """A number, a list or a table by name, as ``size`` entries.

    Null means ``default``. So does a column that is not named, unless ``rest`` is given; NaN
    there requires every column.
    """
    if value is None or np.isscalar(value):
        return np.full(size, default if value is None else value, dtype=float)
    if isinstance(value, Mapping):
        value = _listed(key, value, size, names, rest)
    if len(value) != size:
        raise SpecError(f"{key} has {len(value)} entries, expected {size}")
    return np.array([default if entry is None else entry for entry in value], dtype=float)


def _listed(key: str, table: Mapping[str, Any], size: int, names: Names, rest: Any) -> list[Any]:
    named = {name: value for name, value in table.items() if name != REST}
    places = Places(key, names) if named else None
    given = {places.of(str(name)): value for name, value in named.items()} if places else {}
    if len(given) < len(named):
        raise SpecError(f"{key} names a column twice")
    if REST not in table and rest != rest and len(given) < size:
        first = min(set(range(size)) - given.keys())
        name = names[first] if names else "column 1"
        raise SpecError(f'{key} has no value for {name!r}; give one, or "*" for the rest')
    return [given.get(i, table.get(REST, rest)) for i in range(size)]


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


def box(table: str, lower: Any, upper: Any, size: int, names: Names) -> tuple[Vector, Vector]:
    """The two sides of a box, which must hold at least one finite point."""
    low = vector(f"{table}.lower", lower, size, -np.inf, names)
    high = vector(f"{table}.upper", upper, size, np.inf, names)
    wrong = ~((low <= high) & (low <= 1e100) & (high >= -1e100))
    if wrong.any():
        i = int(wrong.argmax())
        raise SpecError(
            f"{table}.lower ({low[i]:g}) and {table}.upper ({high[i]:g}) "
            f"leave no room at entry {i + 1}" + (f" ({names[i]})" if names else "")
        )
    return np.where(low < -1e100, -np.inf, low), np.where(high > 1e100, np.inf, high)
