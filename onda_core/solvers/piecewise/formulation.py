"""The part of a piecewise cost's linear programme that does not depend on the data.

Piece j has the slopes αⱼ(x) and, in each block, an intercept bⱼ(x). At a price λ, the adversary
follows a slope that is steeper than λ to its wall. So for each side, up (+) and down (-),

    excess ≥ ±αⱼ(x) - λ,  excess ≥ 0,  and excess = 0 if that side is open,

and the piece *as priced* has the slopes αⱼ(x) - Σ ±excess and the intercepts bⱼ(x) + Σ ±excess·wall
(Mohajerin Esfahani and Kuhn 2018, Corollary 5.1). Excesses belong to pieces, not to samples, so
none of this grows with n.
"""

import numpy as np

from onda_core.model.ball import Box
from onda_core.model.blocks import Blocks
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.feasible import FeasibleSet


class Formulation:
    def __init__(self, cost: PiecewiseCost, feasible: FeasibleSet, support: Box) -> None:
        model, m = Blocks(), cost.dimension
        self.x = model.columns(cost.linear.shape[1])
        self.price = model.columns()
        self.excess = model.columns(2, cost.pieces, m)
        self.priced = model.columns(*cost.offsets.shape)
        """The first priced piece, and then each other's difference from it."""

        self.definitions = model.rows(*cost.offsets.shape)
        self.steepness = model.rows(2, cost.pieces, m)
        self.limits = model.rows(len(feasible.names))

        model.put_matrix(self.definitions, self.x, -cost.linear)
        model.put(self.definitions, self.priced, 1.0)
        model.put(self.definitions[1:], self.priced[0], 1.0)
        slopes, intercepts = self.definitions[:, :m], self.definitions[:, m + cost.block_of]
        linear_slopes = cost.linear[slopes.ravel()]
        for side, (sign, wall) in enumerate(((1.0, support.upper), (-1.0, support.lower))):
            excess, steepness = self.excess[side], self.steepness[side]
            model.put(slopes, excess, sign)
            model.put(intercepts, excess, -sign * np.where(np.isinf(wall), 0.0, wall))
            model.put_matrix(steepness, self.x, sign * linear_slopes)
            model.put(steepness, self.price, -1.0)
            model.put(steepness, excess, -1.0)
        model.put_matrix(self.limits, self.x, feasible.limits.rows)
        self.matrix = model.matrix()
