"""scikit-learn estimators. They need the extra ``sklearn``; nothing else in OnDA does.

``RobustNewsvendor`` predicts orders, and ``RobustPortfolio`` is an skfolio optimisation. Each turns
its parameters into a spec and keeps a loop for it, with the helpers in ``fitted``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from onda_core.estimators.newsvendor import RobustNewsvendor
    from onda_core.estimators.portfolio import RobustPortfolio

__all__ = ["RobustNewsvendor", "RobustPortfolio"]


# One at a time, so that the newsvendor does without skfolio.
def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f"{__name__}.{name.removeprefix('Robust').lower()}"), name)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{name} needs {error.name}: install OnDA with the extra sklearn"
        ) from error
