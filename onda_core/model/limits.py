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
    """The worst-case mean of the formula, or its CVaR over a ``tail``, is ``at_most`` this."""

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
    """τ, of a CVaR."""
    excess: float = 0.0
    """Of the bound over the limit; 0 if that is only rounding."""
    price: float | None = None


class Risk(NamedTuple):
    """The mean of g, or its CVaR: the least of τ + E(g - τ)⁺/tail over τ."""

    terms: Terms
    tail: float | None = None
    at_most: float = np.inf
    name: str = "the cost"

    def slope(self, x: Vector, metric: Metric) -> float:
        """What one unit of radius adds to it."""
        return self.terms.lipschitz(x, metric) / (self.tail or 1.0)

    def scores(self, values: Vector, threshold: float) -> Vector:
        """From g on each sample, what has this risk as its mean."""
        return threshold + np.maximum(values - threshold, 0) / self.tail if self.tail else values

    def scores_on(self, x: Vector, samples: Matrix, threshold: float) -> Vector:
        return self.scores(self.terms.value(x, samples), threshold)

    def threshold(self, values: Vector, ball: Ball) -> float:
        if not self.tail:
            return 0.0
        if ball.total == len(values):  # every atom is one sample
            rank = len(values) - 1 - int(self.tail * len(values))
            return float(np.partition(values, rank)[rank])
        order = np.argsort(-values)
        beyond = int(np.searchsorted(ball.weights[order].cumsum(), self.tail))
        return float(values[order[min(beyond, len(values) - 1)]])

    def assess(
        self, x: Vector, values: Vector, ball: Ball, radius: float, spread: Vector
    ) -> Assessed:
        """The walls are left out, which can only raise the bound."""
        threshold = self.threshold(values, ball)
        empirical = float(ball.weights @ self.scores(values, threshold))
        bound = empirical + (radius * self.slope(x, ball.metric) if radius else 0.0)
        excess = bound - self.at_most
        if 0 < excess <= 1e-10 * self.terms.magnitudes(x, spread).sum():
            return Assessed(self.at_most, min(empirical, self.at_most), threshold)
        return Assessed(bound, empirical, threshold, 0.0 if excess <= 0 else excess)


def risks_of(limits: Sequence[Limit], words: Vocabulary, allowance: Allowance) -> tuple[Risk, ...]:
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
