"""The [reserve] table."""

from onda_core.arrays import Vector
from onda_core.kernel import kernel
from onda_core.table import Count, Table


class Reserve(Table):
    """Adds to each certificate a share of what earlier ones fell short by.

    Parameters
    ----------
    horizon : int
        The samples over which a shortfall is made up.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, Newsvendor, Reserve
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, reserve=Reserve(horizon=10), radius=FixedRadius(value=0))
    >>> onda.add([10])
    >>> _ = onda.solve()  # which promises a cost of 0
    >>> onda.add([20])  # which costs 30
    >>> round(onda.solve().reserve, 6)
    3.0
    """

    horizon: Count = 50
    """The samples over which a shortfall is made up (H in docs/guarantees.md)."""


@kernel
def reserve_after(reserve: float, costs: Vector, promised: float, horizon: float) -> float:
    """a ← max(0, a + (r - P)/H), for each realised cost r."""
    for cost in costs:
        if abs(cost - promised) < 1e300:
            reserve = max(0.0, reserve + (cost - promised) / horizon)
    return reserve
