"""The dual of the inner maximum for a quadratic cost.

D(x, λ) = λε + Σ wₖ max [f(x, ξₖ + s) - λ‖s‖] is convex and differentiable, and under the 1-norm
piecewise quadratic. Jₙ(x) is its minimum over λ ≥ 0.

A singular C would give D kinks. The adversary then also pays ρ/2·‖s - s̄‖² for leaving its last
shifts s̄, and ``retether`` moves s̄ until that payment vanishes (the proximal point method).
The bounds always refer to the true cost.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector, with_room
from onda_core.model.ball import Ball
from onda_core.model.costs.quadratic import Quadratic
from onda_core.solvers.method import tolerance_size
from onda_core.solvers.paper.point_search import search_gap, weighted_dot
from onda_core.solvers.quadratic.dual_algebra import (
    at_decision,
    derivatives,
    moments,
    steepest_gradient,
)
from onda_core.solvers.quadratic.lasso import CURVED, LINEAR, SPENT, reply_dense, reply_diagonal
from onda_core.solvers.quadratic.round_reply import reply_round


class DualPoint(NamedTuple):
    """D and its derivatives at ``at`` = (x, λ), and what they prove about Jₙ(x)."""

    at: Vector
    dual: float
    gradient: Vector
    hessian: Matrix
    upper: float
    empirical: float
    size: float
    attained: float
    """The expected cost under a distribution Q in the ball."""
    attained_gradient: Vector
    """The gradient in x of the expected cost under Q."""
    stretch: float
    """The factor that turns the atoms' replies into Q."""
    strain: float
    """What the adversary pays for its tether."""


