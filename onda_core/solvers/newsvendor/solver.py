"""The tuned path for the newsvendor."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple, cast

import numpy as np

from onda_core.arrays import Indices, Labels, Matrix, Vector, chunks
from onda_core.model.ball import Ball
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.prediction import ForecastBall
from onda_core.model.problem import Problem
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import Bounds, Method, Takes
from onda_core.solvers.newsvendor.columns import known_columns, sort_columns
from onda_core.solvers.newsvendor.holdings import with_few_items
from onda_core.solvers.newsvendor.items import COST, CUT, ITEM, ROOM_DOWN, assess, set_price
from onda_core.solvers.newsvendor.sharing import Sharing
from onda_core.solvers.piecewise.solver import general_path
from onda_core.solvers.piecewise.split_atoms import SplitAtoms
from onda_core.solvers.tie_break import tie_break

MOST_ROWS = 32


class _Probe(NamedTuple):
    """The best orders at one λ. The least cost at any other λ lies above the tangent here."""

    price: float
    x: Vector
    upper: float
    lower: float
    cuts: Vector
    moves: Matrix
    """How far the adversary moves each item down and up."""
    slope: float


class NewsvendorMethod(Method):
    """A search over the price λ, at each of which every item's order is a quantile.

    It ends with a proof, or else hands over to the general piecewise solver.
    """

    takes = Takes(("piecewise",), any_basis=True)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        cost, feasible = problem.cost, problem.feasible
        if not (isinstance(cost, Newsvendor) and super().accepts(problem)):
            return False
        is_plain = not (feasible.names or feasible.implied) and cost.shortage.all()
        if feasible.lower.min() < 0 and not is_plain:  # as a formula allows
            return False
        return len(feasible.names) <= MOST_ROWS

    def __init__(self, problem: Problem, x: Vector) -> None:
        super().__init__(problem, x)
        self._problem, self._cost = problem, cast(Newsvendor, problem.cost)
        self._sharing, self._everyone = Sharing(problem.feasible), np.arange(len(x))
        self._items = items = np.zeros(len(x), ITEM)
        items["holding"], items["shortage"] = self._slopes = np.array(
            [self._cost.holding, self._cost.shortage]
        )
        support = np.array([problem.ball_support.lower, problem.ball_support.upper])
        items["floor"], items["ceiling"] = support
        items["lower"], items["upper"] = problem.feasible.lower, problem.feasible.upper
        self._is_open = np.isinf(support)
        self._nudge = tie_break(len(x)) * self._slopes.max(axis=0)
        self._metric: object = None
        self._general: Method | None = None
        self._bracket: tuple[_Probe, _Probe] | None = None

    def steps(self, ball: Ball) -> Iterator[Bounds | None]:
        self._bracket = None
        if ball.total == len(ball.counts):  # every atom is one sample
            for step, bounds in enumerate(self._own_steps(ball)):
                yield bounds if bounds or step else self._rough(ball)
        if self._bracket is None:
            self._general = self._general or general_path(self._problem, self.x)
            yield from self._general.steps(ball)
            self.x = self._general.x

    def _own_steps(self, ball: Ball) -> Iterator[Bounds | None]:
        atoms = ball.errors if isinstance(ball, ForecastBall) else ball
        columns = known_columns(atoms)
        self._prepare(ball)
        if columns is None:
            yield None
        self._columns = columns or (yield from sort_columns(atoms))
        # If the steepest slope has no bound, λ is that slope. Most often it is even if it has one.
        first = yield from self._probe(self._highest if ball.radius else math.inf, ball)
        if first is None:
            return
        low, high, best, lower = None, first, first, first.lower
        if first.slope > 0 and ball.radius and self._lowest < self._highest:
            yield self._bounds(first, -math.inf, ball)
            low = yield from self._probe(self._lowest, ball)
            if low is None:
                return
            low, high, best, lower = yield from self._narrow(low, high, ball)
        bounds = self._bounds(best, lower, ball)
        self.x = best.x
        if self._feasible.implied or abs(bounds.upper - lower) <= self._settings.decision_goal(
            bounds.size
        ):
            self._bracket = low or high, high
            yield bounds

    def _prepare(self, ball: Ball) -> None:
        items = self._items
        items["nudge"] = self._nudge / ball.total
        items["holds_errors"] = isinstance(ball, ForecastBall)
        if isinstance(ball, ForecastBall):
            items["mean"], items["scale"] = ball.prediction[:2]
            items["least"], items["most"] = ball.prediction.extremes(ball.inside)
        else:
            items["mean"], items["scale"] = 0.0, 1.0
            items["least"], items["most"] = items["floor"], items["ceiling"]
        if ball.metric is not self._metric:
            self._metric, items["unit"] = ball.metric, ball.metric.scale
            self._worth = self._slopes * ball.metric.scale
            """The λ below which the adversary moves each item down, and up."""
            self._highest = float(self._worth.max())
            self._lowest = float(self._worth.max(where=self._is_open, initial=0.0))
        # Under discrete rules the cost is not convex in λ, so they help only where λ is known.
        self._implied = (
            self._feasible.implied if self._lowest == self._highest or not ball.radius else None
        )
        items["step"] = self._implied.step if self._implied else 0.0

    def _probe(self, price: float, ball: Ball) -> Generator[None, None, _Probe | None]:
        items = self._items
        set_price(items, price)
        shares = yield from self._sharing.solve(items, self._columns)
        if shares is None or not math.isfinite(shares.best.sum()):
            return None
        found = self._assess(self._everyone, shares.best, shares.prices)
        cost = float(found[COST].sum()) + (price * ball.radius if ball.radius else 0.0)
        upper = cost
        if shares.x is not shares.best:
            others = np.flatnonzero(shares.x != shares.best)
            upper += float(
                (self._assess(others, shares.x, shares.prices)[COST] - found[COST, others]).sum()
            )
        is_moved = self._worth >= price if price == self._highest else self._worth > price
        moves = np.where(is_moved, found[ROOM_DOWN:], 0.0)
        slope = ball.radius - float((moves / ball.metric.scale).sum())
        lower = cost + shares.overdraft
        if self._implied and self._implied.room < self._implied.open.sum():
            least, self.suggestion = with_few_items(items, self._columns, shares, self._implied)
            lower = max(lower, least + (price * ball.radius if ball.radius else 0.0))
        return _Probe(price, shares.x, upper, lower, found[CUT], moves, slope)

    def _assess(self, chosen: Indices, x: Vector, prices: Vector) -> Matrix:
        columns = self._columns
        return assess(self._items, columns.values, columns.sums, columns.n, chosen, x, prices)

    def _narrow(
        self, low: _Probe, high: _Probe, ball: Ball
    ) -> Generator[None, None, tuple[_Probe, _Probe, _Probe, float]]:
        """Probe where the two tangents meet, until that is as good as any λ."""
        if low.slope >= 0:
            return low, low, low, low.lower
        best = min(low, high, key=lambda probe: probe.upper)
        for _ in range(self._settings.max_iterations):
            rise = high.lower - low.lower - high.slope * (high.price - low.price)
            price = low.price + rise / (low.slope - high.slope)
            lower = high.lower + high.slope * (price - high.price)
            if best.upper - lower <= 1e-14 * best.upper or not low.price < price < high.price:
                break
            yield None
            if (probe := (yield from self._probe(price, ball))) is None:
                break
            low, high = (probe, high) if probe.slope < 0 else (low, probe)
            best = min(probe, best, key=lambda p: p.upper)
            is_on_tangent = probe.lower - lower <= 1e-14 * probe.upper
            if is_on_tangent:
                break
        return low, high, best, lower

    def _bounds(self, probe: _Probe, lower: float, ball: Ball) -> Bounds:
        empirical = probe.upper - (probe.price * ball.radius if ball.radius else 0.0)
        if probe.price < self._highest:
            set_price(self._items, math.inf)
            empirical = float(self._assess(self._everyone, probe.x, probe.x)[COST].sum())
        size = max(probe.upper, 1e-7 * float(self._slopes[1] @ probe.x))  # a cost may be 0
        is_exact = self._lowest == self._highest
        attained = probe.upper if is_exact else min(max(empirical, lower), probe.upper)
        return Bounds(probe.x, probe.upper, attained, lower, empirical, size)

    def _rough(self, ball: Ball) -> Bounds:
        empirical = float(self._cost.value(self.x, ball.points).mean())
        upper = empirical + self._highest * ball.radius
        return Bounds(self.x, upper, empirical, -math.inf, empirical, upper)

    def worst_case(self, ball: Ball) -> Distribution:
        """Return the mixture of the two last replies that spends the whole radius."""
        if self._bracket is None:
            return cast(Method, self._general).worst_case(ball)
        low, high = self._bracket
        share = high.slope / (high.slope - low.slope) if low is not high else 1.0
        moves = low.moves if low is high else share * low.moves + (1 - share) * high.moves
        if low is high and ball.radius:
            moves = self._spent(low, ball)
        transport = np.zeros((2, 2, len(self.x)))
        transport[1, 0], transport[0, 1] = moves
        labels, shares = _groups(ball, share * low.cuts + (1 - share) * high.cuts)
        return SplitAtoms(ball, labels, shares, transport, self._everyone)

    def _spent(self, probe: _Probe, ball: Ball) -> Matrix:
        """Return the moves at an end of λ's range. The radius left goes where the slope is λ."""
        moves = probe.moves.copy()
        endless = np.argwhere(self._is_open & (self._worth == probe.price))
        if probe.price == self._highest:
            if not len(endless):
                return moves * ball.radius / (ball.radius - probe.slope)
            moves[:] = 0.0
        if len(endless):
            side, item = endless[0]
            moves[side, item] = (
                ball.radius - (moves / ball.metric.scale).sum()
            ) * ball.metric.scale[item]
        return moves


def _groups(ball: Ball, cuts: Vector) -> tuple[Labels, Matrix]:
    """Group each item's atoms below, at and above its cut, and share each among the pieces."""
    (n, m), edges = ball.points.shape, np.empty(len(cuts))
    for i, rank in enumerate(np.minimum(cuts.astype(int), n - 1).tolist()):
        edges[i] = np.partition(ball.points[:, i], rank)[rank]
    labels, below, at = np.empty((n, m), np.int32), np.zeros(m), np.zeros(m)
    for part in chunks(n, m):
        sides = np.sign(ball.points[part] - edges)
        labels[part] = 3 * np.arange(m) + 1 + sides
        below, at = below + (sides < 0).sum(axis=0), at + (sides == 0).sum(axis=0)
    holding = np.column_stack([np.ones(m), np.clip((cuts - below) / at, 0, 1), np.zeros(m)]).ravel()
    return labels, np.column_stack([holding, 1 - holding])
