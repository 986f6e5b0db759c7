"""How far a certificate must lie above the empirical cost."""

import math
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Vector
from onda_core.atoms.anchors import FEWEST_SAMPLES
from onda_core.model.costs.base import Cost


class Spread(NamedTuple):
    """The standard deviation of some costs, and how far the largest lies above their mean."""

    deviation: float
    peak: float

    @classmethod
    def of(cls, costs: Vector, weights: Vector | None = None) -> "Spread":
        centred = costs - (costs.mean() if weights is None else weights @ costs)
        size = float(np.abs(centred).max())
        if not size > 1e-13 * abs(costs[0]):  # equal but for rounding
            return cls(0.0, 0.0)
        scaled = centred / size  # squares of the costs themselves could overflow
        square = scaled @ scaled / len(costs) if weights is None else weights @ scaled**2
        return cls(size * math.sqrt(square), float(centred.max()))

    def normal_width(self, n: int, log_beta: float) -> float:
        """The Gaussian tail bound on the error of a mean of n costs."""
        return self.deviation * math.sqrt(-2 * log_beta / n)

    def width(self, n: int, log_beta: float) -> float:
        """Bernstein's bound, plus a term for the tail that a short sample has not shown yet."""
        ratio = -log_beta / n
        unseen = 150 * self.deviation * min(ratio, 0.04) ** 2
        return self.normal_width(n, log_beta) + self.peak * ratio / 3 + unseen


def samples_needed(cost: Cost, log_beta: float, by_item: bool = False) -> int:
    """The fewest samples at which ``calibrated`` claims a confidence of 1 - β.

    Where each entry is fitted ``by_item``, more of them need no more samples.
    """
    entries = 1 if by_item else cost.decision_size
    needs = (FEWEST_SAMPLES, -15 * log_beta, 2 * entries, 5 / cost.rarest_share)
    return math.ceil(min(max(needs), 1e18) - 1e-9)
