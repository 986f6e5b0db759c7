"""The contract of a reduction, and the method that solves a problem through one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from onda_core.arrays import Vector
from onda_core.model.ball import Ball
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Chooser, Method, Takes


class Reduction(ABC):
    """One problem, rewritten as another with the same optimal value.

    By default the decision, the ball and the answers pass through unchanged.
    """

    reduced: Problem

    @staticmethod
    @abstractmethod
    def applies(problem: Problem, takes: Takes) -> bool:
        """Tell whether the problem should be rewritten, given what its solver ``takes``."""

    @abstractmethod
    def __init__(self, problem: Problem, ball: Ball) -> None:
        """Apply the reduction, which sets ``reduced``."""

    def suits(self, ball: Ball) -> bool:
        """Tell whether the rewriting still serves for this ball."""
        return True

    def decision_in(self, x: Vector) -> Vector:
        """Return a decision of the problem as one of the reduced problem."""
        return x

    def ball_in(self, ball: Ball) -> Ball:
        """Return the ball of the reduced problem."""
        return ball

    def decision_out(self, x: Vector) -> Vector:
        """Return a decision of the reduced problem as one of the problem."""
        return x

    def bounds_out(self, bounds: Bounds, ball: Ball) -> Bounds:
        """Return the reduced problem's bounds as the problem's, on the problem's own ball."""
        return bounds

    def distribution_out(self, distribution: Distribution, ball: Ball) -> Distribution:
        """Return the reduced problem's worst distribution as the problem's."""
        return distribution


class Reduced(Method):
    """A method that applies one reduction, and leaves the rest to another method.

    It starts that method afresh, from its own x, whenever the reduction no longer suits the ball.
    """

    def __init__(self, kind: type[Reduction], choose: Chooser, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        self._kind, self._choose, self._problem = kind, choose, problem
        self._reduction: Reduction | None = None
        self._inner: Method | None = None
        self._found = x
        """The x that the inner method stands at. A caller may have set another since."""

    def revise(self, problem: Problem) -> bool:
        self._problem, self._reduction = problem, None
        if problem.feasible.violation(self.x, 1e-9):
            self.x = problem.start
        return True

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        reduction, inner = self._applied(ball)
        for bounds in inner.steps(reduction.ball_in(ball)):
            self.x = self._found = reduction.decision_out(inner.x)
            yield bounds and reduction.bounds_out(bounds, ball)
        self.x = self._found = reduction.decision_out(inner.x)
        self.suggestion = (
            None if inner.suggestion is None else reduction.decision_out(inner.suggestion)
        )

    def worst_case(self, ball: Ball) -> Distribution:
        reduction, inner = self._applied(ball)
        return reduction.distribution_out(inner.worst_case(reduction.ball_in(ball)), ball)

    def _applied(self, ball: Ball) -> tuple[Reduction, Method]:
        """Return the reduction for this ball, and the inner method standing at x."""
        reduction, inner = self._reduction, self._inner
        if reduction and inner and reduction.suits(ball):
            if self.x is not self._found:
                inner.x = reduction.decision_in(self.x)
            return reduction, inner

        was_revised = reduction is None
        reduction = self._reduction = self._kind(self._problem, ball)
        start = reduction.decision_in(self.x)
        if inner and was_revised and len(start) == len(inner.x) and inner.revise(reduction.reduced):
            if self.x is not self._found or reduction.reduced.feasible.violation(inner.x, 1e-9):
                inner.x = start
            return reduction, inner
        self._inner = self._choose(reduction.reduced, start)
        return reduction, self._inner
