"""The ``calibrated`` radii of a cost and its limits, which share βₙ equally."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.atoms.anchors import FEWEST_SAMPLES
from onda_core.confidence.calibration import Calibration
from onda_core.confidence.fit import FOLDS, Fit, first_radius
from onda_core.confidence.margin import Spread, samples_needed
from onda_core.confidence.policy import Claim
from onda_core.confidence.schedules import Confidence
from onda_core.errors import InfeasibleError, SolverError
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import terms_of
from onda_core.model.limits import Risk
from onda_core.model.metric import Metric
from onda_core.model.prediction import Prediction
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds, Method, best_so_far
from onda_core.solvers.piecewise.support import BoundedRisk, bounds_in_reach
from onda_core.solvers.piecewise.tightest import nearest, rounded_up, unmet
from onda_core.solvers.table import solver_for

_ROUNDS, _MOST_TRIES, _ENOUGH = 3, 12, 0.9


class _Solution(Protocol):
    @property
    def bounds(self) -> Bounds: ...

    @property
    def ball(self) -> Ball: ...


_Solved = TypeVar("_Solved", bound=_Solution)


class JointCalibration(Calibration):
    """Calibrates a radius for the cost and one for each limit, so that all hold together.

    A decision needs a *margin* above each risk's value on the samples, and each radius is the one
    that adds that margin. The radii are first set for the last anchor's decision, and then for the
    decision that they lead to.
    """

    def __init__(self, problem: Problem, confidence: Confidence, window: int | None) -> None:
        self._risks = (Risk(terms_of(problem.cost)), *problem.limits)
        uncertain = 1 + sum(limit.terms.depends_on_samples for limit in problem.limits)
        self._log_shares = math.log(uncertain)
        """The logarithm of the number of risks that share βₙ."""
        self._bounded: tuple[Metric, Matrix, list[BoundedRisk]] | None = None
        super().__init__(problem, confidence, window)
        self._optimism, self._inflation = np.zeros(len(self._risks)), np.ones(len(self._risks))

    def claim_on(self, ball: Ball, log_beta: float) -> Claim:
        """Return the first radii to try, which are those that the last anchor's decision needs."""
        assert self.fit is not None
        radius, *others = self.radii(self.fit.x, ball, log_beta).tolist()
        has_varied = radius or any(others) or np.ptp(ball.points, axis=0).any()
        doubt = self._doubt(round(ball.total), log_beta, float(has_varied))
        if doubt:
            message = f"no confidence is claimed: {doubt}"
            return Claim(radius, "none", message, log_beta, limit_radii=tuple(others))
        return Claim(radius, "asymptotic", limit_radii=tuple(others))

    def search(
        self, claim: Claim, solve: Callable[[Claim], Generator[None, None, _Solved]]
    ) -> Generator[None, None, _Solved]:
        """Find a solution whose radii are enough for its own decision.

        Radii that suit one decision may leave none at all, so those of the limits are bisected.
        """
        radii, refusal = np.array([claim.radius, *claim.limit_radii]), None
        too_small, too_large = 0 * radii, np.full(len(radii), np.inf)
        for _ in range(_MOST_TRIES):
            radius, *others = radii.tolist()
            try:
                found = yield from solve(claim._replace(radius=radius, limit_radii=tuple(others)))
            except InfeasibleError as error:
                refusal, too_large[1:] = refusal or error, radii[1:]
                if not radii[1:].any():
                    break
                radii[1:] = (too_small + too_large)[1:] / 2
                continue
            needed = self.radii(found.bounds.x, found.ball, claim.log_beta)
            is_short = radii < _ENOUGH * needed
            if not is_short.any() or (refusal and claim.guarantee == "none"):
                return found
            too_small = np.where(is_short, radii, too_small)
            radii = np.where(is_short, np.minimum(needed, (radii + too_large) / 2), radii)
        raise refusal or InfeasibleError("no radii were found that suit the limits; add samples")

    def holds(self, claim: Claim, x: Vector, ball: Ball) -> bool:
        """Tell whether the claim's radii are enough for this decision's own margins."""
        radii = np.array([claim.radius, *claim.limit_radii])
        return bool((radii >= _ENOUGH * self.radii(x, ball, claim.log_beta)).all())

    def cautious(
        self, problem: Problem, ball: Ball, log_beta: float
    ) -> Generator[None, None, Vector | None]:
        """Find a decision that meets the limits with its own margins, where ``search`` has none.

        The margins are taken off the limits, so that the decision cannot dodge them by its slopes.
        """
        room, most = np.zeros(len(problem.limits)), np.array([g.at_most for g in problem.limits])
        too_little, too_much = room, room + np.inf
        for _ in range(_MOST_TRIES):
            pairs = zip(problem.limits, (most - room).tolist(), strict=True)
            own = replace(problem, limits=tuple(g._replace(at_most=value) for g, value in pairs))
            try:
                for bounds in best_so_far(solver_for(own).steps(ball)):  # noqa: B007
                    yield None
            except InfeasibleError:
                if not room.any():
                    break
                too_much, room = room, (too_little + room) / 2
                continue
            empirical = np.array([limit.empirical for limit in bounds.limits])
            excess = self._confidence_bounds(bounds.x, ball, log_beta)[1:] - most
            if excess.max() <= 0:
                return bounds.x
            too_little, wanted = room, most - empirical + 0.7 * excess + 0.02 * room
            room = np.where(excess > 0, np.minimum(wanted, (room + too_much) / 2), room)
        return (yield from self._last_resort(problem, ball, log_beta))

    def _last_resort(
        self, problem: Problem, ball: Ball, log_beta: float
    ) -> Generator[None, None, Vector | None]:
        """Return the decision that is best for one limit, if it meets them all.

        A tightest value must come from that decision's own margin: another's may be far off.
        """
        most = np.array([limit.at_most for limit in problem.limits])
        for k, limit in enumerate(problem.limits):
            found = yield from nearest(problem, ball, k)
            if found is None:
                continue
            x = found.x[: len(problem.start)]
            bounds = self._confidence_bounds(x, ball, log_beta)[1:]
            if bounds[k] > most[k]:
                value = rounded_up(bounds[k], digits=3)
                raise unmet(limit, f"the tightest that these samples allow is about {value}")
            if (bounds <= most).all() and problem.allows(x):
                return x
        return None

    def rescaling(self, prediction: Prediction) -> float:
        return 1.0

    def _samples_needed(self, log_beta: float) -> int:
        problem, own_share = self._problem, log_beta - self._log_shares
        uncertain = (risk for risk in self._risks if risk.terms.depends_on_samples)
        tails = (math.ceil(5 / risk.tail - 1e-9) for risk in uncertain if risk.tail)
        return max([samples_needed(problem.cost, own_share, problem.is_by_item), *tails])

    def _scores(self, x: Vector, ball: Ball, samples: Matrix | None = None) -> list[Vector]:
        """Return each risk's scores on the atoms; or on ``samples``, at the same thresholds."""
        scores = []
        for risk in self._risks:
            values = risk.terms.value(x, ball.points)
            threshold = risk.threshold(values, ball)
            values = values if samples is None else risk.terms.value(x, samples)
            scores.append(risk.scores(values, threshold))
        return scores

    def _widths(self, scores: list[Vector], ball: Ball, log_beta: float) -> Vector:
        n, own_share = round(ball.total), log_beta - self._log_shares
        return np.array([Spread.of(own, ball.weights).width(n, own_share) for own in scores])

    def _margins(self, x: Vector, ball: Ball, log_beta: float) -> Vector:
        widths = self._inflation * self._widths(self._scores(x, ball), ball, log_beta)
        return widths + self._optimism * math.sqrt(len(self._anchors.samples) / ball.total)

    def radii(self, x: Vector, ball: Ball, log_beta: float) -> Vector:
        """Return the radius that each risk needs at x."""
        pairs = zip(self._bounded_risks(ball), self._margins(x, ball, log_beta), strict=True)
        return np.array([risk.radius_for(margin, x, ball) for risk, margin in pairs])

    def _confidence_bounds(self, x: Vector, ball: Ball, log_beta: float) -> Vector:
        """Return each risk at x with its margin, or its worst in the support if that is less."""
        margins = self._margins(x, ball, log_beta)
        bounds = np.array(self._scores(x, ball)) @ ball.weights + margins
        for k, bounded in enumerate(self._bounded_risks(ball)):
            if bounded.honours_bounds:
                radius = bounded.radius_for(margins[k], x, ball)
                values = bounded.risk.terms.value(x, ball.points)
                worst = bounded.assess(x, values, ball, radius)
                bounds[k] = bounded.risk.against_limit(worst, x, ball.spread()).bound
        return bounds

    def _bounded_risks(self, ball: Ball) -> list[BoundedRisk]:
        """Return the risks as they are prepared for the ball's support and metric."""
        sizes = np.ones(ball.points.shape[1]) if ball.support.is_everything else ball.spread()
        bounds, known = bounds_in_reach(ball.support, sizes), self._bounded
        if not (known and known[0] is ball.metric and np.array_equal(known[1], bounds)):
            risks = [BoundedRisk(risk, bounds, ball.metric.scale) for risk in self._risks]
            known = self._bounded = ball.metric, bounds, risks
        return known[2]

    def _fit_steps(self) -> Iterator[None]:
        samples, problem = self._as_samples(self._anchors.samples), self._problem
        log_beta = self._confidence.log_beta(self._anchors.count, len(samples))
        ball, method = problem.ball_around(samples), solver_for(problem)
        self._optimism, self._inflation = np.zeros(len(self._risks)), np.ones(len(self._risks))
        x, radii = problem.start, np.full(len(self._risks), first_radius(ball, log_beta))
        for _ in range(_ROUNDS):
            x = yield from _solve(method, ball, radii, x)
            radii = self.radii(x, ball, log_beta)
        held_out = None
        if len(samples) >= FEWEST_SAMPLES:
            held_out = yield from self._cross_validate(method, samples, radii, x)
            own = self._scores(x, ball)
            self._optimism = np.maximum(held_out.mean(axis=1) - np.mean(own, axis=1), 0.0)
            before, after = (self._widths(list(s), ball, log_beta) for s in (own, held_out))
            self._inflation = np.divide(after, before, self._inflation, where=before > 0).clip(1, 3)
            x = yield from _solve(method, ball, self.radii(x, ball, log_beta), x)
        self.fit = Fit(
            x, 0.0, 0.0, Spread(0, 0), held_out=None if held_out is None else held_out[0]
        )

    def _cross_validate(
        self, method: Method, samples: Matrix, radii: Vector, x: Vector
    ) -> Generator[None, None, Matrix]:
        """Return each risk's score of each sample, under a decision that was made without it."""
        seed = self._problem.settings.seed
        fold_of = np.random.default_rng(seed).permutation(len(samples)) % FOLDS
        scores = np.empty((len(self._risks), len(samples)))
        for fold in range(FOLDS):
            rest = self._problem.ball_around(samples[fold_of != fold])
            own = yield from _solve(method, rest, radii, x)
            scores[:, fold_of == fold] = self._scores(own, rest, samples[fold_of == fold])
        return scores


def _solve(
    method: Method, ball: Ball, radii: Vector, fallback: Vector
) -> Generator[None, None, Vector]:
    """Return the best decision. If the limits allow none, smaller radii still show overfitting."""
    for share in (1.0, 0.5, 0.0):
        try:
            within = ball.with_radius(radii[0], tuple(share * radii[1:]))
            for bounds in best_so_far(method.steps(within)):  # noqa: B007
                yield None
            return bounds.x
        except SolverError:
            method.x = fallback
    return fallback
