"""The ``calibrated`` radius along a stream."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from onda_core.arrays import Matrix, State, Vector, nest, unnest
from onda_core.atoms.recent import RecentRows
from onda_core.confidence.fit import Fit, Fitter, first_radius
from onda_core.confidence.margin import FEWEST_SAMPLES, Spread, samples_needed
from onda_core.confidence.policy import Claim, Policy, Radius
from onda_core.confidence.schedules import Confidence
from onda_core.model.ball import Ball
from onda_core.model.problem import Problem
from onda_core.model.settings import Solver
from onda_core.solvers.method import Bounds

_MAX_FIT_SAMPLES = 10_000


class CalibratedRadius(Radius):
    """Set from the data, so that the certificate reaches an upper confidence bound."""

    kind: Literal["calibrated"] = "calibrated"

    def build(self, problem: Problem, confidence: Confidence, window: int | None) -> Policy:
        return Calibration(problem, confidence, window)


class Calibration(Policy):
    """Fits the radius at *anchors*, and rescales it in between.

    Anchors are fixed sample counts, and a fit sees only the samples up to its anchor. The
    radius is therefore a function of the log alone, however it was batched or restarted.
    """

    fit: Fit | None
    _fitting: Iterator[None] | None
    _later_costs: Vector

    def __init__(self, problem: Problem, confidence: Confidence, window: int | None) -> None:
        self._problem = replace(problem, settings=Solver(seed=problem.settings.seed))
        self._confidence, self._window = confidence, window
        self._capacity = min(window or _MAX_FIT_SAMPLES, _MAX_FIT_SAMPLES)
        self._recent = RecentRows(problem.cost.dimension, self._capacity)
        self._anchor_at(0, np.zeros((0, problem.cost.dimension)))

    @property
    def needs_refit(self) -> bool:
        return self.fit is None

    def add(self, rows: Matrix) -> None:
        seen, anchor = self._recent.seen, self._anchor
        while (following := self._anchor_after(anchor)) <= seen + len(rows):
            anchor = following
        if anchor > self._anchor:
            self._recent.add(rows[: anchor - seen])
            self._anchor_at(anchor, self._recent.oldest(len(self._recent)))
            rows = rows[anchor - seen :]
        self._recent.add(rows)
        self._later.add(rows[: self._capacity - len(self._later)])

    def refit(self) -> Generator[None, None, Vector]:
        """Run the fit that is due. If this is abandoned, the next call carries on with it."""
        while self.fit is None:
            self._fitting = self._fitting or self._fit_steps()
            fitting, self._fitting = self._fitting, None  # one that raises is not resumed
            next(fitting, None)
            self._fitting = fitting
            yield None
        return self.fit.x

    def claim(self, n: int, log_beta: float) -> Claim:
        """The radius for the n samples in use, once ``refit`` has finished."""
        fit = self.fit
        assert fit is not None
        shrink = math.sqrt(len(self._fitted_on) / n)
        needed = fit.in_sample.width(n, log_beta)
        if fit.held_out is not None:
            needed = max(needed, self._trials(fit.x, fit.held_out).width(n, log_beta))
            needed += fit.optimism * shrink
        radius = fit.radius * (needed / fit.margin if fit.margin and needed else shrink)
        doubt = self._doubt(n, log_beta, radius)
        return (
            Claim(radius, "none", f"no confidence is claimed: {doubt}")
            if doubt
            else Claim(radius, "asymptotic")
        )

    def widen(self, ball: Ball, bounds: Bounds, log_beta: float, held_out: bool) -> float | None:
        """A larger radius if this decision's margin is too thin, as after a change in the data.

        A decision that the fit has not ``held_out`` samples from must meet the full width.
        """
        n = round(ball.total)
        spread = Spread.of(self._problem.cost.value(bounds.x, ball.points), ball.weights)
        width, margin = spread.width(n, log_beta), bounds.margin
        least = 0.8 * spread.normal_width(n, log_beta) if held_out else 0.95 * width
        if margin >= least - bounds.rounding:
            return None
        if margin <= 0:
            return max(2 * ball.radius, first_radius(ball.points, n, log_beta))
        return ball.radius * min(width / margin, 100)

    def _trials(self, x: Vector, held_out: Vector) -> Spread:
        """Samples after the anchor are further out-of-sample trials of its decision."""
        unscored = self._later.atoms()[0][len(self._later_costs) :]
        if len(unscored):
            self._later_costs = np.append(self._later_costs, self._problem.cost.value(x, unscored))
        return Spread.of(np.append(held_out, self._later_costs))

    def _doubt(self, n: int, log_beta: float, radius: float) -> str | None:
        needed = samples_needed(self._problem.cost, log_beta)
        if n < needed:
            narrow = self._window and self._window < needed
            hint = f", but the window holds only {self._window}" if narrow else f", and has {n}"
            return f"calibration needs at least {needed} samples{hint}"
        if self.fit is None or self.fit.held_out is None:
            return "the problem had no solution on part of the samples, so it is not calibrated yet"
        return None if radius else "the samples have not varied yet"

    def _anchor_after(self, anchor: int) -> int:
        if anchor < FEWEST_SAMPLES:
            return min(max(2, 3 * anchor), FEWEST_SAMPLES) if anchor < 18 else FEWEST_SAMPLES
        return anchor + min(anchor // 2, max(FEWEST_SAMPLES, (self._window or anchor) // 2))

    def _anchor_at(self, anchor: int, samples: Matrix) -> None:
        self._anchor, self._fitted_on = anchor, samples
        self._later = RecentRows(samples.shape[1], None)
        self._later_costs = np.zeros(0)
        self._fitting = None
        self.fit = None if anchor else Fit(self._problem.start, 0.0, 0.0, Spread(0.0, 0.0))

    def _fit_steps(self) -> Iterator[None]:
        log_beta = self._confidence.log_beta(self._anchor, len(self._fitted_on))
        self.fit = yield from Fitter(self._problem, self._fitted_on, log_beta).run()

    def state(self) -> State:
        anchor: State = {"anchor": np.array(self._anchor), "fitted_on": self._fitted_on}
        return anchor | nest("recent", self._recent.state()) | nest("later", self._later.state())

    def load(self, state: State) -> None:
        self._anchor_at(int(state["anchor"]), state["fitted_on"])
        self._recent.load(unnest("recent", state))
        self._later.load(unnest("later", state))
