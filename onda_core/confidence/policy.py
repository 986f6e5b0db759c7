"""What every kind of radius provides."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar, NamedTuple

from onda_core.arrays import Cube, Matrix, State, Vector
from onda_core.certificate import Guarantee
from onda_core.confidence.schedules import Confidence, ConstantConfidence
from onda_core.model.ball import Ball
from onda_core.model.metric import Metric
from onda_core.model.prediction import Prediction
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds
from onda_core.table import Table


class Claim(NamedTuple):
    """A radius, and what the confidence that goes with it rests on."""

    radius: float
    guarantee: Guarantee
    message: str | None = None
    """Why a policy that means to claim a confidence does not."""
    log_beta: float = 0.0
    assumption: str | None = None
    tried: tuple[float, ...] = ()
    """The certificates of smaller radii that fell short."""
    limit_radii: tuple[float, ...] = ()
    """Where the limits have their own."""


class Policy(ABC):
    """The radius along one stream. One that is a formula in n needs only ``claim``."""

    @abstractmethod
    def claim(self, n: int, log_beta: float, metric: Metric) -> Claim: ...

    def add(self, rows: Matrix, forecasts: Cube | None, largest: Matrix | None = None) -> None:  # noqa: B027
        """Take in samples; or errors, with their forecasts and the ``largest`` after each."""

    def rescaling(self, prediction: Prediction) -> float:
        """What the claim's radius is to be multiplied by, under this forecast."""
        return 1.0

    @property
    def needs_refit(self) -> bool:
        return False

    def refit(self) -> Generator[None, None, Vector]:
        """The work that ``needs_refit`` announces, in steps. Returns a decision to start from."""
        raise NotImplementedError

    def widen(self, ball: Ball, bounds: Bounds, log_beta: float, held_out: bool) -> float | None:
        """A larger radius, if the claim does not hold for the decision that it led to."""
        return None

    def state(self) -> State:
        return {}

    def load(self, state: State) -> None:  # noqa: B027
        pass


class Radius(Table):
    """The base of each kind of [radius] table."""

    default_confidence: ClassVar[Confidence] = ConstantConfidence()

    @abstractmethod
    def build(self, problem: Problem, confidence: Confidence, window: int | None) -> Policy: ...
