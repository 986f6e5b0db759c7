"""The [reserve] table."""

from onda_core.arrays import Vector
from onda_core.kernel import kernel
from onda_core.table import Count, Table


class Reserve(Table):
    """Adds to each certificate a share of what earlier promises fell short by."""

    horizon: Count = 50
    """H"""


@kernel
def reserve_after(reserve: float, costs: Vector, promised: float, horizon: float) -> float:
    """a ← max(0, a + (r - P)/H), for each realised cost r."""
    for cost in costs:
        if abs(cost - promised) < 1e300:
            reserve = max(0.0, reserve + (cost - promised) / horizon)
    return reserve
