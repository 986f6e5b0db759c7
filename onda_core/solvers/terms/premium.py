"""Rows that hold a variable λ above a risk's Lipschitz constant. See ``Terms.lipschitz``."""

import numpy as np

from onda_core.arrays import Indices, Vector
from onda_core.model.blocks import Blocks
from onda_core.model.costs.terms import Terms
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.metric import Metric


class Premium:
    """Each of its rows is at most 0, unless it is among the ``cones``."""

    def __init__(self, model: Blocks, terms: Terms, metric: Metric, units: Vector) -> None:
        """``units`` are those of the model's first columns, of which the last is 1."""
        self._model, self._units = model, units
        self.price, self.cones = int(model.columns()), list[Indices]()
        if metric.order != 1:
            terms = terms.merged
        self._terms = terms = terms.in_basis(metric.basis, np.zeros(terms.dimension))
        _, column, variable, value = terms.entries
        self.unit = float(np.abs(value * units[variable])[column != ONE].max(initial=0.0)) or 1.0
        if metric.order == 1:
            self._by_column()
        else:
            self._by_term(metric.order)

    def _put_slopes(self, rows: Indices, sign: float) -> None:
        """``rows`` has one for each slope."""
        terms, units = self._terms, self._units
        is_slope = terms.entries.column != ONE
        _, _, variable, value = terms.entries.where(is_slope)
        values = sign * value * units[variable] / self.unit
        self._model.put(rows[terms.place_of[is_slope]], variable % len(units), values)

    def _by_column(self) -> None:
        """λ ≥ Σₜ yₜᵢ, where yₜᵢ ≥ ±αₜⱼᵢ for each piece."""
        model, terms = self._model, self._terms
        for sign in (1.0, -1.0):
            highest, above = model.columns(len(terms.pair_column)), model.rows(len(terms.pair_of))
            self._put_slopes(above, sign)
            model.put(above, highest[terms.pair_of], -1.0)
            floored = highest[terms.pair_floor == 0]
            model.put(model.rows(len(floored)), floored, -1.0)
            sums = model.rows(terms.dimension)
            model.put(sums[terms.pair_column], highest, 1.0)
            model.put(sums, self.price, -1.0)

    def _by_term(self, order: float) -> None:
        """λ ≥ Σₜ yₜ, where yₜ ≥ ‖αₜⱼ‖* for each piece."""
        model, terms = self._model, self._terms
        steepest, total = model.columns(terms.count), model.rows()
        model.put(total, steepest, 1.0)
        model.put(total, self.price, -1.0)
        heads, slopes = model.rows(len(terms.term_of)), model.rows(len(terms.slope_piece))
        self._put_slopes(slopes, 1.0)
        if order == 2:
            by_piece = np.split(slopes, np.searchsorted(terms.slope_piece, range(1, len(heads))))
            self.cones = [
                np.append(h, own) for h, own in zip(heads, by_piece, strict=True) if len(own)
            ]
            is_cone = np.isin(heads, heads[terms.slope_piece])
            model.put(heads, steepest[terms.term_of], np.where(is_cone, 1.0, -1.0))
            return
        sizes, opposite = model.columns(len(slopes)), model.rows(len(slopes))
        self._put_slopes(opposite, -1.0)
        model.put(np.array([slopes, opposite]), sizes, -1.0)
        model.put(heads[terms.slope_piece], sizes, 1.0)
        model.put(heads, steepest[terms.term_of], -1.0)
