"""polars, with a clear error in the two cases where it would crash or hang the process.

Import it from here. Its usual build dies on a processor without AVX2, after only a warning. And a
forked process has none of its parent's threads, so once those have been started, polars in the
child waits for them for ever.
"""

import os
import warnings

from onda_core.errors import SampleError

warnings.filterwarnings("error", "Missing required CPU features", RuntimeWarning)
try:
    import polars as pl  # noqa: TID251
except RuntimeWarning:
    raise SampleError(
        "tables are read with polars, whose usual build needs a newer processor than this one; "
        "install its other build with: pip install 'polars[rtcompat]'"
    ) from None

__all__ = ["claim_polars", "pl"]
_first_user: list[int] = []


def claim_polars() -> None:
    """Note that this process is to run polars, or refuse if it was forked from one that has."""
    if not _first_user:
        _first_user.append(os.getpid())
    if _first_user[0] != os.getpid():
        raise RuntimeError(
            "this process was forked after a table had been read, and polars would hang in it; "
            'start workers with multiprocessing.get_context("spawn") instead'
        )
