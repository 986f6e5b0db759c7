"""Where compiled kernels are kept.

Numba's own cache uses only the first folder that it can write to, and raises if there is none.
This one reads from all of the same folders, and does without writing if it must.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from numba.core import caching, config


def _cache_in(locator: Any) -> Any:
    """Numba's cache class for the locator's folder, whether or not that is writable."""
    unchecked = type(locator.__name__, (locator,), {"from_function": classmethod(type.__call__)})
    storage = type("Storage", (caching.CompileResultCacheImpl,), {"_locator_classes": [unchecked]})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": storage})


_CACHES = [
    *([_cache_in(caching.UserProvidedCacheLocator)] if config.CACHE_DIR else []),
    _cache_in(caching.InTreeCacheLocator),
    _cache_in(caching.UserWideCacheLocator),
]


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._caches():
            with suppress(Exception):  # unreadable or damaged: compiling gives the same
                if compiled := cache.load_overload(signature, context):
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for cache in self._caches():
            with suppress(Exception):
                return cache.save_overload(signature, compiled)

    def _caches(self) -> Iterator[Any]:
        for make in _CACHES:
            with suppress(OSError, RuntimeError):
                yield make(self._function)
