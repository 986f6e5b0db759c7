"""The paper's Incremental Covering Algorithm (I-Cover)."""

from typing import Literal

import numpy as np

from onda_core.arrays import Matrix, State, Vector, nest, unnest, with_room
from onda_core.atoms.base import Atoms
from onda_core.atoms.compression import Compression
from onda_core.atoms.recent import RecentRows
from onda_core.kernel import kernel
from onda_core.model.ball import Box
from onda_core.table import Positive

# The columns of a ball's ledger.
_COUNT, _MEMBERS, _MOVED, _BORN = range(4)
_CHUNK = 1024


class CoverCompression(Compression):
    """The paper's I-Cover, which moves each sample to the centre of a ball that holds it.

    The radius grows by the distance that the samples were moved, so it is safe for any cost.

    Parameters
    ----------
    omega : float
        The radius of those balls, in the 1-norm.

    Examples
    --------
    >>> from onda_core import Assimilator, CoverCompression, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, compression=CoverCompression(omega=1))
    >>> onda.add([[10], [10.5], [30]])
    >>> onda.solve().atoms
    2
    """

    kind: Literal["cover"] = "cover"
    omega: Positive

    def build(self, support: Box, window: int | None, concave: bool) -> Atoms:
        return IncrementalCover(len(support.lower), self.omega, window)


class IncrementalCover(Atoms):
    """Covers the samples with Euclidean balls of radius ω, centred on samples.

    A sample shares its unit of weight among the balls that hold it, or opens a new one.
    """

    def __init__(self, dimension: int, omega: float, window: int | None) -> None:
        self._omega = omega
        self._window = window
        self._recent = RecentRows(dimension, window) if window else None
        self._centres = np.zeros((0, dimension))
        self._ledger = np.zeros((0, 4))
        self._size = 0
        self._seen = 0

    @property
    def transport(self) -> float:
        """The average 1-norm distance from samples to their centres, which bounds W₁."""
        ledger = self._ledger[: self._size]
        return max(0.0, float(ledger[:, _MOVED].sum() / ledger[:, _COUNT].sum()))

    def add(self, rows: Matrix) -> None:
        chunk_size = min(_CHUNK, self._window or _CHUNK)
        for start in range(0, len(rows), chunk_size):
            chunk = leaving = rows[start : start + chunk_size]
            if self._recent is None:
                leaving = chunk[:0]
            else:
                leaving = self._recent.displaced_by(len(chunk))
                self._recent.add(chunk)
            self._centres = with_room(self._centres, self._size + len(chunk))
            self._ledger = with_room(self._ledger, self._size + len(chunk))
            self._size = _cover(
                chunk,
                leaving,
                self._seen,
                self._window or 0,
                self._omega,
                self._centres,
                self._ledger,
                self._size,
            )
            self._seen += len(chunk)

    def atoms(self) -> tuple[Matrix, Vector]:
        return self._centres[: self._size], self._ledger[: self._size, _COUNT].copy()

    def notes(self) -> list[str]:
        used = min(self._seen, self._window or self._seen)
        if used < 200 or self._size < 0.9 * used:
            return []
        return [
            f"compression.omega = {self._omega:g} compresses almost nothing: {used} samples make "
            f'{self._size} atoms, which is slow; raise it, or set compression.kind = "auto"'
        ]

    def state(self) -> State:
        return {
            "centres": self._centres[: self._size],
            "ledger": self._ledger[: self._size],
            "seen": np.array(self._seen),
        } | ({} if self._recent is None else nest("recent", self._recent.state()))

    def load(self, state: State) -> None:
        self._centres, self._ledger = state["centres"], state["ledger"]
        self._size, self._seen = len(self._centres), int(state["seen"])
        if self._recent is not None:
            self._recent.load(unnest("recent", state))


@kernel
def _share(
    row: Vector, arrival: int, sign: float, omega: float, centres: Matrix, ledger: Matrix, size: int
) -> int:
    """Give (sign 1) or take back (-1) a row's weight; returns how many balls hold it."""
    holders = np.empty(size, np.int64)
    found = 0
    for k in range(size):
        squared = 0.0
        for i in range(len(row)):
            squared += (row[i] - centres[k, i]) ** 2
            if squared > omega * omega:
                break
        if squared <= omega * omega and ledger[k, _BORN] <= arrival:
            holders[found] = k
            found += 1
    for k in holders[:found]:
        ledger[k, _COUNT] += sign / found
        ledger[k, _MEMBERS] += sign
        for i in range(len(row)):
            ledger[k, _MOVED] += sign * abs(row[i] - centres[k, i]) / found
    return found


@kernel
def _cover(
    rows: Matrix,
    leaving: Matrix,
    seen: int,
    window: int,
    omega: float,
    centres: Matrix,
    ledger: Matrix,
    size: int,
) -> int:
    """Take in ``rows``, the last of which each push one of ``leaving`` out; returns the size."""
    for r in range(len(rows)):
        arrival = seen + r
        out = r - (len(rows) - len(leaving))
        if out >= 0:
            _share(leaving[out], arrival - window, -1.0, omega, centres, ledger, size)
            for k in range(size - 1, -1, -1):
                if ledger[k, _MEMBERS] == 0:
                    size -= 1
                    for i in range(centres.shape[1]):
                        centres[k, i] = centres[size, i]
                    for i in range(ledger.shape[1]):
                        ledger[k, i] = ledger[size, i]
        if _share(rows[r], arrival, 1.0, omega, centres, ledger, size) == 0:
            for i in range(centres.shape[1]):
                centres[size, i] = rows[r, i]
            ledger[size, _COUNT] = ledger[size, _MEMBERS] = 1.0
            ledger[size, _MOVED] = 0.0
            ledger[size, _BORN] = arrival
            size += 1
    return size
