"""The tuned path for piecewise-affine costs: solve on groups of atoms, and split until exact."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from onda_core.arrays import Indices, Labels, Vector, with_room
from onda_core.errors import IllScaledError, UnboundedError
from onda_core.model.ball import Ball
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.lifted import with_plain_limits
from onda_core.solvers.method import Bounds, Method, Takes, tolerance_size
from onda_core.solvers.piecewise.cone_programme import ConeProgramme
from onda_core.solvers.piecewise.linear_programme import GroupedProgramme
from onda_core.solvers.piecewise.partition import Partition
from onda_core.solvers.piecewise.scores import Scores, priced_pieces, score
from onda_core.solvers.piecewise.split_atoms import SplitAtoms
from onda_core.solvers.piecewise.units import Units
from onda_core.solvers.rebased import in_plain_norm

_FREE_AT_FIRST = 48
"""A starting point is far from the optimum, so most atoms near its kinks will not matter."""
_NEAR_ZERO = 1e-3
"""Of the costs' natural size. An interior point, unlike a vertex, never lands exactly on 0."""


class Aggregation(Method):
    """A group at its mean can only understate a convex cost, so each programme is a lower bound.

    One pass over the atoms gives the true upper bound at its solution, and finds the groups
    that straddle a kink. When none does, the two bounds meet. Only the few atoms near a kink
    end up alone, which keeps the programme small at any n.
    """

    takes = Takes(("piecewise",), orders=(1, 2, np.inf))

    @classmethod
    def lacks(cls, problem: Problem) -> str | None:
        gap, kind = super().lacks(problem), problem.transport.kind
        if not gap and kind != "l1" and cast(PiecewiseCost, problem.cost).blocks > 1:
            return f'transport.kind = "{kind}" for a newsvendor, which takes "l1" with any scale'
        return gap

    def __init__(self, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        cost = self._cost = cast(PiecewiseCost, problem.cost)
        self._programme = (
            GroupedProgramme(cost, problem.feasible, problem.walls)
            if problem.transport.order == 1
            else ConeProgramme(cost, problem.feasible)
        )
        self._price = np.inf
        self._partition: Partition | None = None
        self._room = 0
        self._slots = np.zeros(0, np.int64)  # each group's place in the programme, plus one
        self._totals = np.zeros((0, cost.dimension // cost.blocks + 1))

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        try:
            yield from self._steps(ball, self.x)
        except IllScaledError:  # as when a decision that costs next to nothing has set the units
            self._partition = None
            yield from self._steps(ball, np.maximum(np.abs(self.x), self._feasible.magnitude))

    def _steps(self, ball: Ball, typical: Vector) -> Iterator[Bounds | None]:
        partition, spread = self._partition, ball.spread()
        n, blocks = len(ball.points), self._cost.blocks
        if partition is not None and self._is_reusable(partition, n, spread):
            partition.resize(n)
        else:
            partition = None
        labels = np.zeros((0, blocks), np.int32) if partition is None else partition.labels
        best, scores = self._certify(ball, self.x, self._price, labels, len(partition or [0]))
        yield best
        if partition is None or not self._load(ball, partition, limit=self._room):
            partition = Partition(n, blocks, self._cost.pieces, self._singles())
            yield from partition.grade(ball, scores.rows)
            self._programme.reset(spread, typical)
            self._slots, self._totals = self._slots[:0], self._totals[:0]
            self._partition = partition
            self._load(ball, partition)
            self._room = 2 * self._programme.groups + 20
        self._programme.centre_on(ball)

        for _ in range(self._settings.max_iterations):
            yield None
            found, lower = yield from self._programme.solve()
            x, price = found[:-1], max(0.0, float(found[-1]))
            if lower == -np.inf:
                rows = (self._cost.linear @ x).reshape(self._cost.offsets.shape)
                rows, _ = priced_pieces(rows, price, ball.support)
                scores = score(ball, rows, partition.labels, len(partition))
            else:
                projected = self._feasible.project(x)
                if projected is None:
                    return
                bounds, scores = self._certify(
                    ball, projected, price, partition.labels, len(partition)
                )
                if bounds.upper <= best.upper + 1e-12 * bounds.size:
                    best, self.x, self._price = bounds, projected, price
                yield bounds._replace(attained=max(bounds.attained, lower), lower=lower)
            mixed = self._mixed(partition, scores, ball)
            if not len(mixed):
                if lower == -np.inf:
                    raise UnboundedError
                return
            partition.split(ball, mixed, scores)
            self._load(ball, partition)

    def worst_case(self, ball: Ball) -> Distribution:
        assert self._partition is not None
        shares, transport = self._programme.multipliers()
        return SplitAtoms(ball, self._partition.labels, shares[self._slots - 1], transport)

    def _certify(
        self, ball: Ball, x: Vector, price: float, labels: Labels, groups: int
    ) -> tuple[Bounds, Scores]:
        rows = self._cost.coefficients(x)
        steepest = float(ball.metric.steepness(rows[:, : self._cost.dimension]).max())
        price = min(price, steepest) if ball.metric.order == 1 else steepest
        priced, price = priced_pieces(rows, price if ball.radius else np.inf, ball.support)
        scores = score(ball, priced, labels, groups)
        plain = scores if priced is rows else score(ball, rows, labels, groups)
        upper = scores.total + price * ball.radius if ball.radius else plain.total
        size = plain.size + upper - plain.total
        if self._partition is not None:
            size = self._tolerance_size(size, ball, x)
        attained = plain.total if ball.metric.order == 1 else upper
        return Bounds(x, upper, attained, -np.inf, plain.total, size), scores

    def _tolerance_size(self, size: float, ball: Ball, x: Vector) -> float:
        natural = float(self._programme.units.blocks.sum())
        if ball.metric.order == 1 or size > _NEAR_ZERO * natural:
            return tolerance_size(size, natural)
        of_samples = Units(self._cost, self._feasible, ball.with_radius(0.0).spread(), x)
        return max(size, _NEAR_ZERO * min(natural, float(of_samples.blocks.sum())))

    def _singles(self) -> int:
        """At an optimum, about one atom sits on a kink for each variable that is off its bounds."""
        cost, feasible, free = self._cost, self._feasible, _FREE_AT_FIRST
        if self._partition is not None:
            free = max(free, int(((feasible.lower < self.x) & (self.x < feasible.upper)).sum()))
        return 8 + 2 * min(free, cost.decision_size, cost.dimension // cost.blocks)

    def _is_reusable(self, partition: Partition, n: int, spread: Vector) -> bool:
        added = max(0, n - len(partition.labels)) * self._cost.blocks
        change = spread / self._programme.units.spread
        return (
            self._programme.groups + added <= self._room and 0.1 < change.min() <= change.max() < 10
        )

    def _mixed(self, partition: Partition, scores: Scores, ball: Ball) -> Indices:
        sizes = self._programme.units.blocks[partition.block_of]
        noise = 1e-13 * sizes * self._totals[: len(partition), -1] / ball.total
        return np.flatnonzero(scores.regret.min(axis=1) > noise)

    def _load(self, ball: Ball, partition: Partition, limit: float = np.inf) -> bool:
        """Replace the groups whose members changed, unless that passes ``limit`` groups."""
        totals = partition.totals(ball)
        self._slots = with_room(self._slots, len(totals))
        self._totals = with_room(self._totals, len(totals))
        changed = np.flatnonzero((totals != self._totals[: len(totals)]).any(axis=1))
        filled = changed[totals[changed, -1] > 0]
        if self._programme.groups + len(filled) > limit:
            return False
        held = self._slots[changed]
        self._programme.retire(held[held > 0] - 1)
        self._slots[changed], self._totals[changed] = 0, totals[changed]
        counts = totals[filled, -1]
        means = totals[filled, :-1] / counts[:, None]
        self._slots[filled] = (
            self._programme.add_groups(partition.block_of[filled], means, counts) + 1
        )
        return True


def general_path(problem: Problem, x: Vector) -> Method:
    """For a more special solver to hand over to."""
    return with_plain_limits(partial(in_plain_norm, Aggregation), problem, x)
