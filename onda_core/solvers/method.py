"""What every solution method provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import zip_longest
from typing import ClassVar, NamedTuple

from onda_core.arrays import Vector
from onda_core.errors import IllScaledError, SolverError
from onda_core.model.ball import Ball
from onda_core.model.limits import Assessed
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution


class Bounds(NamedTuple):
    """``attained`` ≤ Jₙ(x) ≤ ``upper``, and ``lower`` ≤ min Jₙ, for a feasible x."""

    x: Vector
    upper: float
    attained: float
    lower: float
    empirical: float
    size: float
    """The magnitude of the costs, which relative tolerances refer to."""
    deviation: float = math.inf
    """At least the standard deviation of the cost of x over the atoms."""
    limits: tuple[Assessed, ...] = ()

    @property
    def breaks_a_limit(self) -> bool:
        """Whether x exceeds a limit. It is then no answer, though its bounds are true."""
        return bool(self.limits) and any(limit.excess for limit in self.limits)

    @property
    def merit(self) -> float:
        """What decisions are compared by: the upper bound, or infinity if a limit is broken."""
        return math.inf if self.breaks_a_limit else self.upper

    def priced(self, prices: Iterable[float | None]) -> "Bounds":
        """Return these bounds with a price for each limit."""
        pairs = zip_longest(self.limits, prices)
        limits = (own._replace(price=None if p is None else float(p)) for own, p in pairs)
        return self._replace(limits=tuple(limits))

    @property
    def margin(self) -> float:
        """What the radius adds to the empirical cost."""
        return self.upper - self.empirical

    @property
    def rounding(self) -> float:
        """The size below which a difference between costs means nothing."""
        return 1e-11 * self.size + 1e-14 * abs(self.upper)

    def not_below(self, empirical: float) -> "Bounds":
        """Raise the upper bound to the samples' own cost, since they lie in their own ball."""
        if empirical == self.empirical <= self.upper:
            return self
        if empirical - self.upper > 100 * self.rounding:
            raise IllScaledError
        return self._replace(upper=max(self.upper, empirical), empirical=empirical)


def tolerance_size(size: float, natural: float) -> float:
    """Return the cost's size; or, where the cost is about 0, a share of its ``natural`` size."""
    return size if size > 1e-9 * natural else 1e-3 * natural


class Takes(NamedTuple):
    """The problems that a solver declares itself able to solve."""

    families: tuple[str, ...]
    method: str = "auto"
    orders: tuple[float, ...] = (1.0,)
    """The orders p of the transport's p-norm."""
    support: bool = True
    """Whether it can hold the adversary inside a support."""
    limits: bool = False
    any_basis: bool = False
    """If not, a reduction changes the samples' basis, so that the solver sees a plain norm."""
    fees: bool = False
    """If not, a reduction writes trading costs into the cost, with hidden variables."""

    def covers(self, problem: Problem) -> bool:
        """Tell whether the problem is among these."""
        return (
            problem.settings.method == self.method
            and problem.cost.family in self.families
            and problem.transport.order in self.orders
            and (self.support or problem.ball_support.is_everything)
            and (self.limits or not problem.limits)
        )


class Method(ABC):
    """A solver for one problem. It keeps what it has learnt from one ball for the next."""

    takes: ClassVar[Takes]
    x: Vector
    """Where the next solve starts."""
    suggestion: Vector | None = None
    """Where rules are ``implied``, a decision that is worth rounding. It need not be feasible."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        self.x = x
        self._feasible, self._settings = problem.feasible, problem.settings

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        """Tell whether this solver can take the problem, once the reductions have been applied."""
        return cls.takes.covers(problem)

    @abstractmethod
    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        """Solve in short steps that may be abandoned. The first gives bounds; None is a pause."""

    @abstractmethod
    def worst_case(self, ball: Ball) -> Distribution:
        """Return the adversary's distribution at the last step."""

    def revise(self, problem: Problem) -> bool:
        """Carry on with a problem that has other numbers, without starting afresh.

        Returns False if this solver cannot, and the caller must then make another.
        """
        return False

    @property
    def subproblems(self) -> int | None:
        """How many of the paper's problems CP have been solved, by a method that has them."""
        return None


Chooser = Callable[[Problem, Vector], Method]
"""Gives the solver for a problem, starting at x."""


def solved_worst_case(method: Method, ball: Ball) -> Distribution:
    """Run a method that is pinned to one decision, and return its worst distribution."""
    for _ in method.steps(ball):
        pass
    return method.worst_case(ball)


def best_so_far(steps: Iterator[Bounds | None]) -> Iterator[Bounds]:
    """Yield after each step the best decision so far, with the highest lower bound so far."""
    best: Bounds | None = None
    for new in steps:
        if new is not None and math.isfinite(new.upper + new.attained + new.empirical):
            best = new if best is None else _merge(best, new)
        if best is None:
            raise SolverError("the costs overflow; rescale the samples or the cost")
        yield best


def _merge(old: Bounds, new: Bounds) -> Bounds:
    lower = new.lower if new.lower > old.lower else old.lower
    # Between bounds that differ only by rounding, the later decision is the more accurate.
    kept = new if new.merit <= old.merit + 1e-14 * old.size else old
    if new.limits and not new.breaks_a_limit and new.upper <= old.upper + old.rounding:
        kept = new  # which has the limits' prices
    if lower > kept.upper + 1e-6 * kept.size and new.size < 1e-6 * old.size:
        lower = new.lower  # the old one was rounding, from a start among far larger costs
    attained = max(old.attained, new.attained) if new.x is old.x else kept.attained
    # At a cost of about 0, one of the two may not have known the problem's natural size.
    are_alike = new.upper - kept.upper <= 1e-6 * new.size
    size = max(kept.size, new.size) if are_alike or not kept.size else kept.size
    return Bounds(kept.x, kept.upper, attained, lower, kept.empirical, size, *kept[6:])
