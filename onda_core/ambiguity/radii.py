"""Policies for the radius ε."""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from onda_core.ambiguity.ball import Box
from onda_core.certificate import Guarantee
from onda_core.costs.base import Cost
from onda_core.spec.table import NonNegative, Number, Positive, Table


class Claim(NamedTuple):
    """A radius, and what the confidence that goes with it rests on."""

    radius: float
    guarantee: Guarantee
    message: str | None = None


class FixedRadius(Table):
    """The radius as given, with no claim of confidence."""

    kind: Literal["fixed"] = "fixed"
    value: NonNegative

    def claim(self, n: int, log_beta: float, cost: Cost, support: Box) -> Claim:
        return Claim(self.value, "none")


class ConcentrationRadius(Table):
    """The paper's formula. It holds only if c₁, c₂ and a fit the unknown distribution."""

    kind: Literal["concentration"] = "concentration"
    c1: Positive = 2.0
    c2: Positive = 1.0
    a: Annotated[Number, Field(gt=1)] = 2.0

    def claim(self, n: int, log_beta: float, cost: Cost, support: Box) -> Claim:
        ratio = max(math.log(self.c1) - log_beta, 0.0) / (self.c2 * n)
        exponent = max(2, cost.dimension) if ratio <= 1 else self.a
        return Claim(ratio ** (1 / exponent), "assumed")


class BoundedRadius(Table):
    """Proved for every n and every distribution on a finite support; see docs/guarantees.md."""

    kind: Literal["bounded"] = "bounded"

    def claim(self, n: int, log_beta: float, cost: Cost, support: Box) -> Claim:
        diameter = float((support.upper - support.lower).sum())
        by_coordinate = cost.separable or cost.dimension == 1
        mean = 0.5 / math.sqrt(n) if by_coordinate else _dyadic_bound(n, cost.dimension)
        deviation = math.sqrt(-log_beta / (2 * n))
        return Claim(diameter * min(1.0, mean + deviation), "proven")


class CalibratedRadius(Table):
    """Set from the data, so that the certificate reaches an upper confidence bound."""

    kind: Literal["calibrated"] = "calibrated"


Radius = CalibratedRadius | ConcentrationRadius | BoundedRadius | FixedRadius


def _dyadic_bound(n: int, dimension: int) -> float:
    """A bound on E W₁ in a box of diameter 1, at the best depth of a dyadic partition."""
    best, moved = 1.0, 0.0
    for depth in range(1, n.bit_length() + 1):
        log2_imbalance = min(1.0, (dimension * depth - math.log2(n)) / 2)
        moved += 2.0 ** (log2_imbalance - depth - 1)
        best = min(best, 2.0**-depth + moved)
    return best
