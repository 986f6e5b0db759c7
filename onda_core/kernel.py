"""Numba compilation, done at import so that no solver step ever waits for the compiler."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np

from onda_core.kernel_cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
# Lets sums use SIMD, while infinities and NaN keep their meaning.
_REORDER = {"reassoc", "contract"}
# Nothing calls a kernel from C, and that wrapper takes time to compile.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, *, fastmath: set[str] | bool = False) -> Function:
    """Compile ``function`` for exactly its annotated types; arrays must be C-contiguous."""
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    compiled = numba.njit(nogil=True, fastmath=fastmath, **_OPTIONS)(function)
    if compiled is not function:  # which it is under NUMBA_DISABLE_JIT
        attach_cache(compiled)
        compiled.compile(tuple(map(_numba_type, hints.values())))
        compiled.disable_compile()
    return cast(Function, compiled)


def summing_kernel(function: Function) -> Function:
    """A ``kernel`` that may reorder its additions."""
    return kernel(function, fastmath=_REORDER)


def inline(function: Function) -> Function:
    """Mark a helper of a kernel. Inlining avoids reference counting on every call."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def called(function: Function) -> Function:
    """Mark a larger helper, which is compiled once rather than at each of its uses."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "_fields"):  # a NamedTuple
        fields = get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types(list(map(_numba_type, fields)), hint)
    dtype, dimensions = hint.__metadata__
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")
