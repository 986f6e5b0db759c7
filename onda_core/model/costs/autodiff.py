"""Gradients for a user's cost whose ``value`` is written with ``jax.numpy``."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import SpecError

Function = Callable[[Vector, Matrix], Any]

INSTALL = "install JAX with: pip install 'onda-dro[autodiff]'"
_BLOCKS = (8, 512)
"""JAX compiles for each shape, so samples go in blocks of these sizes, whatever their number."""


def in_64_bits(source: bytes) -> AbstractContextManager[object]:
    """For running a file that imports JAX, which would round its constants to 32."""
    if re.search(rb"(?m)^\s*(import|from) jax\b", source) is None:
        return nullcontext()
    return import_module("jax").enable_x64(True)


def differentiated(cost: Any, missing: list[str]) -> dict[str, Function]:
    """The cost's ``value`` and its ``missing`` gradients, compiled now and in 64 bits."""
    lack = f"cost: {type(cost).__name__} lacks {', '.join(missing)}"
    try:
        import jax
    except ImportError:
        raise SpecError(
            f"{lack}; write the gradients, or write value with jax.numpy and {INSTALL}"
        ) from None

    def of_one(x: Any, sample: Any) -> Any:
        return cost.value(x, sample[None]).sum()

    functions = {
        "value": cost.value,
        "decision_gradient": jax.vmap(jax.grad(of_one, 0), (None, 0)),
        "sample_gradient": jax.vmap(jax.grad(of_one, 1), (None, 0)),
    }

    def compiled(name: str, rows: int) -> Function:
        shapes = np.zeros(cost.decision_size), np.zeros((rows, cost.dimension))
        with jax.enable_x64(True):
            function = jax.jit(functions[name]).lower(*shapes).compile()
        return jax.enable_x64(True)(function)

    try:
        return {
            name: partial(_in_blocks, {rows: compiled(name, rows) for rows in _BLOCKS})
            for name in ("value", *missing)
        }
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]:.200}"
        raise SpecError(
            f"{lack}, and JAX cannot differentiate its value ({cause}); write that with jax.numpy "
            "rather than numpy, and with jnp.where rather than if"
        ) from error


def _in_blocks(by_rows: dict[int, Function], x: Vector, samples: Matrix) -> Matrix:
    """The last block is filled up with the last sample, which lies inside the cost's domain."""
    count = len(samples)
    rows = _BLOCKS[count > _BLOCKS[0]]
    padded = samples.take(np.arange(count + -count % rows), axis=0, mode="clip")
    parts = [by_rows[rows](x, block) for block in padded.reshape(-1, rows, samples.shape[1])]
    return np.concatenate(parts)[:count]
