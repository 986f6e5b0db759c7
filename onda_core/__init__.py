"""Online Wasserstein distributionally robust optimization, free of any I/O.

Start with ``Assimilator``, which takes samples and gives a ``Certificate``: a decision, an upper
bound on its expected cost, and the confidence in that bound. The other public classes are its
arguments, one for each table of a spec. Inside, ``spec`` normalises those into a ``model``, and
``loop`` runs the ``stages`` on it. docs/architecture.md describes every folder.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from onda_core.public import *  # noqa: F403


# Loading the compiled kernels takes a second or two, which a table reader or a client that
# only needs ``onda_core.errors`` should not pay.
def __getattr__(name: str) -> Any:
    public = import_module("onda_core.public")
    if name != "__all__" and name not in public.__all__:
        raise AttributeError(f"module 'onda_core' has no attribute {name!r}")
    return getattr(public, name)


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))
