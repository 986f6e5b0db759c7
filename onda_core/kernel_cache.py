"""Where compiled kernels are kept, and when they are out of date.

Numba's own cache uses only the first folder that it can write to, and raises if there is none. It
also looks only at a kernel's own file, though it compiles in the kernels and constants of others.
Changing that takes its private classes. If those change, kernels are compiled at each start.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np


def attach_cache(dispatcher: Any) -> None:
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except Exception as error:
        warnings.warn(
            f"this Numba's cache cannot be used ({error!r}), so each start compiles the kernels",
            RuntimeWarning,
            stacklevel=1,
        )


@cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Hash all that is compiled into a kernel: its file, the options, and what else it names."""
    digest = hashlib.sha256(_source(function.__code__.co_filename))
    digest.update(_source(str(Path(__file__).with_name("kernel.py"))))
    for name in sorted(_names_in(function.__code__) & function.__globals__.keys()):
        value = function.__globals__[name]
        if (callee := getattr(value, "py_func", function)) is not function:
            digest.update(fingerprint(callee).encode())
        elif isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            digest.update(repr(value).encode())
    return digest.hexdigest()


@cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()


def _names_in(code: CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


@cache
def _cache_classes() -> list[Any]:
    """Numba's cache class for each of its folders, whether or not that is writable."""
    from numba.core import caching, config

    def located(cls: Any, function: Callable[..., Any], path: str) -> Any:
        locator = cls(function, path)
        locator.get_source_stamp = lambda: fingerprint(function)
        return locator

    def cache_in(folder: Any) -> Any:
        locator = type(folder.__name__, (folder,), {"from_function": classmethod(located)})
        storage = type(
            "Storage", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]}
        )
        return type("Cache", (caching.FunctionCache,), {"_impl_class": storage})

    chosen = [caching.UserProvidedCacheLocator] if config.CACHE_DIR else []
    return list(map(cache_in, [*chosen, caching.InTreeCacheLocator, caching.UserWideCacheLocator]))


class _Cache:
    """A kernel's cache, which reads from every folder and does without writing if it must."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        first = next(self._caches(), None)
        if first and first._cache_file._source_stamp != fingerprint(function):
            raise NotImplementedError("it ignores the fingerprint")

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in self._caches():
            with suppress(Exception):  # unreadable or damaged: compiling gives the same
                if compiled := folder.load_overload(signature, context):
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for folder in self._caches():
            with suppress(Exception):
                return folder.save_overload(signature, compiled)

    def _caches(self) -> Iterator[Any]:
        for make in _cache_classes():
            with suppress(OSError, RuntimeError):
                yield make(self._function)
