"""The [[limit]] tables, and the worst case of what they limit."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from onda_core.arrays import Matrix, Vector
from onda_core.errors import SpecError
from onda_core.model.ball import Ball
from onda_core.model.costs.formula import terms_in
from onda_core.model.costs.terms import Terms
from onda_core.model.formula.expansion import Allowance
from onda_core.model.formula.syntax import parse
from onda_core.model.formula.vocabulary import Vocabulary
from onda_core.model.metric import Metric
from onda_core.table import Number, Probability, Table

MOST_LIMITS = 16


class Limit(Table):
    """A bound on a formula's mean or CVaR, which holds for every distribution in the ball.

    Parameters
    ----------
    formula : str
        What is limited, written as for ``Formula``.
    at_most : float
        The bound.
    tail : float, optional
        If given, the formula's CVaR over this share of worst cases is limited instead of its mean.
    name : str, optional
        The limit's name in certificates and messages.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, Limit, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> waste = Limit(formula="pos(x - sample)", at_most=2)
    >>> onda = Assimilator(cost, limit=[waste], radius=FixedRadius(value=0))
    >>> onda.add([[10], [30]])
    >>> onda.solve().decision.round(6).tolist()
    [14.0]
    """

    formula: str
    at_most: Number
    tail: Annotated[Probability, Field(ge=1e-9)] | None = None
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None

    @field_validator("formula")
    @classmethod
    def _is_readable(cls, text: str) -> str:
        parse("limit.formula", text)
        return text


class Assessed(NamedTuple):
    """A risk at one decision."""

    bound: float
    empirical: float
    threshold: float = 0.0
    """The threshold τ of a CVaR, beyond which its tail begins."""
    excess: float = 0.0
    """How far the bound lies above the limit; 0 if that is only rounding."""
    price: float | None = None
    """How much the certificate would fall for one more unit of the limit."""


class Risk(NamedTuple):
    """The mean of g, or its CVaR: the least of τ + E(g - τ)⁺/tail over τ."""

    terms: Terms
    tail: float | None = None
    at_most: float = np.inf
    name: str = "the cost"

    def slope(self, x: Vector, metric: Metric) -> float:
        """Return what one unit of radius adds to the risk, where no support is in the way."""
        return self.terms.lipschitz(x, metric) / (self.tail or 1.0)

    def scores(self, values: Vector, threshold: float) -> Vector:
        """Turn g on each sample into numbers whose mean is this risk."""
        return threshold + np.maximum(values - threshold, 0) / self.tail if self.tail else values

    def scores_on(self, x: Vector, samples: Matrix, threshold: float) -> Vector:
        """Return the ``scores`` of the decision x on these samples."""
        return self.scores(self.terms.value(x, samples), threshold)

    def threshold(self, values: Vector, ball: Ball) -> float:
        """Return the best τ for these values of g on the atoms; 0 for a mean."""
        if not self.tail:
            return 0.0
        if ball.total == len(values):  # every atom is one sample
            rank = len(values) - 1 - int(self.tail * len(values))
            return float(np.partition(values, rank)[rank])
        order = np.argsort(-values)
        beyond = int(np.searchsorted(ball.weights[order].cumsum(), self.tail))
        return float(values[order[min(beyond, len(values) - 1)]])

    def weights(self, values: Vector, threshold: float, ball: Ball) -> Vector:
        """Return the weights, which sum to 1, under which the mean of g is this risk."""
        if not self.tail:
            return ball.weights
        above = ball.weights * (values > threshold)
        at = ball.weights * (values == threshold)
        share_at = max(0.0, self.tail - above.sum()) / at.sum() if at.any() else 0.0
        return (above + share_at * at) / self.tail

    def against_limit(self, assessed: Assessed, x: Vector, spread: Vector) -> Assessed:
        """Fill in the excess over the limit. An excess that is only rounding is taken off."""
        excess = assessed.bound - self.at_most
        if excess <= 0:
            return assessed
        if excess <= 1e-10 * self.terms.magnitudes(x, spread).sum():
            empirical = min(assessed.empirical, self.at_most)
            return assessed._replace(bound=self.at_most, empirical=empirical)
        return assessed._replace(excess=excess)


def risks_of(limits: Sequence[Limit], words: Vocabulary, allowance: Allowance) -> tuple[Risk, ...]:
    """Read each limit's formula, and give it a name if it has none."""
    if len(limits) > MOST_LIMITS:
        raise SpecError(f"there are {len(limits)} limits, and there may be {MOST_LIMITS}")
    risks: dict[str, Risk] = {}
    for k, limit in enumerate(limits):
        name = limit.name or f"limit {k + 1}"
        if name in risks:
            raise SpecError(f"two limits have the name {name!r}")
        terms = terms_in(f"limit[{k}].formula", limit.formula, words, allowance)
        risks[name] = Risk(terms, limit.tail, limit.at_most, name)
    return tuple(risks.values())
