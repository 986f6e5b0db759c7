"""Noticing samples that are sales of the published order, rather than demand."""

from onda_core.arrays import Vector
from onda_core.kernel import kernel

_PLAINLY = 60
_NOTE = (
    "the samples keep equalling the published order and never exceed it, so they look like sales "
    "rather than demand; the orders will then sink, and the certificate is too low. Send sold_out "
    "beside them (--sold-out FILE), true where an item ran out"
)


class SalesWatch:
    def __init__(self) -> None:
        self.evidence = 0

    def add(self, order: Vector, sample: Vector) -> None:
        self.evidence = _weighed(self.evidence, order.copy(), sample.copy())

    def reset(self) -> None:
        self.evidence = 0

    @property
    def is_plain(self) -> bool:
        return self.evidence >= _PLAINLY

    def notes(self) -> list[str]:
        return [_NOTE] * self.is_plain


@kernel
def _weighed(evidence: int, order: Vector, sample: Vector) -> int:
    """Return the evidence of sales after one more sample.

    Demand sometimes exceeds an order. It seldom equals one, and a fractional one never.
    """
    for i in range(len(order)):
        gap, is_whole = sample[i] - order[i], order[i] % 1 == 0
        if gap >= 1:
            evidence = max(0, evidence // 2 - 10)
        elif (
            order[i] > 0
            and abs(gap) <= 1e-3 * min(order[i], 10.0)
            and not (is_whole or sample[i] % 1 == 0)
        ):
            evidence += 10
        elif order[i] >= 3 and abs(gap) < 1:
            evidence += 2
    return min(evidence, 4 * _PLAINLY)
