"""The ``calibrated`` radius along a stream."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from onda_core.arrays import Cube, Matrix, State, Vector, nest, unnest
from onda_core.atoms.anchors import Anchors
from onda_core.atoms.recent import RecentRows
from onda_core.confidence.fit import Fit, Fitter, first_radius
from onda_core.confidence.margin import Spread, samples_needed
from onda_core.confidence.policy import Claim, Policy, Radius
from onda_core.confidence.schedules import Confidence
from onda_core.model.ball import Ball
from onda_core.model.metric import Metric
from onda_core.model.prediction import Prediction
from onda_core.model.problem import Problem
from onda_core.model.settings import Solver
from onda_core.solvers.method import Bounds


class CalibratedRadius(Radius):
    """The radius at which the certificate reaches an upper confidence bound on the cost.

    It is set from the data, and takes no arguments. It claims a confidence only from 60 samples on,
    or more for a rare tail or a large decision.

    Examples
    --------
    >>> from onda_core import Assimilator, CalibratedRadius, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, radius=CalibratedRadius())
    >>> onda.add([[day % 7] for day in range(100)])
    >>> onda.solve().guarantee
    'asymptotic'
    """

    kind: Literal["calibrated"] = "calibrated"

    def build(self, problem: Problem, confidence: Confidence, window: int | None) -> Policy:
        return Calibration(problem, confidence, window)


class Calibration(Policy):
    """Fits the radius at anchors, and rescales it in between.

    Errors are fitted as samples, under the forecast for the last one before the anchor.
    """

    fit: Fit | None
    _fitting: Iterator[None] | None
    _later_costs: Vector
    _fitted_metric: Metric
    _exposure: Vector | None
    _conversion: tuple[Metric, float] | None

    def __init__(self, problem: Problem, confidence: Confidence, window: int | None) -> None:
        self._problem = replace(problem.relaxed(), settings=Solver(seed=problem.settings.seed))
        self._confidence, self._window = confidence, window
        self._anchors = Anchors(problem.cost.dimension, window, every=2)
        self._prediction: Prediction | None = None
        self._start_over()

    @property
    def needs_refit(self) -> bool:
        return self.fit is None

    def add(self, rows: Matrix, forecasts: Cube | None, largest: Matrix | None = None) -> None:
        before = self._anchors.add(rows)
        if before:
            self._prediction = None
            if forecasts is not None:
                own = None if largest is None else largest[before - 1].copy()
                forecast = forecasts[before - 1].copy()
                self._prediction = Prediction.of(forecast)._replace(largest_errors=own)
            self._start_over()
        self._later.add(rows[before:][: self._anchors.capacity - len(self._later)])

    def refit(self) -> Generator[None, None, Vector]:
        """Run the fit that is due. If this is abandoned, the next call carries on with it."""
        while self.fit is None:
            self._fitting = self._fitting or self._fit_steps()
            fitting, self._fitting = self._fitting, None  # one that raises is not resumed
            next(fitting, None)
            self._fitting = fitting
            yield None
        return self.fit.x

    def claim(self, n: int, log_beta: float, metric: Metric) -> Claim:
        """The radius for the n samples in use, once ``refit`` has finished."""
        fit = self.fit
        assert fit is not None
        shrink = math.sqrt(len(self._anchors.samples) / n)
        needed = fit.in_sample.width(n, log_beta)
        if fit.held_out is not None:
            needed = max(needed, self._trials(fit.x, fit.held_out).width(n, log_beta))
            needed += fit.optimism * shrink
        radius = fit.radius * (needed / fit.margin if fit.margin and needed else shrink)
        radius *= self._converted(fit.x, metric)
        doubt = self._doubt(n, log_beta, radius)
        if doubt:
            return Claim(radius, "none", f"no confidence is claimed: {doubt}")
        return Claim(radius, "asymptotic")

    def rescaling(self, prediction: Prediction) -> float:
        """As the costs' spread has changed since the fit."""
        if self._prediction is None or self.fit is None:
            return 1.0
        if self._exposure is None:
            samples = self._as_samples(self._anchors.samples[-200:])
            slopes = np.abs(self._problem.cost.sample_gradient(self.fit.x, samples)).mean(axis=0)
            self._exposure = slopes * self._anchors.samples.std(axis=0)
        then = self._exposure @ self._prediction.scale
        return float(self._exposure @ prediction.scale / then) if then else 1.0

    def widen(self, ball: Ball, bounds: Bounds, log_beta: float, held_out: bool) -> float | None:
        """A larger radius if this decision's margin is too thin, as after a change in the data.

        A decision that the fit has not ``held_out`` samples from must meet the full width.
        """
        n = round(ball.total)
        if held_out and bounds.margin >= 0.8 * Spread(bounds.deviation, 0).normal_width(
            n, log_beta
        ):
            return None  # without a pass over the atoms
        spread = Spread.of(self._problem.cost.value(bounds.x, ball.points), ball.weights)
        width, margin = spread.width(n, log_beta), bounds.margin
        least = 0.8 * spread.normal_width(n, log_beta) if held_out else 0.95 * width
        if margin >= least - bounds.rounding:
            return None
        if margin <= bounds.rounding:
            return max(2 * ball.radius, first_radius(ball, log_beta))
        return ball.radius * min(width / margin, 100)

    def _trials(self, x: Vector, held_out: Vector) -> Spread:
        """Samples after the anchor are further out-of-sample trials of its decision."""
        unscored = self._later.atoms()[0][len(self._later_costs) :]
        if len(unscored):
            self._later_costs = np.append(
                self._later_costs, self._problem.cost.value(x, self._as_samples(unscored))
            )
        return Spread.of(np.append(held_out, self._later_costs))

    def _as_samples(self, rows: Matrix) -> Matrix:
        return self._prediction.applied(rows, self._problem.support) if self._prediction else rows

    def _samples_needed(self, log_beta: float) -> int:
        return samples_needed(self._problem.cost, log_beta, self._problem.is_by_item)

    def _doubt(self, n: int, log_beta: float, radius: float) -> str | None:
        needed = self._samples_needed(log_beta)
        if n < needed:
            narrow = self._window and self._window < needed
            hint = f", but the window holds only {self._window}" if narrow else f", and has {n}"
            return f"calibration needs at least {needed} samples{hint}"
        if self.fit is None or self.fit.held_out is None:
            return "the problem had no solution on part of the samples, so it is not calibrated yet"
        return None if radius else "the samples have not varied yet"

    def _start_over(self) -> None:
        self._later = RecentRows(self._problem.cost.dimension, None)
        self._conversion = self._exposure = None
        self._later_costs = np.zeros(0)
        self._fitting = None
        self.fit = None if self._anchors.count else Fit(self._problem.start, 0.0, 0.0, Spread(0, 0))

    def _fit_steps(self) -> Iterator[None]:
        samples = self._as_samples(self._anchors.samples)
        log_beta = self._confidence.log_beta(self._anchors.count, len(samples))
        fitter = Fitter(self._problem, samples, log_beta)
        self._fitted_metric = fitter.ball.metric
        self.fit = yield from fitter.run()

    def _converted(self, x: Vector, metric: Metric) -> float:
        """What a radius of the fit is in a later metric: as much as buys x the same margin."""
        if not self._anchors.count or metric is self._fitted_metric:
            return 1.0
        if self._conversion is None or self._conversion[0] is not metric:
            slopes = self._problem.cost.sample_gradient(
                x, self._as_samples(self._anchors.samples[-200:])
            )
            then, now = (float(m.steepness(slopes).max()) for m in (self._fitted_metric, metric))
            self._conversion = metric, then / now if then and now else 1.0
        return self._conversion[1]

    def state(self) -> State:
        state = self._anchors.state() | nest("later", self._later.state())
        if self._prediction:
            state["outlook"] = np.array(self._prediction[:2])
            if self._prediction.largest_errors is not None:
                state["largest"] = self._prediction.largest_errors
        return state

    def load(self, state: State) -> None:
        self._anchors.load(state)
        self._prediction = Prediction.of(state["outlook"]) if "outlook" in state else None
        if self._prediction:
            self._prediction = self._prediction._replace(largest_errors=state.get("largest"))
        self._start_over()
        self._later.load(unnest("later", state))
