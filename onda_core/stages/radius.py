"""The radius ε, and the confidence 1 - βₙ that goes with it."""

from collections.abc import Generator
from typing import cast

from onda_core.arrays import State, Vector, nest, unnest
from onda_core.atoms.anchors import FEWEST_SAMPLES
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.joint import JointCalibration
from onda_core.confidence.orders import OrderCalibration
from onda_core.confidence.policy import Claim, Radius
from onda_core.confidence.radii import FixedRadius
from onda_core.confidence.schedules import Confidence
from onda_core.forecast.sold_out import ASSUMED, CAUTION
from onda_core.inventory.shelves import Shelves
from onda_core.model.ball import Ball
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.metric import Metric
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds
from onda_core.stages.atoms import AtomStage
from onda_core.stages.forecast import ForecastStage, Observations
from onda_core.stages.net_demand import NetDemandStage

CALIBRATING = Claim(0.0, "none", "no confidence is claimed: the radius is being calibrated")
_NOT_REACHED = "no confidence is claimed: no radius reached the confidence bound"
_MOST_TRIES = 8


class RadiusStage:
    def __init__(
        self, problem: Problem, radius: Radius, confidence: Confidence | None, window: int | None,
        shelves: Shelves | None = None,
    ) -> None:  # fmt: skip
        self._problem = problem
        self._confidence = confidence or radius.default_confidence
        self._of_orders = None
        if shelves and isinstance(radius, CalibratedRadius):
            cost, radius = cast(Newsvendor, problem.cost), FixedRadius(value=0.0)
            self._of_orders = OrderCalibration(cost, shelves.longest + 1, window)
        is_joint = problem.limits and isinstance(radius, CalibratedRadius)
        self.joint = JointCalibration(problem, self._confidence, window) if is_joint else None
        self._policy = self.joint or radius.build(problem, self._confidence, window)

    @property
    def fewest_paths(self) -> int:
        """That an order's first confidence needs."""
        log_beta = self._confidence.log_beta(FEWEST_SAMPLES, FEWEST_SAMPLES)
        return self._of_orders.paths_needed(log_beta) if self._of_orders else FEWEST_SAMPLES

    def add(self, observed: Observations) -> None:
        self._policy.add(*observed)

    @property
    def needs_refit(self) -> bool:
        return self._policy.needs_refit

    def refit(self) -> Generator[None, None, Vector]:
        """In steps. Returns a decision that is worth starting from."""
        return self._policy.refit()

    def claim(
        self, atoms: AtomStage | NetDemandStage, forecast: ForecastStage, hidden_cost: float,
        x: Vector,
    ) -> Claim:  # fmt: skip
        """``x`` counts only for an order, which is chosen before its radius."""
        log_beta = self._confidence.log_beta(atoms.n, atoms.n_used)
        if self._of_orders and isinstance(atoms, NetDemandStage):
            claim = self._of_orders.claim(x, atoms.ball(0.0, None), log_beta, atoms.own_share)
        elif self.joint:
            claim = self.joint.claim_on(atoms.ball(0.0, forecast.centre), log_beta)
        else:
            claim = self._policy.claim(atoms.n_used, log_beta, atoms.metric)
        radius, guarantee = claim.radius, claim.guarantee
        if centre := forecast.centre:
            radius *= self._policy.rescaling(centre)
            guarantee = "none" if guarantee == "none" else "average"
        claim = Claim(radius, guarantee, claim.message, log_beta, limit_radii=claim.limit_radii)
        if forecast.sold_out and forecast.sold_out.share and guarantee != "none":
            return allowing_for_hidden_demand(claim, self._problem, atoms.metric, hidden_cost)
        return claim

    def widened(self, claim: Claim, ball: Ball, bounds: Bounds, held_out: bool) -> Claim | None:
        """Another claim to try, if this one does not hold for the decision that it led to."""
        if claim.guarantee == "none":
            return None
        # If more radius changed nothing, the bound already covers the whole support.
        if claim.tried and bounds.upper <= claim.tried[-1] + 1e-3 * bounds.margin + bounds.rounding:
            return None
        if (wider := self._policy.widen(ball, bounds, claim.log_beta, held_out)) is None:
            return None
        if len(claim.tried) + 1 == _MOST_TRIES:
            return Claim(claim.radius, "none", _NOT_REACHED)
        return claim._replace(radius=wider, tried=(*claim.tried, bounds.upper))

    def state(self) -> State:
        return nest("radius", self._policy.state())

    def load(self, state: State) -> None:
        self._policy.load(unnest("radius", state))


def allowing_for_hidden_demand(
    claim: Claim, problem: Problem, metric: Metric, cost: float
) -> Claim:
    """With the radius that it takes to add that hidden ``cost`` again, by the steepest shortage."""
    steepest = float((cast(Newsvendor, problem.cost).shortage * metric.scale).max())
    more = (CAUTION - 1) * cost / steepest if cost else 0.0
    claim = claim._replace(limit_radii=tuple(radius + more for radius in claim.limit_radii))
    return claim._replace(
        radius=claim.radius + more, guarantee="assumed", assumption=ASSUMED.format(CAUTION)
    )
