"""The [compression] table: how samples become the atoms at the centre of the ball."""

from abc import abstractmethod
from typing import Literal

from onda_core.atoms.base import Atoms
from onda_core.atoms.recent import RecentRows
from onda_core.model.ball import Box
from onda_core.table import Table


class Compression(Table):
    @abstractmethod
    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        """``concave`` tells whether the cost is concave in ξ."""


class NoCompression(Compression):
    """Keeps every sample as an atom of the ball. It takes no arguments.

    Examples
    --------
    >>> from onda_core import Assimilator, Newsvendor, NoCompression
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, compression=NoCompression())
    >>> onda.add([[10], [10], [30]])
    >>> onda.solve().atoms
    3
    """

    kind: Literal["none"] = "none"

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        return RecentRows(len(support.lower), window)
