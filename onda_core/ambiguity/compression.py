"""How samples become the atoms at the centre of the ball."""

from typing import Annotated, Literal, Protocol

from pydantic import Field

from onda_core.ambiguity.ball import Box
from onda_core.ambiguity.centroid import Centroids
from onda_core.ambiguity.cover import IncrementalCover
from onda_core.ambiguity.recent import RecentRows
from onda_core.arrays import Matrix, State, Vector
from onda_core.errors import SpecError
from onda_core.spec.table import Count, Positive, Table

_EXACT_UP_TO = 100_000
_MAX_ATOMS = 2000


class Atoms(Protocol):
    @property
    def transport(self) -> float:
        """What the radius must grow by for the certificate to stay valid."""

    def add(self, rows: Matrix) -> None: ...

    def atoms(self) -> tuple[Matrix, Vector]:
        """The points, and how many samples each stands for."""

    def notes(self) -> list[str]:
        """Advice for the user."""

    def state(self) -> State: ...

    def load(self, state: State) -> None: ...


class NoCompression(Table):
    """Every sample is an atom."""

    kind: Literal["none"] = "none"

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        return RecentRows(len(support.lower), window)


class CoverCompression(Table):
    """The paper's I-Cover, with balls of radius ``omega``."""

    kind: Literal["cover"] = "cover"
    omega: Positive

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        return IncrementalCover(len(support.lower), self.omega, window)


class CentroidCompression(Table):
    """At most ``max_atoms`` cluster means."""

    kind: Literal["centroid"] = "centroid"
    max_atoms: Annotated[Count, Field(le=50_000)] = _MAX_ATOMS

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        if not concave:
            raise SpecError(
                'compression.kind = "centroid" needs a cost that is concave in ξ: cluster means '
                'would understate a piecewise cost; use "cover", "none" or a window'
            )
        return _centroids(support, self.max_atoms, self.max_atoms, window)


class AutoCompression(Table):
    """None up to 100,000 samples, then cluster means where the cost is concave in ξ."""

    kind: Literal["auto"] = "auto"

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        if not concave:
            return RecentRows(len(support.lower), window)
        return _centroids(support, _MAX_ATOMS, _EXACT_UP_TO, window)


Compression = AutoCompression | NoCompression | CoverCompression | CentroidCompression


def _centroids(support: Box, max_atoms: int, exact_up_to: int, window: int | None) -> Atoms:
    if window and window <= exact_up_to:
        return RecentRows(len(support.lower), window)
    return Centroids(support, max_atoms, exact_up_to, window)
