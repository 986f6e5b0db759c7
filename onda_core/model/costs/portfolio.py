"""The paper's example of a portfolio."""

from typing import Literal

import numpy as np

from onda_core.errors import SpecError
from onda_core.model.costs.base import Cost, CostTable, known_width
from onda_core.model.costs.quadratic import Quadratic
from onda_core.table import NonNegative


class Portfolio(Quadratic):
    """The paper's example, -ξ'x - barrier·Σ log xᵢ - ξ'ξ, for weights that sum to 1.

    The last term makes it concave in ξ, so it is not a loss. To invest, use ``MeanCVaR``.

    Parameters
    ----------
    dimension : int
        The number of assets.
    barrier : float
        The weight of the term that keeps every weight above 0.

    Examples
    --------
    >>> from onda_core import Assimilator, Portfolio
    >>> onda = Assimilator(Portfolio(2))
    >>> onda.add([[0.02, -0.01], [-0.01, 0.02]])
    >>> onda.solve().decision.round(2).tolist()
    [0.5, 0.5]
    """

    sums_to_one = is_on_returns = True
    default_lower = hard_lower = 0.0

    def __init__(self, dimension: int, *, barrier: float = 0.001) -> None:
        if not barrier >= 0:
            raise SpecError("cost.barrier must be at least 0")
        super().__init__(B=-np.eye(dimension), C=-np.eye(dimension))
        self.barrier = float(barrier)


class PortfolioTable(CostTable):
    kind: Literal["portfolio"]
    barrier: NonNegative = 0.001

    title = "The paper's portfolio"
    samples_are = "returns"

    def build(self, dimension: int | None) -> Cost:
        return Portfolio(known_width(dimension), barrier=self.barrier)
