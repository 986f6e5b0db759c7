"""Compression to cluster means."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from onda_core.arrays import Matrix, State, Vector, nest, unnest
from onda_core.atoms.base import Atoms
from onda_core.atoms.cells import grow_tree, pour
from onda_core.atoms.compression import Compression
from onda_core.atoms.recent import RecentRows
from onda_core.errors import SpecError
from onda_core.model.ball import Box, Journal
from onda_core.table import Count

_EXACT_UP_TO = 100_000
_MAX_ATOMS = 2000
_BLOCK = 16_384
"""Without a window, the cells are reviewed after each block of this many samples."""
_DRIFT = 2.0
"""How much worse a block must fit the cells before they are redrawn."""


class CentroidCompression(Compression):
    """Replaces the samples by cluster means, which is safe only for a cost that is concave in ξ.

    Parameters
    ----------
    max_atoms : int
        The most clusters, up to 50,000.

    Examples
    --------
    >>> from onda_core import Assimilator, CentroidCompression, Quadratic
    >>> cost = Quadratic(A=[[1]], B=[[-2]])
    >>> onda = Assimilator(cost, compression=CentroidCompression(max_atoms=10))
    >>> onda.add([[k] for k in range(500)])
    >>> onda.solve().atoms <= 10
    True
    """

    kind: Literal["centroid"] = "centroid"
    max_atoms: Annotated[Count, Field(le=50_000)] = _MAX_ATOMS

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        if not concave:
            raise SpecError(
                'compression.kind = "centroid" needs a cost that is concave in ξ: cluster means '
                'would understate a piecewise cost; use "cover", "none" or a window; a forecast '
                "with a support has the same effect"
            )
        return _centroids(support, self.max_atoms, self.max_atoms, window)


class AutoCompression(Compression):
    """Keeps up to 100,000 samples, and then cluster means if the cost is concave in ξ.

    It is the default, and takes no arguments.

    Examples
    --------
    >>> from onda_core import Assimilator, AutoCompression, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, compression=AutoCompression())
    >>> onda.add([[10], [10], [30]])
    >>> onda.solve().atoms
    3
    """

    kind: Literal["auto"] = "auto"

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        if not concave:
            return RecentRows(len(support.lower), window)
        return _centroids(support, _MAX_ATOMS, _EXACT_UP_TO, window)


def _centroids(support: Box, max_atoms: int, exact_up_to: int, window: int | None) -> Atoms:
    if window and window <= exact_up_to:
        return RecentRows(len(support.lower), window)
    return Centroids(support, max_atoms, exact_up_to, window)


class Centroids(Atoms):
    """Replaces each cluster by its mean, once more than ``exact_up_to`` samples are in use.

    For a cost that is concave in ξ this can only raise the worst case (Jensen), however the
    clusters are drawn, so the radius stays as it is. Cells are redrawn at fixed sample counts,
    which makes the result independent of how the stream was batched.
    """

    def __init__(self, support: Box, max_atoms: int, exact_up_to: int, window: int | None) -> None:
        self._support = support
        self._max_atoms = max_atoms
        self._window = window
        self._recent = RecentRows(len(support.lower), window)
        self._seen = 0
        self._tree = np.zeros((0, 3))
        self._sums = np.zeros((0, len(support.lower)))
        self._counts = np.zeros(0)
        self._review_at = exact_up_to + 1
        self._error = 0.0
        self._usual_error = np.inf

    def add(self, rows: Matrix) -> None:
        while len(rows):
            room = self._review_at - self._seen
            chunk, rows = rows[:room], rows[room:]
            if len(self._tree):
                self._error = self._pour(chunk, np.ones(len(chunk)))
                if self._window:
                    leaving = self._recent.displaced_by(len(chunk))
                    self._pour(leaving, -np.ones(len(leaving)))
            self._recent.add(chunk)
            self._seen += len(chunk)
            if self._seen == self._review_at:
                self._review()

    def atoms(self) -> tuple[Matrix, Vector]:
        if not len(self._tree):
            return self._recent.atoms()
        used = self._counts > 0
        return self._support.clip(self._sums[used] / self._counts[used, None]), self._counts[used]

    @property
    def journal(self) -> Journal | None:
        return None if len(self._tree) else self._recent

    def _review(self) -> None:
        seen = self._seen
        raw, ones = self._recent.atoms()
        if self._window or len(raw) == seen:
            self._redraw(raw, ones, poured=len(raw))
        elif self._error > _DRIFT * self._usual_error:
            # Older samples survive only as means. The raw ones, already inside those, guide
            # the new cells toward where the stream has moved.
            means, counts = self.atoms()
            guide = np.full(len(raw), seen / len(raw))
            self._redraw(np.vstack([means, raw]), np.append(counts, guide), poured=len(means))
        else:
            self._usual_error = min(self._usual_error, self._error)
        if not self._window and seen >= _BLOCK:
            self._recent = RecentRows(raw.shape[1], None)
        self._error = 0.0
        self._review_at += min(seen, max(1, self._window // 2) if self._window else _BLOCK)

    def _redraw(self, points: Matrix, weights: Vector, poured: int) -> None:
        self._tree = grow_tree(points, weights, self._max_atoms)
        self._counts = np.zeros(len(self._tree) // 2)
        self._sums = np.zeros((len(self._counts), points.shape[1]))
        self._pour(points[:poured], weights[:poured])
        self._usual_error = np.inf

    def _pour(self, points: Matrix, weights: Vector) -> float:
        return pour(self._tree, points, weights, self._sums, self._counts, self._error)

    def state(self) -> State:
        return nest("recent", self._recent.state()) | {
            "tree": self._tree,
            "sums": self._sums,
            "counts": self._counts,
            "marks": np.array([self._seen, self._review_at]),
            "errors": np.array([self._error, self._usual_error]),
        }

    def load(self, state: State) -> None:
        self._recent.load(unnest("recent", state))
        self._tree, self._sums, self._counts = state["tree"], state["sums"], state["counts"]
        self._seen, self._review_at = state["marks"].tolist()
        self._error, self._usual_error = state["errors"].tolist()
