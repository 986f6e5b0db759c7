"""Array types, and helpers for the arrays that grow with the stream."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

# The strings are Numba types; see ``kernel``.
Vector = Annotated[NDArray[np.float64], "f8[::1]"]
Matrix = Annotated[NDArray[np.float64], "f8[:, ::1]"]
Indices = Annotated[NDArray[np.int64], "i8[::1]"]
IndexMatrix = Annotated[NDArray[np.int64], "i8[:, ::1]"]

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
