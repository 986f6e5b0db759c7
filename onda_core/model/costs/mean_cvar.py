"""A portfolio's mean loss plus its conditional value at risk."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from onda_core.arrays import Vector
from onda_core.errors import SpecError
from onda_core.model.ball import Ball
from onda_core.model.blocks import Blocks
from onda_core.model.costs.base import Cost, CostTable, known_width
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.metric import Metric
from onda_core.table import NonNegative, Probability

_FOCUS = 0.8


class MeanCVaR(PiecewiseCost):
    """A portfolio's mean loss plus a multiple of its CVaR, for weights that sum to 1.

    The loss is -ξ'x for returns ξ. Its CVaR is its mean over the worst ``tail`` of the periods,
    which is the least over a threshold τ of τ + E(loss - τ)₊/tail (Rockafellar and Uryasev).

    Parameters
    ----------
    dimension : int
        The number of assets.
    tail : float
        The share of worst periods, between 0 and 1.
    risk_aversion : float
        The weight of the CVaR.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, MeanCVaR
    >>> onda = Assimilator(MeanCVaR(2), radius=FixedRadius(value=0))
    >>> onda.add([[0.02, -0.01], [-0.01, 0.02]])
    >>> onda.solve().decision.round(6).tolist()
    [0.5, 0.5]
    """

    auxiliary = ("threshold",)
    sums_to_one = is_on_returns = True
    default_lower = 0.0

    def __init__(self, dimension: int, *, tail: float = 0.05, risk_aversion: float = 1.0) -> None:
        if not (0 < tail < 1 and risk_aversion >= 0):
            raise SpecError("cost.tail must lie between 0 and 1, and cost.risk_aversion be >= 0")
        excess = risk_aversion / tail
        calm = np.append(np.full(dimension, -1.0), risk_aversion)
        linear = Blocks()
        x_and_threshold, pieces = linear.columns(dimension + 1), linear.rows(2, dimension + 1)
        linear.put(pieces, x_and_threshold, [calm, calm - excess])
        super().__init__(linear.nonzeros(), np.zeros((2, dimension + 1)), dimension)
        self.rarest_share = tail if risk_aversion else 1.0

    def focused(self, estimate: Metric) -> Metric:
        """Σ - 0.8·v·11', where v is the least variance that weights summing to 1 can have.

        A move of all returns alike costs every portfolio the same. Making it dearer leaves the
        radius to the moves that tell portfolios apart.
        """
        if estimate.mixing is None:
            return estimate
        alike = estimate.whiten(np.ones(self.dimension))
        common = estimate.mixing @ (alike / np.linalg.norm(alike))
        correlation = estimate.mixing @ estimate.mixing.T - _FOCUS * np.outer(common, common)
        return Metric(estimate.order, estimate.scale, np.linalg.cholesky(correlation))

    def advice(self, x: Vector, ball: Ball, upper: Vector) -> list[str]:
        if not x[:-1].any():
            return ["on these samples no book is worth its risk, so the best is to hold nothing"]
        if ball.metric.order != 1 or not ball.radius:
            return []
        weights = np.abs(x[:-1])
        largest = (weights >= 0.99 * weights.max()) & (x[:-1] < upper[:-1])
        count = np.count_nonzero(largest)
        if count < 2 or weights @ largest <= 0.7 * weights.sum():
            return []
        return [
            f"the 1-norm ball has forced nearly equal weights on {count} of {len(weights)} assets; "
            'transport.kind = "mahalanobis" usually gives a better portfolio'
        ]


class MeanCVaRTable(CostTable):
    kind: Literal["mean_cvar"]
    tail: Annotated[Probability, Field(ge=1e-9)] = 0.05
    risk_aversion: NonNegative = 1.0

    title = "Mean loss and risk"
    is_piecewise = True
    samples_are = "returns"

    def risk_tail(self) -> float:
        return self.tail

    def build(self, dimension: int | None) -> Cost:
        return MeanCVaR(known_width(dimension), tail=self.tail, risk_aversion=self.risk_aversion)
