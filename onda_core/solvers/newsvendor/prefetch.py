"""Asking for memory ahead of its use. Ten thousand columns do not fit the processor's cache, and
the processor cannot guess where in the next one a kernel will look."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from onda_core.arrays import Matrix
from onda_core.kernel import inline

_LINE = 64
_IS_COMPILED = int(not numba.config.DISABLE_JIT)


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # For reading, into every level of the cache for data.
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return numba.void(numba.int64), generate


@inline
def fetch_ahead(rows: Matrix, i: int, start: int, stop: int) -> None:
    """``rows[i, start:stop]``. It is only a hint, so the indices may lie outside the array."""
    first = np.int64(rows.ctypes.data) + 8 * (i * rows.shape[1] + start)
    for offset in range(0, (8 * (stop - start) + _LINE - 8) * _IS_COMPILED, _LINE):
        _prefetch(first + offset)
