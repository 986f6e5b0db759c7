"""The dual of the inner maximum for a quadratic cost.

D(x, λ) = λε + Σ wₖ max [f(x, ξₖ + s) - λ‖s‖] is convex and differentiable, and under the 1-norm
piecewise quadratic. Jₙ(x) is its minimum over λ ≥ 0.

A singular C would give D kinks. The adversary then also pays ρ/2·‖s - s̄‖² for leaving its last
shifts s̄, and ``retether`` moves s̄ until that payment vanishes (the proximal point method).
The bounds always refer to the true cost.
"""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector, with_room
from onda_core.model.ball import Ball
from onda_core.model.costs.quadratic import Quadratic
from onda_core.solvers.method import tolerance_size
from onda_core.solvers.paper.point_search import search_gap, weighted_dot
from onda_core.solvers.quadratic.dual_algebra import (
    Coefficients,
    Derivatives,
    assemble,
    moments,
    steepest_gradient,
)
from onda_core.solvers.quadratic.lasso import (
    CURVED,
    LINEAR,
    SPENT,
    reply_dense,
    reply_diagonal,
)
from onda_core.solvers.quadratic.round_reply import reply_round
from onda_core.solvers.quadratic.summary import Replies, Summary


class DualPoint(NamedTuple):
    """D and its derivatives at ``at`` = (x, λ), and what they prove about Jₙ(x)."""

    at: Vector
    gradient: Vector
    hessian: Matrix
    attained_gradient: Vector
    """The gradient in x of the expected cost under Q."""
    dual: float
    upper: float
    empirical: float
    size: float
    attained: float
    """The expected cost under a distribution Q in the ball."""
    stretch: float
    """The factor that turns the atoms' replies into Q."""
    strain: float = 0.0
    """What the adversary pays for its tether."""


