"""The ``calibrated`` radius for an order that is chosen first, and certified afterwards."""

import math

import numpy as np

from onda_core.arrays import Matrix, Vector, chunks
from onda_core.confidence.fit import FOLDS
from onda_core.confidence.margin import Spread, samples_needed
from onda_core.confidence.policy import Claim
from onda_core.model.ball import Ball
from onda_core.model.costs.newsvendor import Newsvendor

_FEWEST_APART = 15
"""Paths that share no sample."""


class OrderCalibration:
    """The ball has no walls, so a radius adds the steepest slope times itself to the mean cost.

    ``overlap`` paths share each sample, so they count as fewer.
    """

    def __init__(self, cost: Newsvendor, overlap: int, window: int | None) -> None:
        self._cost, self._overlap, self._window = cost, overlap, window

    def paths_needed(self, log_beta: float) -> int:
        return max(
            samples_needed(self._cost, log_beta, by_item=True), _FEWEST_APART * self._overlap
        )

    def claim(self, x: Vector, ball: Ball, log_beta: float, own_share: float) -> Claim:
        """The order was chosen on paths of which this share was each item's own."""
        cost, net, n = self._cost, ball.points, len(ball.points)
        costs = cost.value(x, net)
        margin = Spread.of(costs).width(max(1, int(n / self._inflation(costs))), log_beta)
        if n >= 2 * FOLDS * self._overlap:
            margin += own_share * self._optimism(net)
        steepest = (np.maximum(cost.holding, cost.shortage) * ball.metric.scale).max()
        radius = margin / float(steepest)
        if n < (needed := self.paths_needed(log_beta)):
            is_narrow = self._window and self._window < needed
            hint = f"but the window holds only {self._window}" if is_narrow else f"and has {n}"
            doubt = f"calibration needs at least {needed} paths of demand, {hint}"
        elif not (radius or np.ptp(net, axis=0).any()):
            doubt = "the samples have not varied yet"
        else:
            return Claim(radius, "asymptotic")
        return Claim(radius, "none", f"no confidence is claimed: {doubt}")

    def _inflation(self, costs: Vector) -> float:
        """Of their mean's variance, by the correlation of paths that share samples."""
        centred = costs - costs.mean()
        if not (size := np.abs(centred).max()):
            return 1.0
        centred /= size
        shared = sum(max(0.0, centred[lag:] @ centred[:-lag]) for lag in range(1, self._overlap))
        return float(1 + 2 * shared / (centred @ centred))

    def _optimism(self, net: Matrix) -> float:
        """How much more each item's quantile costs on paths that it was not taken from.

        A fold is a run of paths, and those that share a sample with it are left out too.
        """
        n, total = len(net), 0.0
        for items in chunks(net.shape[1], n):
            own = np.ascontiguousarray(net[:, items].T)
            slopes = self._cost.holding[items, None], self._cost.shortage[items, None]
            total -= _quantile_cost(own, own, *slopes)
            for fold in np.array_split(np.arange(n), FOLDS):
                near = np.arange(fold[0] - self._overlap + 1, fold[-1] + self._overlap) % n
                total += _quantile_cost(np.delete(own, near, axis=1), own[:, fold], *slopes)
        return max(0.0, total / n) if math.isfinite(total) else 0.0


def _quantile_cost(known: Matrix, scored: Matrix, holding: Matrix, shortage: Matrix) -> float:
    count = known.shape[1]
    ranks = np.ceil(shortage / (holding + shortage) * count).astype(int).clip(1, count) - 1
    surplus = np.take_along_axis(np.sort(known, axis=1), ranks, axis=1).clip(0) - scored
    return float(np.maximum(holding * surplus, -shortage * surplus).sum())
