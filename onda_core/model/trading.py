"""The [trading] table."""

from typing import Annotated

from pydantic import Field

from onda_core.arrays import Vector
from onda_core.model.costs.base import Cost
from onda_core.names import Names
from onda_core.table import NonNegative, Number, PerColumn, Table, vector


class Trading(Table):
    """What it costs to leave the position. It does nothing until ``Assimilator.hold`` gives one.

    Parameters
    ----------
    cost : float, list or dict
        The cost of trading one unit: for all entries, for each, or by name.
    periods : float
        The samples that a trade is held for, over which its cost is spread.
    max_turnover : float, optional
        The most that the trades' sizes may sum to.

    Examples
    --------
    >>> from onda_core import Assimilator, Newsvendor, Trading
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, trading=Trading(max_turnover=2))
    >>> onda.add([[10], [20], [30]])
    >>> onda.hold([25])
    >>> onda.solve().decision.round(6).tolist()
    [27.0]
    """

    cost: PerColumn[NonNegative] = 0.0
    periods: Annotated[Number, Field(ge=1e-9)] = 1.0
    max_turnover: NonNegative | None = None

    def costs(self, cost: Cost, names: Names) -> Vector:
        """Return the cost of trading one unit of each entry of the decision."""
        return vector("trading.cost", self.cost, cost.decision_size, names=names)
