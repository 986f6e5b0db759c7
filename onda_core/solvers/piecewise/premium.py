"""The rows that hold a price λ above a risk's steepest slope, where that slope depends on x.

A radius ε then adds the *premium* λε to the risk. ``Terms.lipschitz`` gives the same λ for one x.
"""

import numpy as np

from onda_core.arrays import Indices, Vector
from onda_core.model.blocks import Blocks
from onda_core.model.costs.terms import Terms
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.metric import Metric


class Premium:
    """One risk's price and its rows, which it adds to a model.

    Each row is at most 0, unless it is among the ``cones``.
    """

    def __init__(self, model: Blocks, terms: Terms, metric: Metric, units: Vector) -> None:
        """``units`` are those of the model's first columns, of which the last is fixed at 1."""
        self._model, self._units = model, units
        self.price = int(model.columns())
        self.cones: list[Indices] = []
        """The rows of each second-order cone. The first is at least the 2-norm of the others."""

        terms = terms if metric.order == 1 else terms.merged
        if metric.mixing is None:
            entries = terms.entries
            scaled = entries.value * np.append(metric.scale, 1.0)[entries.column]
            self._terms = terms.with_entries(entries._replace(value=scaled))
        else:
            self._terms = terms.in_basis(metric.basis, np.zeros(terms.dimension))
        _, column, variable, value = self._terms.entries
        self.unit = float(np.abs(value * units[variable])[column != ONE].max(initial=0.0)) or 1.0
        """The size of the price."""
        if metric.order == 1:
            self._by_column()
        else:
            self._by_term(metric.order)

    def _put_slopes(self, rows: Indices, sign: float) -> None:
        """Add each slope, times ``sign``, to its own one of the ``rows``."""
        terms, units = self._terms, self._units
        is_slope = terms.entries.column != ONE
        _, _, variable, value = terms.entries.where(is_slope)
        values = sign * value * units[variable] / self.unit
        self._model.put(rows[terms.place_of[is_slope]], variable % len(units), values)

    def _by_column(self) -> None:
        """Under the 1-norm, hold λ ≥ Σₜ yₜᵢ for each column i and side, where yₜᵢ ≥ ±αₜⱼᵢ.

        In a column that only one term has, λ itself stands for y.
        """
        model, terms = self._model, self._terms
        is_shared = np.bincount(terms.use_column)[terms.use_column] > 1
        shared_columns, sum_of = np.unique(terms.use_column[is_shared], return_inverse=True)
        for sign in (1.0, -1.0):
            highest = np.full(len(is_shared), self.price)
            highest[is_shared] = model.columns(int(is_shared.sum()))
            above_the_slopes = model.rows(len(terms.use_of))
            self._put_slopes(above_the_slopes, sign)
            model.put(above_the_slopes, highest[terms.use_of], -1.0)

            at_least_zero = highest[is_shared & (terms.use_floor == 0)]
            model.put(model.rows(len(at_least_zero)), at_least_zero, -1.0)
            sums = model.rows(len(shared_columns))
            model.put(sums[sum_of], highest[is_shared], 1.0)
            model.put(sums, self.price, -1.0)

    def _by_term(self, order: float) -> None:
        """Under another norm, hold λ ≥ Σₜ yₜ, where yₜ ≥ ‖αₜⱼ‖* for each piece."""
        model, terms = self._model, self._terms
        steepest, total = model.columns(terms.count), model.rows()
        model.put(total, steepest, 1.0)
        model.put(total, self.price, -1.0)
        heads, slopes = model.rows(len(terms.term_of)), model.rows(len(terms.slope_piece))
        self._put_slopes(slopes, 1.0)
        if order == 2:
            by_piece = np.split(slopes, np.searchsorted(terms.slope_piece, range(1, len(heads))))
            pairs = zip(heads, by_piece, strict=True)
            self.cones = [np.append(head, own) for head, own in pairs if len(own)]
            is_cone = np.isin(heads, heads[terms.slope_piece])
            model.put(heads, steepest[terms.term_of], np.where(is_cone, 1.0, -1.0))
            return

        # The dual of the ∞-norm is the sum of the slopes' sizes.
        sizes, opposite = model.columns(len(slopes)), model.rows(len(slopes))
        self._put_slopes(opposite, -1.0)
        model.put(np.array([slopes, opposite]), sizes, -1.0)
        model.put(heads[terms.slope_piece], sizes, 1.0)
        model.put(heads, steepest[terms.term_of], -1.0)
