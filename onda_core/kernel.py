"""Numba compilation, done at import so that no solver step ever waits for the compiler."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {float: "f8", int: "i8", bool: "b1"}
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}
# Lets sums use SIMD, while infinities and NaN keep their meaning.
_REORDER = {"reassoc", "contract"}


def kernel(function: Function, *, fastmath: set[str] | bool = False) -> Function:
    """Compile ``function`` for exactly its annotated types; arrays must be C-contiguous."""
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    types = [_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values()]
    return cast(
        Function, numba.njit(f"({', '.join(types)},)", fastmath=fastmath, **_OPTIONS)(function)
    )


def summing_kernel(function: Function) -> Function:
    """A ``kernel`` that may reorder its additions."""
    return kernel(function, fastmath=_REORDER)


def inline(function: Function) -> Function:
    """Mark a helper of a kernel. Inlining avoids reference counting on every call."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
