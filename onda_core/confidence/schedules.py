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
    """Each certificate, taken alone, holds with probability ``level``."""

    kind: Literal["constant"] = "constant"
    level: Probability = 0.95

    def log_beta(self, n: int, n_used: int) -> float:
        return math.log1p(-self.level)


class PaperConfidence(Confidence):
    """βₙ = 0.95·exp(1 - √n), counting the samples in use."""

    kind: Literal["paper"] = "paper"

    def log_beta(self, n: int, n_used: int) -> float:
        return math.log(0.95) + 1 - math.sqrt(n_used)


class AnytimeConfidence(Confidence):
    """βₙ = (1 - level)/(n(n + 1)) sums to 1 - level, so all certificates hold at once."""

    kind: Literal["anytime"] = "anytime"
    level: Probability = 0.95

    def log_beta(self, n: int, n_used: int) -> float:
        return math.log1p(-self.level) - math.log(n) - math.log(n + 1)


def confidence_and_beta(log_beta: float) -> tuple[float, float]:
    """1 - β and β, neither rounded to exactly 0 or 1."""
    smallest, largest = sys.float_info.min, math.nextafter(1.0, 0.0)
    beta = math.exp(log_beta)
    return min(max(1 - beta, smallest), largest), min(max(beta, smallest), largest)
