"""A bad distribution for a sum of maxima. Under the 1-norm and without walls it is the worst."""

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import Terms
from onda_core.model.metric import Metric
from onda_core.solvers.distribution import Page

_SLIVER = 1e-7
"""The share of an atom that is sent far away when the supremum is only approached."""


class Shifted:
    """The whole radius goes one way: shared by the atoms that gain most, or on a sliver of one."""

    def __init__(self, terms: Terms, x: Vector, ball: Ball) -> None:
        origins, weights = ball.points, ball.weights
        shift = ball.radius * _direction(terms, x, ball.metric)
        self._page = Page(origins, weights, origins)
        if not shift.any():
            return
        gains = terms.value(x, ball.support.clip(origins + shift)) - terms.value(x, origins)
        movers, first = gains >= gains.max() - 1e-9 * abs(gains.max()), int(gains.argmax())
        moved = origins + np.outer(movers, shift / weights[movers].sum())
        sliver = _SLIVER * weights[first]
        split = np.append(weights - sliver * (np.arange(len(weights)) == first), sliver)
        far, both = origins[first] + shift / sliver, np.vstack([origins, origins[first]])
        pages = [
            self._page,
            Page(moved, weights, origins),
            Page(np.vstack([origins, far]), split, both),
        ]
        pages = [page._replace(atoms=ball.support.clip(page.atoms)) for page in pages]
        costs = np.array([page.weights @ terms.value(x, page.atoms) for page in pages])
        self._page = pages[int(np.argmax(costs >= costs.max() - 1e-7 * np.ptp(costs)))]

    def __len__(self) -> int:
        return len(self._page.weights)

    def page(self, start: int, stop: int) -> Page:
        return Page(*(part[start:stop].copy() for part in self._page))


def _direction(terms: Terms, x: Vector, metric: Metric) -> Vector:
    """Of length 1, or 0."""
    if metric.order == 1:
        slopes: Matrix = terms.far_slopes(x) * metric.scale
        side, column = np.unravel_index(slopes.argmax(), slopes.shape)
        return (1 - 2 * side) * metric.scale * (np.arange(terms.dimension) == column)
    merged = terms.merged
    by_term = np.split(merged.steepness(x, metric), merged.first_piece[1:-1])
    steepest = merged.first_piece[:-1] + [own.argmax() for own in by_term]
    slope = merged.slope_matrix(x)[steepest].sum(axis=0) @ metric.basis
    along = slope / (np.linalg.norm(slope) or 1.0) if metric.order == 2 else np.sign(slope)
    return metric.basis @ along
