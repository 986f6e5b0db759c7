"""The ambiguity set of a stream, and solving over it."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from onda_core.arrays import Cube, Matrix, State, nest, unnest
from onda_core.atoms.compression import Compression
from onda_core.atoms.moments import Moments
from onda_core.atoms.shape import Shape
from onda_core.certificate import Guarantee
from onda_core.confidence.policy import Claim, Radius
from onda_core.confidence.schedules import Confidence
from onda_core.model.ball import Ball, Support
from onda_core.model.metric import Metric
from onda_core.model.outlook import ForecastBall, Outlook
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds, Method, best_so_far

_MAX_WIDENINGS = 8


class Standing(NamedTuple):
    """Bounds, with the ball and the claim that they were computed for."""

    n_used: int
    atoms: int
    log_beta: float
    claim: Claim
    bounds: Bounds
    empirical: float
    """On the samples where that can be had; ``bounds.empirical`` is on the atoms."""
    notes: list[str]


class Recipe(NamedTuple):
    radius: Radius
    confidence: Confidence | None
    compression: Compression
    window: int | None


class AmbiguitySet:
    """The atoms, radius and confidence that n samples give: the paper's set 𝒫ₙ.

    A set ``of_errors`` takes in the errors of forecasts, and its ``outlook`` makes them samples.
    """

    def __init__(self, problem: Problem, recipe: Recipe, of_errors: bool = False) -> None:
        radius, confidence, compression, window = recipe
        self.n = 0
        self.outlook: Outlook | None = None
        self._problem, self._window = problem, window
        self._confidence = confidence or radius.default_confidence
        self.policy = radius.build(problem, self._confidence, window)
        support, concave = problem.support, problem.cost.concave
        if of_errors:
            # A cluster's mean, moved and then kept inside the support, is no longer their mean.
            concave = concave and support.is_everything
            support = Support().build(problem.cost.dimension)
        self._atoms = compression.build(support, window, concave)
        self._moments = None if self._atoms.exact or of_errors else Moments.of(problem.cost, window)
        self._shape = None if problem.metric else Shape(problem, window)
        parts = {"atoms": self._atoms, "moments": self._moments, "shape": self._shape}
        self._parts: dict[str, Any] = {
            name: part for name, part in parts.items() if part is not None
        }
        self._next_thorough_check = 1

    @property
    def n_used(self) -> int:
        return min(self.n, self._window or self.n)

    def add(self, rows: Matrix, forecasts: Cube | None = None) -> None:
        self._atoms.add(rows)
        if self._moments:
            self._moments.add(rows)
        if self._shape:  # in the samples' units: a shape that followed each forecast is too noisy
            self._shape.add(rows if forecasts is None else rows * forecasts[:, 1])
        self.policy.add(rows, forecasts)
        self.n += len(rows)

    def ball(self, radius: float) -> Ball:
        atoms, total = self._atoms, self.n_used if self._atoms.exact else None
        ball = Ball(*atoms.atoms(), radius, self._problem.walls, self.metric, atoms.journal, total)
        return ForecastBall(ball, self.outlook, self._problem.support) if self.outlook else ball

    @property
    def metric(self) -> Metric:
        return self._shape.metric if self._shape else cast(Metric, self._problem.metric)

    def provisional(self, method: Method) -> Standing:
        """A first bound, on the samples alone, to publish while the first fit runs."""
        claim = Claim(0.0, "none", "no confidence is claimed: the radius is being calibrated")
        return next(self._solve_at(method, claim, own=False))

    def solve(self, method: Method, own_decision: bool, optimises: bool) -> Iterator[Standing]:
        """The method's steps on this set, repeated if a calibrated radius proves too small."""
        log_beta = self._log_beta()
        claim = self.policy.claim(self.n_used, log_beta, self.metric)
        if self.outlook:
            guarantee: Guarantee = "none" if claim.guarantee == "none" else "average"
            claim = Claim(
                claim.radius * self.policy.rescaling(self.outlook), guarantee, claim.message
            )
        previous = -np.inf
        for _ in range(_MAX_WIDENINGS):
            for standing in self._solve_at(method, claim, optimises):
                yield standing
            bounds = standing.bounds
            # If more radius changed nothing, the bound already covers the whole support.
            saturated = bounds.upper <= previous + 1e-3 * bounds.margin + bounds.rounding
            if claim.guarantee == "none" or saturated:
                return
            wider = self.policy.widen(self._solved, bounds, log_beta, held_out=own_decision)
            if wider is None:
                return
            claim, previous = claim._replace(radius=wider), bounds.upper
        doubt = "no confidence is claimed: no radius reached the confidence bound"
        yield standing._replace(claim=Claim(standing.claim.radius, "none", doubt))

    def _solve_at(self, method: Method, claim: Claim, own: bool) -> Iterator[Standing]:
        if moved := self._atoms.transport:  # in the 1-norm
            lengths = self.metric.axis_lengths * (self.outlook.scale if self.outlook else 1.0)
            claim = claim._replace(radius=claim.radius + moved * lengths.max())
        ball = self._solved = self.ball(claim.radius)
        facts = self.n_used, len(ball.counts), self._log_beta(), claim
        notes = self._atoms.notes()
        self._problem.check_assumptions(method.x, ball)
        for bounds in best_so_far(method.steps(ball)):
            empirical = bounds.empirical
            if self._moments and (len(ball.counts) < self.n_used or self._atoms.transport):
                empirical = self._moments.average_cost(bounds.x, self.n_used)
            bounds = bounds.not_below(empirical)
            advice = (
                self._problem.cost.advice(bounds.x, ball, self._problem.feasible.upper)
                if own and bounds.lower > -np.inf
                else []
            )
            yield Standing(*facts, bounds, empirical, notes + advice)
        self._problem.check_assumptions(
            bounds.x, ball, thorough=self.n >= self._next_thorough_check
        )
        if self.n >= self._next_thorough_check:
            self._next_thorough_check = 10 * self.n

    def _log_beta(self) -> float:
        return self._confidence.log_beta(self.n, self.n_used)

    def state(self) -> State:
        state: State = {"n": np.array(self.n)} | nest("radius", self.policy.state())
        for name, part in self._parts.items():
            state |= nest(name, part.state())
        return state

    def load(self, state: State) -> None:
        self.n = int(state["n"])
        self.policy.load(unnest("radius", state))
        for name, part in self._parts.items():
            part.load(unnest(name, state))
