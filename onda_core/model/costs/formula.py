"""A cost in words."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import field_validator
from scipy import sparse

from onda_core.errors import SpecError
from onda_core.model.costs.base import Cost, CostTable, known_width
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.costs.terms import Terms
from onda_core.model.formula.expansion import Allowance, expand
from onda_core.model.formula.syntax import parse
from onda_core.model.formula.vocabulary import ONE, Vocabulary

_KEY = "cost.formula"


class Formula(NamedTuple):
    """A cost in words, which must be a sum of maxima of straight pieces.

    Parameters
    ----------
    formula : str
        Numbers, ``+ - * /``, brackets, ``max``, ``min``, ``abs``, ``pos``, ``sum``, and the names
        of columns, entries and constants. ``x`` is the whole decision, and ``sample`` the whole
        sample. See docs/spec.md.
    dimension : int, optional
        The width of a sample, unless ``columns`` give it.

    Examples
    --------
    >>> from onda_core import Assimilator, Formula
    >>> onda = Assimilator(Formula("abs(x - load)"), columns=["load"])
    >>> onda.add([[1], [2], [9]])
    >>> onda.solve().decision.round(6).tolist()
    [2.0]
    """

    formula: str
    dimension: int | None = None
    """The width of a sample, unless ``columns`` give it."""

    def build(self, words: Vocabulary, allowance: Allowance | None = None) -> Terms:
        terms = terms_in(_KEY, self.formula, words, allowance or Allowance())
        if (terms.entries.variable == ONE).all():
            raise SpecError(f"{_KEY} does not depend on the decision; that is x, or decision.names")
        terms.lowered = _as_newsvendor(terms) or _as_one_maximum(terms)
        terms.rarest_share = terms.lowered.rarest_share if terms.lowered else 1.0
        return terms


class FormulaTable(CostTable):
    kind: Literal["formula"]
    formula: str

    title = "A formula"
    is_piecewise = True

    @field_validator("formula")
    @classmethod
    def _is_readable(cls, text: str) -> str:
        parse(_KEY, text)
        return text

    def build(self, dimension: int | None) -> Formula:  # type: ignore[override]
        return Formula(self.formula, known_width(dimension))


def newsvendor_in(cost: Cost) -> Newsvendor | None:
    """Return the cost as a newsvendor if it is one, whether it is built in or a formula."""
    plainest = cost.lowered if isinstance(cost, Terms) else cost
    return plainest if isinstance(plainest, Newsvendor) else None


def terms_in(key: str, formula: str, words: Vocabulary, allowance: Allowance) -> Terms:
    """Read the formula of the spec's ``key`` as a sum of maxima."""
    pieces = expand(key, parse(key, formula), words, allowance)
    return Terms.of(pieces, words.dimension, words.decision_size)


def _as_one_maximum(terms: Terms) -> PiecewiseCost | None:
    """Return the sum as one maximum, if it has no more than one."""
    if terms.count > 2:
        return None
    (piece, column, variable, value), m = terms.merged.entries, terms.dimension
    pieces, size = max(1, len(terms.term_of) - 1), terms.decision_size
    places = (piece - (terms.count - 1)) * (m + 1) + column % (m + 1), variable % (size + 1)
    both = sparse.csr_array((value, places), (pieces * (m + 1), size + 1))
    return PiecewiseCost(both[:, :size], both[:, [size]].toarray().reshape(pieces, m + 1), m)


def _as_newsvendor(terms: Terms) -> Newsvendor | None:
    """Return the sum as a newsvendor, if it is one.

    Each piece must then be a multiple of some item's ξ - x, and the affine part a sum of such.
    """
    (piece, column, variable, value), m = terms.entries, terms.dimension
    has_products_or_constants = ((column == ONE) == (variable == ONE)).any()
    if m != terms.decision_size or not terms.separable or has_products_or_constants:
        return None
    by_item = sparse.coo_array((value, (piece, np.maximum(column, variable))))
    by_item.sum_duplicates()
    shortage, holding = terms.far_slopes(terms.coefficients(np.zeros(m)).slopes)
    are_prices = min(shortage.min(), holding.min()) >= 0 and (shortage + holding).all()
    if by_item.data.any() or not are_prices:
        return None
    return Newsvendor(m, holding=holding, shortage=shortage)
