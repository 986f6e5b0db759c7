"""Schedules for βₙ. They work with log βₙ, because βₙ itself underflows on long streams."""

import math
import sys
from abc import abstractmethod
from typing import Literal

from onda_core.table import Probability, Table


class Confidence(Table):
    @abstractmethod
    def log_beta(self, n: int, n_used: int) -> float: ...


class ConstantConfidence(Confidence):
    """A confidence that is the same for each certificate, taken alone.

    Parameters
    ----------
    level : float
        The chance that a certificate holds.

    Examples
    --------
    >>> from onda_core import Assimilator, ConstantConfidence, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, confidence=ConstantConfidence(level=0.9))
    >>> onda.add([[day % 7] for day in range(100)])
    >>> onda.solve().confidence
    0.9
    """

    kind: Literal["constant"] = "constant"
    level: Probability = 0.95

    def log_beta(self, n: int, n_used: int) -> float:
        return math.log1p(-self.level)


class PaperConfidence(Confidence):
    """The paper's rising confidence: a certificate fails with the chance βₙ = 0.95·exp(1 - √n).

    It takes no arguments, and n counts the samples in use.

    Examples
    --------
    >>> from onda_core import Assimilator, ConcentrationRadius, Newsvendor, PaperConfidence
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, radius=ConcentrationRadius(), confidence=PaperConfidence())
    >>> onda.add([[10]] * 9)
    >>> round(onda.solve().beta, 3)
    0.129
    """

    kind: Literal["paper"] = "paper"

    def log_beta(self, n: int, n_used: int) -> float:
        return math.log(0.95) + 1 - math.sqrt(n_used)


class AnytimeConfidence(Confidence):
    """A confidence for all certificates at once.

    The nth may fail with the chance βₙ = (1 - level)/(n(n + 1)), and these sum to 1 - level.

    Parameters
    ----------
    level : float
        The chance that every certificate of the stream holds.

    Examples
    --------
    >>> from onda_core import AnytimeConfidence, Assimilator, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, confidence=AnytimeConfidence(level=0.9))
    >>> onda.add([[day % 7] for day in range(400)])
    >>> round(onda.solve().beta * 400 * 401, 6)
    0.1
    """

    kind: Literal["anytime"] = "anytime"
    level: Probability = 0.95

    def log_beta(self, n: int, n_used: int) -> float:
        return math.log1p(-self.level) - math.log(n) - math.log(n + 1)


def confidence_and_beta(log_beta: float) -> tuple[float, float]:
    """1 - β and β, neither rounded to exactly 0 or 1."""
    smallest, largest = sys.float_info.min, math.nextafter(1.0, 0.0)
    beta = math.exp(log_beta)
    return min(max(1 - beta, smallest), largest), min(max(beta, smallest), largest)
