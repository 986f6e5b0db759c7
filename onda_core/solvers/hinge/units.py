"""Units in which every quantity of the hinge model is about 1."""

import numpy as np

from onda_core.arrays import Vector
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.feasible import FeasibleSet
from onda_core.solvers.piecewise.units import within_reach
from onda_core.solvers.tie_break import tie_break


class Units:
    """The sizes that a model is scaled by, for data like ``spread`` and decisions near x."""

    def __init__(
        self, cost: PiecewiseCost, feasible: FeasibleSet, spread: Vector, x: Vector
    ) -> None:
        self.spread = spread
        self.blocks = _block_sizes(cost, feasible, spread, x)
        """The size of each block's cost."""
        self.objective = float(self.blocks.max())
        self.slopes = self.blocks[cost.block_of] / spread
        self.piece = np.append(self.slopes, self.blocks)

        # One unit of x moves some piece by one of its own units.
        entries = cost.magnitudes
        place = entries.row % len(self.piece)
        share = np.append(self.blocks[cost.block_of], self.blocks) / self.objective
        effects, stakes = np.zeros((2, len(x)))
        np.maximum.at(effects, entries.col, entries.data / self.piece[place])
        np.maximum.at(stakes, entries.col, share[place] * (entries.data > 0))
        self.x = np.divide(1, effects, np.full(len(x), feasible.magnitude), where=effects > 0)
        own = slice(cost.decision_size)
        self.x[own] = within_reach(self.x[own], feasible)
        if len(cost.mirrors):
            self.x[-len(cost.mirrors) :] = self.x[cost.mirrors]
            stakes[-len(cost.mirrors) :] = 0.0

        # Only where the nudge cannot open a way to infinity; a threshold is bounded by its cost.
        nudged = np.isfinite(feasible.lower) | (np.arange(len(x)) >= cost.decision_size)
        self.nudge = tie_break(len(x)) * nudged * stakes


def _block_sizes(cost: PiecewiseCost, feasible: FeasibleSet, spread: Vector, x: Vector) -> Vector:
    m, entries = cost.dimension, cost.magnitudes
    # A variable that multiplies ξ has a size even while it is zero.
    least = np.zeros(len(x))
    least[entries.col[entries.row % cost.offsets.shape[1] < m]] = 1e-4 * feasible.magnitude
    typical = np.maximum(np.abs(x), least)
    pieces = np.abs(cost.offsets) + (entries @ typical).reshape(cost.offsets.shape)
    sloped = (pieces[:, :m] * spread).reshape(cost.pieces, cost.blocks, -1).max(axis=2)
    sizes = (sloped + pieces[:, m:]).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)
