"""The [trading] table."""

from typing import Annotated

from pydantic import Field

from onda_core.arrays import Vector
from onda_core.model.costs.base import Cost
from onda_core.names import Names
from onda_core.table import NonNegative, Number, PerColumn, Table, vector


class Trading(Table):
    """What it costs to leave the position. It does nothing until there is one."""

    cost: PerColumn[NonNegative] = 0.0
    periods: Annotated[Number, Field(ge=1e-9)] = 1.0
    max_turnover: NonNegative | None = None

    def costs(self, cost: Cost, names: Names) -> Vector:
        """Return the cost of trading one unit of each entry of the decision."""
        return vector("trading.cost", self.cost, cost.decision_size, names=names)
