"""The radius ε, and the confidence 1 - βₙ that goes with it."""

from collections.abc import Generator
from dataclasses import replace

from onda_core.arrays import State, Vector, nest, unnest
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.joint import JointCalibration
from onda_core.confidence.paths import PathCalibration, Reuse
from onda_core.confidence.policy import Claim, Radius
from onda_core.confidence.radii import FixedRadius
from onda_core.confidence.schedules import Confidence
from onda_core.forecast.sold_out import ASSUMED
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import terms_of
from onda_core.model.metric import Metric
from onda_core.solvers.method import Bounds
from onda_core.spec.model import Model
from onda_core.stages.atoms import Atoms
from onda_core.stages.forecast import ForecastStage, Observations

CALIBRATING = Claim(0.0, "none", "no confidence is claimed: the radius is being calibrated")
_NOT_REACHED = "no confidence is claimed: no radius reached the confidence bound"
_MOST_TRIES = 8


class RadiusStage:
    """Holds the policy that the spec's radius stands for, and adapts its claims to the stream."""

    def __init__(
        self, model: Model, radius: Radius, confidence: Confidence | None, window: int | None
    ) -> None:
        self._model, problem = model, model.problem
        self._confidence = confidence or radius.default_confidence
        self._on_paths: PathCalibration | None = None
        self.joint: JointCalibration | None = None
        """The calibration, where limits that depend on the samples need radii of their own."""

        is_calibrated = isinstance(radius, CalibratedRadius)
        if is_calibrated and model.dynamics.moves_with_samples:
            self._on_paths = PathCalibration(problem, window)
            radius = FixedRadius(value=0.0)  # which has nothing to fit or to store
        elif is_calibrated and problem.has_uncertain_limits:
            self.joint = JointCalibration(problem, self._confidence, window)
        of_samples = replace(problem, support=model.support)
        self._policy = self.joint or radius.build(of_samples, self._confidence, window)

    def add(self, observed: Observations) -> None:
        """Take in samples, or errors."""
        self._policy.add(observed.rows, observed.forecasts, observed.largest_errors)

    @property
    def needs_refit(self) -> bool:
        """Whether ``refit`` must run before the next claim."""
        return self._policy.needs_refit

    def refit(self) -> Generator[None, None, Vector]:
        """Calibrate afresh, in short steps. Returns a decision that is worth starting from."""
        return self._policy.refit()

    def claim(self, atoms: Atoms, forecast: ForecastStage, x: Vector) -> Claim:
        """Return the radius for these atoms. x counts only where it was chosen on a plan."""
        log_beta = self._confidence.log_beta(atoms.n, atoms.n_used)
        if self._on_paths:
            ball = atoms.ball(0.0, None)
            reuse = Reuse(atoms.own_share, atoms.overlap, atoms.fitted())
            claim = self._on_paths.claim(x, ball, log_beta, reuse)
        elif self.joint:
            claim = self.joint.claim_on(atoms.ball(0.0, forecast.centre), log_beta)
        else:
            claim = self._policy.claim(atoms.n_used, log_beta, atoms.metric)

        radius, guarantee, centre = claim.radius, claim.guarantee, forecast.centre
        if centre:
            radius *= self._policy.rescaling(centre)
            guarantee = "none" if guarantee == "none" else "average"
        claim = Claim(radius, guarantee, claim.message, log_beta, limit_radii=claim.limit_radii)
        if guarantee == "none":
            return claim
        if forecast.sold_out_share:
            claim = self._allowing_for_hidden_demand(claim, atoms.metric, forecast)
        doubt = forecast.model.doubt() if forecast.model else None
        if doubt:
            return claim._replace(guarantee="none", message=f"no confidence is claimed: {doubt}")
        return claim

    def widened(self, claim: Claim, ball: Ball, bounds: Bounds, held_out: bool) -> Claim | None:
        """Return another claim to try, if this one does not hold for the decision it led to."""
        if claim.guarantee == "none":
            return None
        # If more radius changed nothing, the bound already covers the whole support.
        if claim.tried and bounds.upper <= claim.tried[-1] + 1e-3 * bounds.margin + bounds.rounding:
            return None
        wider = self._policy.widen(ball, bounds, claim.log_beta, held_out)
        if wider is None:
            return None
        if len(claim.tried) + 1 == _MOST_TRIES:
            return Claim(claim.radius, "none", _NOT_REACHED)
        return claim._replace(radius=wider, tried=(*claim.tried, bounds.upper))

    def state(self) -> State:
        """Return this stage's part of a snapshot."""
        return nest("radius", self._policy.state())

    def load(self, state: State) -> None:
        """Take this stage's part of a snapshot."""
        self._policy.load(unnest("radius", state))

    def _allowing_for_hidden_demand(
        self, claim: Claim, metric: Metric, forecast: ForecastStage
    ) -> Claim:
        """Widen the claim by the radius that allows for more hidden demand than the atoms have."""
        cost, caution = forecast.hidden_cost(), forecast.caution
        newsvendor = self._model.newsvendor
        assert newsvendor is not None
        if metric.order == 1:
            steepest = float((newsvendor.shortage * metric.scale).max())
        else:
            steepest = terms_of(newsvendor).lipschitz(self._model.problem.start, metric)
        more = (caution - 1) * cost / steepest if cost else 0.0
        return claim._replace(
            radius=claim.radius + more,
            limit_radii=tuple(radius + more for radius in claim.limit_radii),
            guarantee="assumed",
            assumption=ASSUMED.format(caution),
        )