class QuadraticDual:
    def __init__(self, cost: Quadratic, order: float) -> None:
        d, m = cost.decision_size, cost.dimension
        self._cost = cost
        self._curvature = self._tethered = -2 * cost.C
        self.is_singular = not _is_definite(self._curvature)
        self._tether = self._natural_tether = self._natural_size = 0.0
        lasso = reply_diagonal if cost.separable else reply_dense
        self._reply = reply_round if order == 2 else lasso
        self.mean = np.zeros(m)
        self._lift = np.zeros((d + 1, m + 1))  # from (slope, λ) to (x, λ)
        self._lift[:d, :m], self._lift[d, m] = cost.B, 1.0
        self._shifts = self._gradients = self._pulls = np.zeros((0, m))

    def load(self, ball: Ball, x: Vector, reach: float) -> None:
        """Take a new ball, for decisions near x and of about the size ``reach``."""
        n = len(ball.points)
        self._ball = ball
        self._shifts = with_room(self._shifts, n)
        self._gradients = with_room(self._gradients, n)
        self._pulls = with_room(self._pulls, n)
        np.matmul(ball.points, self._curvature, out=self._pulls[:n])
        self._square = moments(ball.points, self._pulls, ball.weights, self.mean)
        if self.is_singular:
            cost, self._true_pulls = self._cost, self._pulls[:n].copy()
            steepness = self._steepness(x @ cost.B + cost.c) + reach * np.abs(cost.B).max()
            self._natural_tether = (steepness or 1.0) / (ball.radius or 1.0)
            self._tether = self._natural_tether
            self._shifts[:n] *= ball.radius > 0
            self.retether()
            # A linear cost can be exactly zero at its optimum, and a tolerance needs a size.
            coupling = np.abs(cost.B) @ ball.spread()
            self._natural_size = float(np.fmin(reach, coupling / cost.A.diagonal()) @ coupling)

    def retether(self) -> None:
        """Tie the adversary to its present shifts, more loosely than before."""
        ball, n = self._ball, len(self._ball.points)
        loosest = max(1e-6 * self._natural_tether, 1e-10 * self._curvature.max())
        self._tether = max(self._tether / 10, loosest)
        self._tethered = self._curvature + self._tether * np.eye(self._cost.dimension)
        self._posts = self._shifts[:n].copy()
        self._pulls[:n] = self._true_pulls - self._tether * self._posts
        self._post_energy = self._tether * weighted_dot(ball.weights, self._posts, self._posts) / 2

    def full_curvature(self) -> Vector:
        """The diagonal that D's Hessian would roughly have if every atom moved."""
        give = 1 / (self._curvature.diagonal() + self._natural_tether)
        return np.append(2 * self._cost.A.diagonal() + self._cost.B**2 @ give, give.mean())

    def rough_bounds(self, x: Vector) -> tuple[float, float]:
        """The empirical cost, and Point Search's bound with no atom moved."""
        own, coupled, _, slope = self._at_decision(x)
        empirical = own + self._cost.constant + coupled - self._square
        return empirical, empirical + self._ball.radius * self._steepness(slope)

    def first_price(self, x: Vector) -> float:
        """A guess at λ: the price at which the steepest atom would move by about ε."""
        bend = float(self._tethered.diagonal().mean())
        return max(0.0, self._steepness(x @ self._cost.B + self._cost.c) - self._ball.radius * bend)

    def _at_decision(self, x: Vector) -> tuple[float, float, Vector, Vector]:
        cost = self._cost
        return at_decision(cost.A, cost.B, cost.a, cost.c, cost.barrier, self.mean, x)

    def _steepness(self, slope: Vector) -> float:
        pulls = self._true_pulls if self.is_singular else self._pulls[: len(self._ball.points)]
        if self._reply is reply_round:
            return float(self._ball.metric.steepness(slope - pulls).max())
        return steepest_gradient(slope, pulls)

    def evaluate(self, at: Vector) -> Generator[None, None, DualPoint]:
        cost, ball, m = self._cost, self._ball, self._cost.dimension
        x, price, n = at[:-1], float(at[-1]), len(ball.points)
        own, coupled, empirical_gradient, slope = self._at_decision(x)
        totals, inner_hessian = np.zeros(m + 3), np.zeros((m + 1, m + 1))
        done = 0
        while done < n:
            if done:
                yield None
            part = slice(done, n)
            done += self._reply(
                slope, price if ball.radius else np.inf, self._tethered, self._pulls[part],
                ball.points[part], ball.weights[part], ball.support.lower, ball.support.upper,
                self._shifts[part], self._gradients[part], totals, inner_hessian,
            )  # fmt: skip
        spent, linear, curved = float(totals[SPENT]), float(totals[LINEAR]), float(totals[CURVED])
        empirical = own + cost.constant + coupled - self._square
        dual = empirical + linear - curved / 2 + price * (ball.radius - spent)
        shifts, gradients, strain = self._shifts[:n], self._gradients[:n], 0.0
        if self.is_singular:
            away, bent = shifts - self._posts, shifts @ self._curvature
            start = slope - self._true_pulls
            strain = self._tether * weighted_dot(ball.weights, away, away) / 2
            linear, curved = (weighted_dot(ball.weights, g, shifts) for g in (start, bent))
            gradients, dual = start - bent, dual - self._post_energy

        # The replies miss the radius until λ is exact. Stretched to fit, they lose only a
        # second-order amount; next to a wall they can only shrink.
        may_grow = ball.support.is_everything and not self.is_singular and curved > 0
        stretch = min(ball.radius / spent, linear / curved if may_grow else 1.0) if spent else 0.0

        gradient, hessian, attained_gradient = derivatives(
            cost.A, self._lift, cost.barrier, x, empirical_gradient, totals[:m], inner_hessian,
            ball.radius - spent, stretch,
        )  # fmt: skip
        terms = abs(own), abs(coupled), self._square, linear
        return DualPoint(
            at=at,
            dual=dual,
            gradient=gradient,
            hessian=hessian,
            upper=empirical + linear - curved / 2 + search_gap(ball, shifts, gradients, price),
            empirical=empirical,
            size=tolerance_size(max(*terms, 1e-4 * abs(cost.constant)), self._natural_size),
            attained=empirical + stretch * (linear - stretch * curved / 2),
            attained_gradient=attained_gradient,
            stretch=stretch,
            strain=strain,
        )

    def moved_points(self, stretch: float) -> Matrix:
        ball = self._ball
        return ball.support.clip(ball.points + stretch * self._shifts[: len(ball.points)])


def _is_definite(square: Matrix) -> bool:
    if square.diagonal().min() <= 0:
        return False
    units = np.sqrt(square.diagonal())
    return bool(np.linalg.eigvalsh(square / np.outer(units, units))[0] > 1e-8)
