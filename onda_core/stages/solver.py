"""From a ball to a decision and its bounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from onda_core.arrays import Matrix, Vector
from onda_core.confidence.policy import Claim
from onda_core.dynamics.base import Dynamics
from onda_core.errors import InfeasibleError, SolverError
from onda_core.generators import shown_as
from onda_core.model.ball import Ball
from onda_core.model.problem import Problem
from onda_core.solvers.method import Bounds, best_so_far, solved_worst_case
from onda_core.solvers.piecewise.tightest import why_infeasible
from onda_core.solvers.table import solver_for


class Solution(NamedTuple):
    """Bounds, with the ball and the claim that they were computed for."""

    bounds: Bounds
    ball: Ball
    claim: Claim

    def with_gap(self, gap: float) -> "Solution":
        """Return it with this optimality gap, for a decision that was chosen on other atoms."""
        return self._replace(bounds=self.bounds._replace(lower=self.bounds.upper - gap))


class SolverStage:
    """Keeps a solver for the problem in the stream's state, and starts from its last decision."""

    def __init__(self, problem: Problem, is_pinned: bool = False) -> None:
        self.problem = self._base = problem
        self.obstacle: str | None = None
        """Why no decision can be reached from the stream's state."""
        self.is_pinned = is_pinned
        """Whether it only certifies one decision: the user's, or its own once that is final."""
        self._next_thorough_check = math.inf if is_pinned else 1
        self.start_at(problem.start, is_allowed=True)

    def for_decision(self, x: Vector) -> "SolverStage":
        """Return a stage that certifies this one decision."""
        return SolverStage(self.problem.pinned(x), is_pinned=True)

    def steps(self, ball: Ball, n: int) -> Iterator[Bounds]:
        """Take the paper's C-Gen and subgradient steps, or a tuned method's in their place."""
        self.problem.check_assumptions(self.method.x, ball)
        try:
            for bounds in best_so_far(self.method.steps(ball)):
                # A pinned solver's lower bound says nothing about other decisions.
                yield bounds._replace(lower=-math.inf) if self.is_pinned else bounds
            is_unmet = bounds.breaks_a_limit and not self.is_pinned
        except InfeasibleError:
            is_unmet = True
        if is_unmet:
            raise (yield from shown_as(why_infeasible(self.problem, ball), lambda _: bounds))
        is_due = n >= self._next_thorough_check
        self.problem.check_assumptions(bounds.x, ball, thorough=is_due)
        self._next_thorough_check = 10 * n if is_due else self._next_thorough_check

    def suggest(self, x: Vector) -> None:
        """Let the next solve start at x, if the rules allow it."""
        if not self.is_pinned and self.problem.allows(x):
            self.method.x = x

    def start_at(self, x: Vector, is_allowed: bool = False) -> None:
        """Make a new method that starts at x, or at the problem's start if x breaks a rule."""
        if not (is_allowed or self.is_pinned or self.problem.allows(x)):
            x = self.problem.start
        self.method = solver_for(self.problem.pinned(x) if self.is_pinned else self.problem, x)

    def restart(self) -> None:
        """Make a new method after a failure, which may have left the old one in any state."""
        self.start_at(self.method.x if self.is_pinned else self.problem.start)

    def follow(self, dynamics: Dynamics) -> None:
        """Turn to the problem in the state that the dynamics have now."""
        before = self.problem
        try:
            self.problem, self.obstacle = dynamics.problem(self._base), None
        except SolverError as error:
            self.problem, self.obstacle = self._base, str(error)
        if self.is_pinned and not self.problem.allows(self.method.x):  # it is out of reach now
            self.is_pinned, self.method = False, solver_for(self.problem)
        elif self.problem is not before and (
            self.is_pinned or not self.method.revise(self.problem)
        ):
            self.start_at(self.method.x)

    def advice(self, solution: Solution) -> list[str]:
        """Return the cost's notes on a decision that has been optimised."""
        bounds, ball, _ = solution
        if bounds.lower == -math.inf:
            return []
        return self.problem.cost.advice(bounds.x, ball, self.problem.feasible.upper)

    def pin_if_final(self, solution: Solution) -> None:
        """Freeze the decision if it has reached ``solver.target_margin``."""
        if not self.is_pinned and self._has_reached_margin(*solution):
            self.is_pinned = True
            self.start_at(solution.bounds.x)

    def _has_reached_margin(self, bounds: Bounds, ball: Ball, claim: Claim) -> bool:
        """Test the paper's termination, 2·L̂·ε ≤ ε₃, with L̂ the steepest slope in ξ."""
        settings = self.problem.settings
        target = settings.target_margin
        if target is None or claim.message:  # a radius that is not calibrated yet proves nothing
            return False
        # A poor decision must not be frozen. The paper's method cannot always tell.
        unprovable = settings.method == "reference" and bounds.lower == -math.inf
        tolerance = max(target, settings.decision_goal(bounds.size))
        if not unprovable and bounds.upper - bounds.lower > tolerance:
            return False

        def within(points: Matrix) -> bool:
            slopes = self.problem.cost.sample_gradient(bounds.x, points)
            return bool(2 * ball.metric.steepness(slopes).max() * ball.radius <= target)

        if not within(ball.points):
            return False
        worst = solved_worst_case(self.for_decision(bounds.x).method, ball)
        return within(worst.page(0, len(worst)).atoms)
