"""The cost of ordering too much or too little."""

from typing import Any, Literal

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.errors import SpecError
from onda_core.kernel import summing_kernel
from onda_core.model.blocks import Blocks
from onda_core.model.costs.base import Cost, CostByName, CostTable, Sizes, known_width
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.names import REST, Names
from onda_core.table import Number, PerColumn, labelled, vector


class Newsvendor(PiecewiseCost):
    """The cost of ordering too much or too little, summed over items.

    It is Σᵢ max(holdingᵢ(xᵢ - ξᵢ), shortageᵢ(ξᵢ - xᵢ)) for orders x ≥ 0 and demand ξ.

    Parameters
    ----------
    dimension : int
        The number of items.
    holding, shortage : float, list or dict
        The cost of a unit left over, and of a unit missed: for all items, for each, or by name.
        ``shortage`` may be left out where ``Inventory`` gives each item a ``fill_rate``.

    Examples
    --------
    >>> cost = Newsvendor(2, holding=1, shortage=[3, 5])
    >>> cost.value(np.array([10.0, 10.0]), np.array([[8.0, 11.0]])).tolist()
    [7.0]
    """

    default_lower = hard_lower = 0.0

    def __init__(self, dimension: int, *, holding: Any, shortage: Any = None) -> None:
        self.has_shortage = shortage is not None
        given = {"holding": holding, "shortage": shortage if self.has_shortage else 0.0}
        given = {key: labelled(value) or value for key, value in given.items()}

        def listed(names: Names) -> dict[str, Vector]:
            return {
                k: vector(f"cost.{k}", v, dimension, names=names, rest=np.nan)
                for k, v in given.items()
            }

        def built(names: Names) -> "Newsvendor":
            cost = Newsvendor(dimension, **listed(names))
            cost.has_shortage = self.has_shortage
            return cost

        if named := [k for k, v in given.items() if isinstance(v, dict) and v.keys() - {REST}]:
            self.by_name = CostByName(named[0], dimension, built)
            return
        over, under = self.holding, self.shortage = tuple(listed(None).values())
        if not ((over >= 0) & (under >= 0) & (over + under > 0)).all():
            raise SpecError("cost.holding and cost.shortage must be at least 0, and not both 0")
        slopes, linear = np.array([-over, under]), Blocks()
        x, pieces = linear.columns(dimension), linear.rows(2, 2 * dimension)
        linear.put(pieces[:, dimension:], x, -slopes)  # each piece is slope·(ξᵢ - xᵢ)
        super().__init__(linear.nonzeros(), np.hstack([slopes, np.zeros(slopes.shape)]), dimension)
        shares = np.minimum(over, under) / (over + under)
        self.rarest_share = float(shares.min(where=shares > 0, initial=1.0))

    def value(self, x: Vector, samples: Matrix) -> Vector:
        return _costs(
            np.array(x), np.require(samples, float, ["C", "W"]), self.holding, self.shortage
        )

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        return np.where(samples > x, self.shortage, -self.holding)


@summing_kernel
def _costs(x: Vector, samples: Matrix, holding: Vector, shortage: Vector) -> Vector:
    costs = np.empty(len(samples))
    for k in range(len(samples)):
        total = 0.0
        for i in range(len(x)):
            short = samples[k, i] - x[i]
            total += short * (shortage[i] if short > 0 else -holding[i])
        costs[k] = total
    return costs


class NewsvendorTable(CostTable):
    kind: Literal["newsvendor"]
    holding: PerColumn[Number]
    shortage: PerColumn[Number] | None = None

    title = "Leftovers and missed sales"
    is_piecewise = True
    samples_are = "demand"

    def sizes(self) -> Sizes:
        size = next((len(v) for v in (self.holding, self.shortage) if isinstance(v, list)), None)
        return size, size

    def build(self, dimension: int | None) -> Cost:
        return Newsvendor(known_width(dimension), holding=self.holding, shortage=self.shortage)
