"""The Wasserstein ball, and the box that its distributions live in."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector, chunks
from onda_core.model.metric import Metric
from onda_core.names import Names
from onda_core.table import Limit, Table, box


@dataclass(frozen=True)
class Box:
    """A lower and an upper bound for each column. An open side is infinite."""

    lower: Vector
    upper: Vector

    @cached_property
    def is_everything(self) -> bool:
        return bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    def clip(self, points: Matrix) -> Matrix:
        return points if self.is_everything else np.clip(points, self.lower, self.upper)


class Support(Table):
    """The box that samples stay in. A sample outside it is refused.

    Under the transport ``l1`` the worst case stays inside it too, which can lower the certificate.

    Parameters
    ----------
    lower, upper : float, list or dict, optional
        The bounds: for all columns, for each, or by name. An omitted one is open.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, Newsvendor, Support
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> box = Support(lower=0, upper=40)
    >>> onda = Assimilator(cost, support=box, radius=FixedRadius(value=1000))
    >>> onda.add([20])
    >>> round(onda.solve().certificate, 6)  # an order of 30 costs this at either bound
    30.0
    """

    lower: Limit = None
    upper: Limit = None

    def build(self, dimension: int, names: Names = None) -> Box:
        return Box(*box("support", self.lower, self.upper, dimension, names))


class Changes(NamedTuple):
    """Single samples that have entered the atoms, each in one of the ``slots``.

    Once the window is full, a sample pushes another out. So the rows of ``removed`` belong to the
    last of the slots, in their order.
    """

    slots: Indices
    removed: Matrix


class Journal:
    """Lets a solver catch up with a ball's atoms without reading them all.

    This base class is for atoms that never change. Those of a stream have a subclass.
    """

    has_changes = False
    """Whether later balls will share this journal."""

    @cached_property
    def memo(self) -> dict[type, Any]:
        """What solvers have worked out from the atoms, and share with one another."""
        return {}

    @cached_property
    def _token(self) -> object:
        """What a mark refers to. Were that the journal, a mark in the memo would make a cycle."""
        return object()

    def mark(self) -> object:
        """Return a mark of the atoms as they are now, to be passed to ``since`` later."""
        return self._token

    def since(self, mark: object) -> Changes | None:
        """Return the changes since that mark, or None if they are not known."""
        return Changes(np.zeros(0, np.int64), np.zeros((0, 0))) if mark is self._token else None


class Ball:
    """Distributions on ``support`` within ``radius`` (ε) of weighted atoms.

    ``counts`` (θ) is the number of samples that each of ``points`` stands for. ``total`` is their
    sum, which a caller may give to save adding them up. The default ``metric`` is the plain 1-norm.
    """

    limit_radii: tuple[float, ...] = ()
    """A radius for each [[limit]] of the problem, if they do not share the cost's."""

    def __init__(
        self,
        points: Matrix,
        counts: Vector,
        radius: float,
        support: Box,
        metric: Metric | None = None,
        journal: Journal | None = None,
        total: float | None = None,
    ) -> None:
        self.points = points
        self.counts = counts
        self.total = total or float(counts.sum())
        self.radius = radius
        self.support = support
        self.metric = metric or Metric(1.0, np.ones(len(support.lower)))
        self.journal = journal or Journal()

    @cached_property
    def weights(self) -> Vector:
        return self.counts / self.total

    def with_radius(self, radius: float, limit_radii: tuple[float, ...] = ()) -> "Ball":
        """Return a ball with other radii, which shares this one's atoms."""
        ball = copy(self)
        ball.radius, ball.limit_radii = radius, limit_radii
        return ball

    def spread(self) -> Vector:
        """Return how large each column can be: its mean size, plus how far the radius moves it.

        Solvers take their units from this, so it is never 0.
        """
        reach = self.radius * self.metric.scale
        sizes: Vector = np.minimum(reach, self.support.upper - self.support.lower)
        for part in chunks(*self.points.shape):
            sizes += self.weights[part] @ np.abs(self.points[part])
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)
