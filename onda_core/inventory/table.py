"""The [inventory] table."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from onda_core.errors import SpecError
from onda_core.inventory.motion import StockMotion
from onda_core.names import Names
from onda_core.table import PerColumn, Table, vector

_LeadTime = Annotated[int, Field(strict=True, ge=0, le=120)]
_MOST_CELLS = 5_000_000
"""The most cells of stock in all open promises, which are stored with each certificate."""


class Inventory(Table):
    """Makes a newsvendor's decision an order, net of what is on hand and on its way.

    Parameters
    ----------
    lead_time : int, list or dict
        The samples that pass before an order is on the shelf, up to 120: for all items, for each,
        or by name.
    leftover : {"kept", "lost"}
        What becomes of stock that a period leaves over.
    unmet : {"lost", "backordered"}
        What becomes of demand that finds no stock.

    Examples
    --------
    >>> from onda_core import Assimilator, Inventory, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, inventory=Inventory())
    >>> onda.add([[10], [20], [30]])
    >>> onda.stock([12])
    >>> onda.solve().decision.round(6).tolist()
    [18.0]
    """

    lead_time: PerColumn[_LeadTime] = 0
    leftover: Literal["kept", "lost"] = "kept"
    unmet: Literal["lost", "backordered"] = "lost"

    def build(self, items: int, names: Names) -> StockMotion:
        lead_times = vector("inventory.lead_time", self.lead_time, items, names=names, rest=np.nan)
        motion = StockMotion(
            lead_times.astype(np.int64),
            least=0.0 if self.unmet == "lost" else -np.inf,
            most=np.inf if self.leftover == "kept" else 0.0,
        )
        if motion.longest**2 * items > _MOST_CELLS:
            raise SpecError(
                f"inventory.lead_time may be at most {int((_MOST_CELLS / items) ** 0.5)} for "
                f"{items} items; use longer periods, or several streams"
            )
        return motion
