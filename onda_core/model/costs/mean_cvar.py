"""A portfolio's mean loss plus its conditional value at risk."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from onda_core.errors import SpecError
from onda_core.model.costs.base import Cost, CostTable, known_width
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.table import NonNegative, Probability


class MeanCVaR(PiecewiseCost):
    """E[-ξ'x] + risk_aversion·CVaR of -ξ'x, with Σx = 1.

    CVaR is the minimum over a threshold τ of τ + E(loss - τ)₊/tail (Rockafellar and Uryasev).
    """

    auxiliary = ("threshold",)
    sums_to_one = True
    default_lower = 0.0

    def __init__(self, dimension: int, *, tail: float = 0.05, risk_aversion: float = 1.0) -> None:
        if not (0 < tail < 1 and risk_aversion >= 0):
            raise SpecError("cost.tail must lie between 0 and 1, and cost.risk_aversion be >= 0")
        excess = risk_aversion / tail
        calm = np.append(np.full(dimension, -1.0), risk_aversion)
        linear = sparse.vstack([sparse.diags_array(calm), sparse.diags_array(calm - excess)])
        super().__init__(linear, np.zeros((2, dimension + 1)), dimension)
        self.rarest_share = tail if risk_aversion else 1.0


class MeanCVaRTable(CostTable):
    kind: Literal["mean_cvar"]
    tail: Annotated[Probability, Field(ge=1e-9)] = 0.05
    risk_aversion: NonNegative = 1.0

    def build(self, dimension: int | None) -> Cost:
        return MeanCVaR(known_width(dimension), tail=self.tail, risk_aversion=self.risk_aversion)
