"""The radii ε that are formulas in n and β."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from onda_core.confidence.policy import Claim, Policy, Radius
from onda_core.confidence.schedules import Confidence, PaperConfidence
from onda_core.errors import SpecError
from onda_core.model.metric import Metric
from onda_core.model.problem import Problem
from onda_core.table import NonNegative, Number, Positive


class FormulaRadius(Radius):
    @abstractmethod
    def claim(self, n: int, log_beta: float, problem: Problem, metric: Metric) -> Claim: ...

    def build(self, problem: Problem, confidence: Confidence, window: int | None) -> Policy:
        return _Formula(self, problem)


class _Formula(Policy):
    def __init__(self, radius: FormulaRadius, problem: Problem) -> None:
        self._radius, self._problem = radius, problem

    def claim(self, n: int, log_beta: float, metric: Metric) -> Claim:
        return self._radius.claim(n, log_beta, self._problem, metric)


class FixedRadius(FormulaRadius):
    """A radius of your own, with no claim of confidence.

    Parameters
    ----------
    value : float
        The radius, in the units of the transport. With 0, the cost is the plain sample average.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, radius=FixedRadius(value=2))
    >>> onda.add([10])
    >>> round(onda.solve().certificate, 6)  # the radius times the steepest slope
    6.0
    """

    kind: Literal["fixed"] = "fixed"
    value: NonNegative

    def claim(self, n: int, log_beta: float, problem: Problem, metric: Metric) -> Claim:
        return Claim(self.value, "none")


class ConcentrationRadius(FormulaRadius):
    """The paper's formula for the radius, which holds only if its constants fit the distribution.

    Parameters
    ----------
    c1, c2 : float
        The factor and the rate of the concentration inequality.
    a : float
        The exponent of the distribution's tail, above 1.

    Examples
    --------
    >>> from onda_core import Assimilator, ConcentrationRadius, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, radius=ConcentrationRadius(c1=2, c2=1))
    >>> onda.add([[10], [20], [30]])
    >>> onda.solve().guarantee
    'assumed'
    """

    kind: Literal["concentration"] = "concentration"
    c1: Positive = 2.0
    c2: Positive = 1.0
    a: Annotated[Number, Field(gt=1)] = 2.0
    default_confidence: ClassVar[Confidence] = PaperConfidence()

    def claim(self, n: int, log_beta: float, problem: Problem, metric: Metric) -> Claim:
        ratio = max(math.log(self.c1) - log_beta, 0.0) / (self.c2 * n)
        exponent = max(2, problem.cost.dimension) if ratio <= 1 else self.a
        # Its theorem is about the 1-norm, and this ball holds that one.
        return Claim(ratio ** (1 / exponent) * metric.longest_axis, "assumed")


class BoundedRadius(FormulaRadius):
    """A radius that is proved for every n and every distribution inside a finite ``Support``.

    It takes no arguments, and is cautious; see docs/guarantees.md.

    Examples
    --------
    >>> from onda_core import Assimilator, BoundedRadius, Newsvendor, Support
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, radius=BoundedRadius(), support=Support(lower=0, upper=40))
    >>> onda.add([[10], [20], [30]])
    >>> onda.solve().guarantee
    'proven'
    """

    kind: Literal["bounded"] = "bounded"

    def build(self, problem: Problem, confidence: Confidence, window: int | None) -> Policy:
        if not np.isfinite(problem.support.upper - problem.support.lower).all():
            raise SpecError(
                'radius.kind = "bounded" needs a finite support.lower and support.upper'
            )
        return super().build(problem, confidence, window)

    def claim(self, n: int, log_beta: float, problem: Problem, metric: Metric) -> Claim:
        cost, support = problem.cost, problem.support
        # The proof holds for a 1-norm with any weights that do not depend on the samples.
        lengths = metric.axis_lengths if problem.metric else metric.longest_axis
        diameter = float(((support.upper - support.lower) * lengths).sum())
        by_coordinate = (cost.separable and not problem.has_uncertain_limits) or cost.dimension == 1
        mean = 0.5 / math.sqrt(n) if by_coordinate else _dyadic_bound(n, cost.dimension)
        deviation = math.sqrt(-log_beta / (2 * n))
        return Claim(diameter * min(1.0, mean + deviation), "proven")


def _dyadic_bound(n: int, dimension: int) -> float:
    """A bound on E W₁ in a box of diameter 1, at the best depth of a dyadic partition."""
    best, moved = 1.0, 0.0
    for depth in range(1, n.bit_length() + 1):
        log2_imbalance = min(1.0, (dimension * depth - math.log2(n)) / 2)
        moved += 2.0 ** (log2_imbalance - depth - 1)
        best = min(best, 2.0**-depth + moved)
    return best
