"""The cost of ordering too much or too little."""

from typing import Any, Literal

import numpy as np
from scipy import sparse

from onda_core.errors import SpecError
from onda_core.model.costs.base import Cost, CostTable, Sizes, known_width
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.table import Number, Numbers, vector


class Newsvendor(PiecewiseCost):
    """Σᵢ max(holdingᵢ(xᵢ - ξᵢ), shortageᵢ(ξᵢ - xᵢ)), with x ≥ 0."""

    default_lower = hard_lower = 0.0

    def __init__(self, dimension: int, *, holding: Any, shortage: Any) -> None:
        over = vector("cost.holding", holding, dimension)
        under = vector("cost.shortage", shortage, dimension)
        if not ((over >= 0) & (under >= 0) & (over + under > 0)).all():
            raise SpecError("cost.holding and cost.shortage must be at least 0, and not both 0")
        nothing = sparse.csr_array((dimension, dimension))
        linear = [nothing, sparse.diags_array(over), nothing, sparse.diags_array(-under)]
        offsets = np.hstack([np.array([-over, under]), np.zeros((2, dimension))])
        super().__init__(sparse.vstack(linear), offsets, dimension)
        shares = np.minimum(over, under) / (over + under)
        self.rarest_share = float(shares.min(where=shares > 0, initial=1.0))


class NewsvendorTable(CostTable):
    kind: Literal["newsvendor"]
    holding: Number | Numbers
    shortage: Number | Numbers

    def sizes(self) -> Sizes:
        size = next((len(v) for v in (self.holding, self.shortage) if isinstance(v, list)), None)
        return size, size

    def build(self, dimension: int | None) -> Cost:
        return Newsvendor(known_width(dimension), holding=self.holding, shortage=self.shortage)