class QuadraticDual:
    def __init__(self, cost: Quadratic, order: float) -> None:
        m = cost.dimension
        self._cost = cost
        self._coefficients = Coefficients(
            cost.A, cost.B, cost.a, cost.c, cost.constant, float(cost.barrier)
        )
        self._curvature = self._tethered = -2 * cost.C
        self.is_singular = not _is_definite(self._curvature)
        self._tether = self._natural_tether = self._natural_size = 0.0
        lasso = reply_diagonal if cost.separable else reply_dense
        self._reply = reply_round if order == 2 else lasso
        self._summary = Summary(self._curvature, cost.separable)
        self._has_patterns = order == 1 and not self.is_singular
        self._means = np.zeros(m + 1)
        self._shifts = self._gradients = self._pulls = np.zeros((0, m))

    def load(self, ball: Ball, x: Vector, reach: float) -> None:
        """Take a new ball, for decisions near x and of about the size ``reach``."""
        self._ball, self._is_read = ball, False
        self._replied_at: Vector | None = None
        if not self._summary.follow(ball):
            self._read_atoms()
        if self.is_singular:
            n = len(ball.points)
            cost, self._true_pulls = self._cost, self._pulls[:n].copy()
            steepness = self._steepness(self._slope(x)) + reach * np.abs(cost.B).max()
            self._natural_tether = (steepness or 1.0) / (ball.radius or 1.0)
            self._tether = self._natural_tether
            self._shifts[:n] *= ball.radius > 0
            self.retether()
            # A linear cost can be exactly zero at its optimum, and a tolerance needs a size.
            coupling = np.abs(cost.B) @ ball.spread()
            self._natural_size = float(np.fmin(reach, coupling / cost.A.diagonal()) @ coupling)

    def _read_atoms(self) -> None:
        ball, n, self._is_read = self._ball, len(self._ball.points), True
        self._shifts = with_room(self._shifts, n)
        self._gradients = with_room(self._gradients, n)
        self._pulls = with_room(self._pulls, n)
        np.matmul(ball.points, self._curvature, out=self._pulls[:n])
        moments(ball.points, self._pulls, ball.weights, self._means)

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
        slope, means = self._slope(x), self._means
        empirical = self._cost.own_value(x) + float(slope @ means[:-1] - means[-1])
        return empirical, empirical + self._ball.radius * self._steepness(slope)

    def first_price(self, x: Vector) -> float:
        """A guess at λ: the price at which the steepest atom would move by about ε."""
        if not self._is_read:
            self._read_atoms()
        bend = float(self._tethered.diagonal().mean())
        return max(0.0, self._steepness(self._slope(x)) - self._ball.radius * bend)

    def _slope(self, x: Vector) -> Vector:
        return x @ self._cost.B + self._cost.c

    def _steepness(self, slope: Vector) -> float:
        pulls = self._true_pulls if self.is_singular else self._pulls[: len(self._ball.points)]
        if self._reply is reply_round:
            return float(self._ball.metric.steepness(slope - pulls).max())
        return steepest_gradient(slope, pulls)

    def descend(self, at: Vector, damping: Vector, steps: int) -> DualPoint | None:
        """After at most so many full Newton steps, if a band reaches that far. ``at`` follows."""
        out = Derivatives.room_at(at)
        values = self._summary.descend(self._coefficients, damping, steps, out)
        return values and DualPoint(*out, *values)

    def evaluate(self, at: Vector) -> Generator[None, None, DualPoint]:
        return self.descend(at, at, 0) or (yield from self._visit_all(at))

    def _visit_all(self, at: Vector) -> Generator[None, None, DualPoint]:
        if not self._is_read:
            self._read_atoms()
        ball, n, price, slope = self._ball, len(self._ball.points), at[-1], self._slope(at[:-1])
        self._replied_at = None
        totals, hessian = yield from self._replies(slope, price, ball.weights)
        shifts, gradients, self._replied_at = self._shifts[:n], self._gradients[:n], at
        gain, strain = totals[LINEAR] - totals[CURVED] / 2, 0.0
        if self.is_singular:  # D is the tethered one, and the bounds are the true cost's
            away, bent = shifts - self._posts, shifts @ self._curvature
            start = slope - self._true_pulls
            strain = self._tether * weighted_dot(ball.weights, away, away) / 2
            totals[[LINEAR, CURVED]] = [
                weighted_dot(ball.weights, g, shifts) for g in (start, bent)
            ]
            gradients, gain = start - bent, gain - self._post_energy

        gap, out = search_gap(ball, shifts, gradients, price), Derivatives.room_at(at)
        may_grow = ball.support.is_everything and not self.is_singular
        _, upper, empirical, size, attained, stretch = assemble(
            self._coefficients, self._means, ball.radius, totals, hessian, gap, may_grow, out
        )
        dual = float(empirical + gain + price * (ball.radius - totals[SPENT]))
        size, self._stretch = tolerance_size(size, self._natural_size), stretch
        return DualPoint(*out, dual, upper, empirical, size, attained, stretch, strain)

    def _replies(
        self, slope: Vector, price: float, weights: Vector
    ) -> Generator[None, None, tuple[Vector, Matrix]]:
        ball, m, n, done = self._ball, len(slope), len(weights), 0
        totals, hessian = np.zeros(m + 3), np.zeros((m + 1, m + 1))
        while done < n:
            if done:
                yield None
            part = slice(done, n)
            done += self._reply(
                slope, price if ball.radius else np.inf, self._tethered, self._pulls[part],
                ball.points[part], weights[part], ball.support.lower, ball.support.upper,
                self._shifts[part], self._gradients[part], totals, hessian,
            )  # fmt: skip
        return totals, hessian

    def summarise(self, at: Vector) -> Iterator[None]:
        """Make a band around a solution, if there is none and later balls could use it."""
        if self._has_patterns and (size := self._summary.wanted_size()):
            if self._replied_at is not at:
                yield from self._visit_all(at)
            slope, arrays = self._slope(at[:-1]), (self._pulls, self._shifts, self._gradients)
            summed = partial(self._replies, slope, at[-1])
            replies = Replies(np.append(slope, at[-1]), *arrays, self._means, summed)
            yield from self._summary.make(replies, size)

    def moved_points(self, at: Vector) -> Matrix:
        """The atoms of Q."""
        if self._replied_at is None or not np.array_equal(self._replied_at, at):
            for _ in self._visit_all(at):
                pass
        ball = self._ball
        return ball.support.clip(ball.points + self._stretch * self._shifts[: len(ball.points)])


def _is_definite(square: Matrix) -> bool:
    if square.diagonal().min() <= 0:
        return False
    units = np.sqrt(square.diagonal())
    return bool(np.linalg.eigvalsh(square / np.outer(units, units))[0] > 1e-8)
