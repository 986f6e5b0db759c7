"""Array types, and helpers for the arrays that grow with the stream."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

# ``kernel`` reads the element type and the number of dimensions from these.
Vector = Annotated[NDArray[np.float64], "f8", 1]
Matrix = Annotated[NDArray[np.float64], "f8", 2]
Cube = Annotated[NDArray[np.float64], "f8", 3]
Indices = Annotated[NDArray[np.int64], "i8", 1]
Mask = Annotated[NDArray[np.bool_], "?", 1]
Flags = Annotated[NDArray[np.bool_], "?", 2]
Labels = Annotated[NDArray[np.int32], "i4", 2]
"""One small number for each cell of the data, at half of its size."""

State = dict[str, NDArray[Any]]
"""What a part of the assimilator writes to a snapshot."""


def with_room(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """Return ``array``, or a zero-padded copy if it is shorter than ``rows``."""
    if len(array) >= rows:
        return array
    larger = np.zeros((max(rows, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def nest(prefix: str, state: State) -> State:
    return {f"{prefix}.{key}": value for key, value in state.items()}


def unnest(prefix: str, state: State) -> State:
    start = f"{prefix}."
    return {key.removeprefix(start): v for key, v in state.items() if key.startswith(start)}


def chunks(count: int, width: int) -> Iterator[slice]:
    """Divide ``count`` rows of ``width`` cells, so that temporary arrays stay small."""
    step = max(1, 2**17 // width)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
