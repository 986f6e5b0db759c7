"""Noticing samples that are sales of the published order, rather than demand."""

from onda_core.arrays import Vector
from onda_core.kernel import kernel

_CONVINCING = 60
"""The evidence of six exact matches with a fractional order, or of thirty with a whole one."""
_NOTE = (
    "the samples keep equalling the published order and never exceed it, so they look like sales "
    "rather than demand; the orders will then sink, and the certificate is too low. Send sold_out "
    "beside them (--sold-out FILE), true where an item ran out"
)


class SalesWatch:
    """Keeps one score, over all items, of the evidence that samples are cut off at the order."""

    def __init__(self) -> None:
        self.evidence = 0

    def add(self, order: Vector, sample: Vector) -> None:
        """Weigh a sample against the order that stood before it."""
        # A compiled kernel takes only arrays that are contiguous and writable.
        self.evidence = _weighed(self.evidence, order.copy(), sample.copy())

    def reset(self) -> None:
        """Forget the evidence, as when the user starts to say what sold out."""
        self.evidence = 0

    @property
    def is_convinced(self) -> bool:
        """Whether there is enough evidence for a note."""
        return self.evidence >= _CONVINCING

    def notes(self) -> list[str]:
        """Return the note, if it is due."""
        return [_NOTE] * self.is_convinced


@kernel
def _weighed(evidence: int, order: Vector, sample: Vector) -> int:
    """Return the evidence of sales after one more sample.

    Demand sometimes exceeds an order. It seldom equals one, and a fractional one never.
    """
    for i in range(len(order)):
        gap, is_whole = sample[i] - order[i], order[i] % 1 == 0
        if gap >= 1:  # which sales could not do
            evidence = max(0, evidence // 2 - 10)
        elif (
            order[i] > 0
            and abs(gap) <= 1e-3 * min(order[i], 10.0)
            and not (is_whole or sample[i] % 1 == 0)
        ):
            evidence += 10
        elif order[i] >= 3 and abs(gap) < 1:  # a small order is often matched by chance
            evidence += 2
    return min(evidence, 4 * _CONVINCING)
