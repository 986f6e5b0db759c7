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
        """Then x is no answer, though its bounds are true."""
        return bool(self.limits) and any(limit.excess for limit in self.limits)

    @property
    def merit(self) -> float:
        return math.inf if self.breaks_a_limit else self.upper

    def priced(self, prices: Iterable[float | None]) -> "Bounds":
        pairs = zip_longest(self.limits, prices)
        limits = (own._replace(price=None if p is None else float(p)) for own, p in pairs)
        return self._replace(limits=tuple(limits))

    @property
    def margin(self) -> float:
        return self.upper - self.empirical

    @property
    def rounding(self) -> float:
        """Differences below this mean nothing."""
        return 1e-11 * self.size + 1e-14 * abs(self.upper)

    def not_below(self, empirical: float) -> "Bounds":
        """The last guard. The samples lie in their own ball, so a lower ``upper`` is false."""
        if empirical == self.empirical <= self.upper:
            return self
        if empirical - self.upper > 100 * self.rounding:
            raise IllScaledError
        return self._replace(upper=max(self.upper, empirical), empirical=empirical)


def tolerance_size(size: float, natural: float) -> float:
    """A cost can be zero at its optimum. Only then does the problem's ``natural`` size stand in."""
    return size if size > 1e-9 * natural else 1e-3 * natural


class Takes(NamedTuple):
    """The problems that a solver declares itself able to solve."""

    families: tuple[str, ...]
    method: str = "auto"
    orders: tuple[float, ...] = (1.0,)
    """Of the transport's norm."""
    support: bool = True
    any_basis: bool = False
    """If not, the table changes the samples' basis, so that the solver sees a plain norm."""
    fees: bool = False
    """If not, the table writes trading costs into the cost, with hidden variables."""

    def lacks(self, problem: Problem) -> str | None:
        """The first feature of the problem that is not covered, in a user's words."""
        if problem.cost.family not in self.families:
            return f"a {problem.cost.family} cost"
        if problem.transport.order not in self.orders:
            return f'transport.kind = "{problem.transport.kind}" for a {problem.cost.family} cost'
        return None if self.support or problem.walls.is_everything else "a support"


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
    def lacks(cls, problem: Problem) -> str | None:
        return cls.takes.lacks(problem)

    @abstractmethod
    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        """Short steps that may be abandoned. The first gives bounds; None is only a pause."""

    @abstractmethod
    def worst_case(self, ball: Ball) -> Distribution:
        """The adversary's distribution at the last step."""

    def move_position(self, problem: Problem) -> bool:
        """Carry on with a problem that differs only in the centre of its fees, if it can."""
        return False

    @property
    def subproblems(self) -> int | None:
        """How many of the paper's problems CP have been solved, by a method that has them."""
        return None


Chooser = Callable[[Problem, Vector], Method]
"""Gives the solver for a problem, starting at x."""


def solved_worst_case(method: Method, ball: Ball) -> Distribution:
    """For a method that is pinned to one decision."""
    for _ in method.steps(ball):
        pass
    return method.worst_case(ball)


def best_so_far(steps: Iterator[Bounds | None]) -> Iterator[Bounds]:
    """After each step, the decision with the lowest upper bound, and the highest lower bound."""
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
