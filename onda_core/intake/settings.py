"""The [samples] table."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from onda_core.arrays import Matrix
from onda_core.errors import SpecError
from onda_core.intake.values import MAX_MAGNITUDE, check_values, refuse
from onda_core.model.ball import Box
from onda_core.table import Number, Table

NOT_A_PRICE = "is not a price; are these returns already?"


class Samples(Table):
    """What the rows that arrive mean.

    Parameters
    ----------
    prices : bool
        Whether they are prices, of which each after the first becomes a return.
    sales : bool
        Whether they are sales, so that a cell which emptied the stated stock is sold out. It needs
        ``Inventory``.
    repeats : {"keep", "skip", "replace"}
        What becomes of a row whose time is already there.
    past : dict
        For a column that joins a stored stream, what its earlier rows hold; see docs/api.md.

    Examples
    --------
    >>> from onda_core import Assimilator, Newsvendor, Samples
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, samples=Samples(repeats="replace"))
    >>> onda.add([220], times=["2025-03-04"])
    >>> onda.add([22], times=["2025-03-04"])
    >>> onda.solve().decision.round(6).tolist()
    [22.0]
    """

    prices: Annotated[bool, Field(strict=True)] = False
    sales: Annotated[bool, Field(strict=True)] = False
    """Rows are sales, so a cell that emptied the stated stock is sold out."""
    repeats: Literal["keep", "skip", "replace"] = "keep"
    past: dict[str, str | Number | list[Number]] = Field(default_factory=dict)
    """For a column that joins a stored stream: its values so far, or a column to stand in."""

    def check_support(self, support: Box) -> None:
        """Withdrawing a price changes the next return, so no tighter support could be held."""
        if self.prices and ((support.lower > -1).any() or np.isfinite(support.upper).any()):
            raise SpecError(
                "with samples.prices, the support can say only that returns are above -1; "
                "send returns to use a tighter one"
            )

    def check(
        self,
        rows: Matrix,
        support: Box | None,
        columns: Sequence[str] | None,
        limit: float = MAX_MAGNITUDE,
        first_row: int = 0,
    ) -> None:
        check_values(rows, None if self.prices else support, columns, limit, first_row)
        if self.prices and rows.min() <= 0:
            k, i = np.argwhere(rows <= 0)[0]
            refuse(first_row + k, i, columns, f"{rows[k, i]:g} {NOT_A_PRICE}")
