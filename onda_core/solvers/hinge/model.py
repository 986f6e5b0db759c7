"""A two-piece problem as ``kinks``, with the state of the active-set method.

v holds x in its units, then any variables that the premium needs, then the constant 1. F is the
worst-case cost summed over the samples, so that an atom's slopes do not change with n.
"""

from collections.abc import Generator
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from onda_core.arrays import Indices, Matrix, Vector, with_room
from onda_core.model.ball import Ball
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.distance import Distance
from onda_core.model.problem import Problem
from onda_core.solvers.hinge.active_set import FAILED, FREE, UNFINISHED, descend, hold
from onda_core.solvers.hinge.band import Band
from onda_core.solvers.hinge.interior_point import InteriorPoint
from onda_core.solvers.hinge.kinks import KINK, prove
from onda_core.solvers.hinge.units import Units

_WORK_PER_STEP = 10_000_000
_NO_SQUARE = np.zeros((0, 0))


class _Block(NamedTuple):
    """Kinks with the same two slopes."""

    rows: Matrix
    low: float
    high: float


def _minus(rows: Matrix, constants: Vector) -> Matrix:
    """Maps of v, less these constants. v ends with 1."""
    return np.column_stack([rows[:, :-1], -constants])


def steeper_piece(cost: PiecewiseCost) -> int | None:
    """The piece whose slopes are those of the other times at least 1, for every x."""
    slopes = cost.affine[:, :-1]
    steeper = int(np.abs(slopes[1]).max() >= np.abs(slopes[0]).max())
    at = np.abs(slopes[steeper]).argmax()
    if not slopes[steeper].flat[at] or np.array_equal(*cost.affine):
        return None
    ratio = slopes[1 - steeper].flat[at] / slopes[steeper].flat[at]
    return steeper if np.allclose(slopes[1 - steeper], ratio * slopes[steeper], 1e-14, 0) else None


class KinkModel:
    def __init__(self, problem: Problem, steeper: int, ball: Ball, x: Vector) -> None:
        cost, self._feasible = cast(PiecewiseCost, problem.cost), problem.feasible
        # A few atoms give the units, and their median is not set by a wild one.
        spread = np.median(np.abs(ball.points[:: 1 + len(ball.points) // 64]), axis=0)
        spread = np.maximum(spread, 1e-2 * spread.mean() or ball.spread())
        self.units = units = Units(cost, self._feasible, spread, x)
        self.metric, self._size, self._fees = ball.metric, len(x), problem.fees
        width = len(x) + 1 + (ball.metric.order == 1)
        self._steeper, self.has_walls = steeper, not problem.ball_support.is_everything
        self._sources = np.zeros((0, cost.dimension + 1))  # each near atom, per unit of its row
        pieces = np.zeros((2, cost.dimension + 1, width))
        pieces[..., : len(x)] = cost.affine[..., :-1] * (units.x / units.objective)
        pieces[..., -1] = cost.affine[..., -1] / units.objective
        self._slopes = pieces[steeper, :-1].copy()
        pieces[1] -= pieces[0]
        self._pieces = pieces
        """The first piece and the second's difference from it, as maps of v."""
        self._nudge = np.append(units.nudge, np.zeros(width - len(x)))
        self._write_fixed_kinks()
        self.v = np.zeros(width)
        self.move_to(x)

    def _write_fixed_kinks(self) -> None:
        """The kinks come in this order: limits, fees, the premium's, and then the atoms."""
        limits, size, width = self._feasible.limits, self._size, self._pieces.shape[2]
        images = np.zeros((len(limits.lower), width))  # x, and then each rule's left side
        images[:, :size] = np.vstack([np.diag(self.units.x), limits.rows * self.units.x])
        equal = limits.lower == limits.upper
        floored, capped = ~equal & np.isfinite(limits.lower), ~equal & np.isfinite(limits.upper)
        of_limits = [
            _Block(_minus(images[equal], limits.lower[equal]), -np.inf, np.inf),
            _Block(_minus(images[floored], limits.lower[floored]), -np.inf, 0.0),
            _Block(_minus(images[capped], limits.upper[capped]), 0.0, np.inf),
        ]
        position = self._fees.centre if self._fees else np.zeros(0)
        of_fees = _Block(_minus(images[: len(position)], position), 0.0, 0.0)  # until ``price``
        blocks = [*of_limits, of_fees, *self._premium_kinks()]

        self._rows = np.vstack([block.rows for block in blocks])
        self._kinks = np.zeros(len(self._rows), KINK)
        counts = [len(block.rows) for block in blocks]
        self._kinks["low"] = np.repeat([block.low for block in blocks], counts)
        self._kinks["high"] = np.repeat([block.high for block in blocks], counts)
        self._first_fee = sum(len(block.rows) for block in of_limits)
        self._first_premium = self._first_fee + len(of_fees.rows)
        self._first_atom = self._count = len(self._rows)
        self._lengths = self._normalise(slice(self._count))

    def _premium_kinks(self) -> list[_Block]:
        """The dual norm of the slopes s = L'α(x), which are rows of a map of v.

        Under the 1-norm it is a variable λ, with the limits ±sᵢ - λ ≤ 0. Under the ∞-norm it is
        Σ|sᵢ|, a kink for each. Under the 2-norm it is the smooth term √(v'Qv), with Q = s's.
        """
        metric = self.metric
        slopes = self._slopes * metric.scale[:, None]
        self._steepness_unit = float(np.abs(slopes).max())
        slopes /= self._steepness_unit
        if metric.mixing is not None:
            slopes = metric.mixing.T @ slopes
        self._scaled_slopes = slopes
        self._square = slopes.T @ slopes if metric.order == 2 else _NO_SQUARE
        if metric.order == 2:
            return []
        if metric.order == np.inf:
            return [_Block(slopes, -1.0, 1.0)]
        self._shared = self._among_few(slopes)
        means = self._shared @ slopes
        rows = np.vstack([slopes, -slopes, means, -means])
        rows[:, -2] = -1.0  # λ
        return [_Block(rows, 0.0, np.inf)]

    def _among_few(self, slopes: Matrix) -> Matrix:
        """Weights w for a further limit |w's| ≤ λ, which tightens a limit on holdings.

        Take the slopes that each depend on one open entry alone, and no two on the same. If at
        most k entries are held, at most k of these are not 0, so the steepest is at least their
        sum over k.
        """
        implied = self._feasible.implied
        if implied is None or not 0 < implied.room < implied.open.sum():
            return np.zeros((0, len(slopes)))
        depends = slopes != 0
        on_open = depends[:, : len(implied.open)] & implied.open
        on_one_open_alone = (depends.sum(axis=1) == 1) & on_open.any(axis=1)
        none_share_an_entry = (on_open.sum(axis=0) <= 1).all()
        return (on_one_open_alone & none_share_an_entry)[None] / implied.room

    def _normalise(self, part: slice) -> Vector:
        rows, kinks = self._rows[part], self._kinks[part]
        lengths = np.sqrt(np.einsum("ri,ri->r", rows[:, :-1], rows[:, :-1]))
        lengths[lengths == 0] = 1.0
        rows /= lengths[:, None]
        kinks["low"] *= lengths
        kinks["high"] *= lengths
        kinks["side"] = 1.0
        return lengths

    @property
    def pieces(self) -> Matrix:
        return self._pieces @ self.v

    @property
    def x(self) -> Vector:
        """The decision, exactly on the bounds that it is held at."""
        x, feasible = self.v[: self._size] * self.units.x, self._feasible
        near = 1e-12 * self.units.x
        if self._fees:
            size, position = len(self._fees.centre), self._fees.centre
            x[:size] = np.where(np.abs(x[:size] - position) < near[:size], position, x[:size])
        x = np.where(x > feasible.upper - near, feasible.upper, x)
        return np.where(x < feasible.lower + near, feasible.lower, x) + 0.0

    def move_to(self, x: Vector) -> None:
        self.v[: self._size], self.v[-1] = x / self.units.x, 1.0
        if self.metric.order == 1:
            self.v[-2] = self._steepness()

    def move_position(self, fees: Distance) -> None:
        """v stays where it is, and is no longer held on the kinks that have moved."""
        assert self._fees is not None
        moved = self._first_fee + np.flatnonzero(fees.centre != self._fees.centre)
        part, self._fees = slice(self._first_fee, self._first_premium), fees
        self._rows[part, -1] = -fees.centre / self._lengths[part]
        self._kinks["side"][moved] = 1.0
        self._held[self._kinks["side"][self._held] != 0] = FREE

    def _steepness(self) -> float:
        slopes = self._scaled_slopes @ self.v
        if self.metric.order != 1:
            return _dual_norm(slopes, self.metric.order)
        return max([_dual_norm(slopes, 1), *map(abs, (self._shared @ slopes).tolist())])

    def load(self, points: Matrix, counts: Vector, size: int) -> None:
        """Make a band of about ``size`` atoms around v."""
        self.band = Band(points, counts, self.pieces, size)
        near = np.flatnonzero(self.band.places >= 0)
        self._count = self._first_atom
        self._append(points[near], counts[near])
        self._is_held = False

    def update(self, ball: Ball, mark: object) -> bool:
        """Catch up with the ball's atoms, if that can be done without reading them all."""
        changes = ball.journal.since(mark)
        if changes is None or len(changes.slots) > self.band.count // 4 + 1:
            return False
        vacated = self.band.update(ball.points, changes)
        if vacated is None:
            return False
        if len(vacated):
            self._kinks["high"][self._first_atom + vacated] = 0.0
        if self._first_atom + self.band.count > self._count:
            near = changes.slots[self.band.places[changes.slots] >= 0]
            self._append(ball.points[near], ball.counts[near])
        return True

    def _append(self, points: Matrix, counts: Vector) -> None:
        part = slice(self._count, self._count + len(points))
        self._count = part.stop
        self._rows = with_room(self._rows, part.stop)
        self._kinks = with_room(self._kinks, part.stop)
        slopes = self._pieces[1, :-1]
        is_sparse = points.size > 100_000 and np.count_nonzero(slopes) < 3 * len(slopes)
        self._rows[part] = (
            points @ (sparse.csr_array(slopes) if is_sparse else slopes) + self._pieces[1, -1]
        )
        self._kinks["low"][part], self._kinks["high"][part] = 0.0, counts
        lengths = self._normalise(part)
        if self.has_walls:
            self._sources = with_room(self._sources, part.stop)
            self._sources[part, :-1] = points / lengths[:, None]
            self._sources[part, -1] = 1 / lengths

    def _hold_only(self, chosen: Indices | None) -> None:
        """Start the directions afresh, on these kinks or on those that v lies on."""
        rows, kinks, size = self._rows[: self._count], self._kinks[: self._count], len(self.v) - 1
        gaps = rows @ self.v
        kinks["side"] = np.where(gaps > 0, 1.0, -1.0)
        self._directions, self._held = np.eye(size, size + 1), np.full(size, FREE)
        self.pivots, self._is_held = 0, True
        chosen = np.flatnonzero(np.abs(gaps) < 1e-11) if chosen is None else chosen
        for r in chosen[: 3 * size].tolist():
            hold(rows, kinks, self._directions, self._held, r)

    def price(self, radius: float) -> None:
        """Set the terms that depend on the band's sums and on the radius."""
        sums, order = self.band.sums, self.metric.order
        self.total = total = float(sums[0, -1])
        self._at_sums = sums.ravel() @ self._pieces.reshape(-1, len(self.v))
        self._premium = premium = total * radius * self._steepness_unit
        self._linear, self._weight = self._at_sums.copy(), premium if order == 2 else 0.0
        if self._fees and self._fees.fees is not None:
            part = slice(self._first_fee, self._first_premium)
            slopes = self._fees.fees * self._lengths[part] * (total / self.units.objective)
            self._kinks["low"][part], self._kinks["high"][part] = -slopes, slopes
        if order == 1:
            self._linear[-2] += premium
        elif order == np.inf:
            part = slice(self._first_premium, self._first_atom)
            self._kinks["high"][part] = premium * self._lengths[part]
            self._kinks["low"][part] = -self._kinks["high"][part]

    def descend(self, budget: int) -> Generator[None, None, int]:
        """At most ``budget`` steps of the active-set method; returns its status."""
        if not self._is_held:
            self._hold_only(None)
        rows, kinks, size = self._rows[: self._count], self._kinks[: self._count], len(self.v)
        work = size * (len(rows) + (size**2 // 8 if self._weight else 0))
        burst = max(2, _WORK_PER_STEP // work)
        nudged = self._linear + max(1.0, self.total / 100) * self._nudge
        while True:
            status, taken = descend(
                rows,
                kinks,
                self._directions,
                self._held,
                nudged,
                self._square,
                self._weight,
                self.v,
                1e-13 * (self.total + self._premium),
                min(burst, budget),
            )
            self.pivots, budget = self.pivots + taken, budget - taken
            if status != UNFINISHED or budget <= 0:
                return status
            yield None

    def leap(self) -> Generator[None, None, int]:
        """The interior-point method, and then the few active-set steps that make it exact."""
        rows, kinks, v = self._rows[: self._count], self._kinks[: self._count], self.v.copy()
        method = InteriorPoint(
            rows, kinks, self._first_atom, self._linear, self._square, self._weight
        )
        on = yield from method.run(v)
        if on is None:
            return FAILED
        self.v = v
        self._hold_only(on)
        yield None
        return (yield from self.descend(5 * len(v)))

    def prove(self) -> tuple[float, float, float, float]:
        """Per sample: the cost, the premium, and a lower bound; and the breach of constraints."""
        rows, kinks, v = self._rows[: self._count], self._kinks[: self._count], self.v
        atoms, lower, breach = prove(
            rows, kinks, self._first_atom, self._linear, self._square, self._weight, v
        )
        unit = self.units.objective / self.total
        fee = self._fees.fee(v[: self._size] * self.units.x) if self._fees else 0.0
        cost = (float(self._at_sums @ v) + atoms) * unit + fee
        return cost, self._premium * self._steepness() * unit, lower * unit, breach

    def moves(self) -> Matrix:
        """Under the 1-norm, the shares of the radius that go up and down each coordinate."""
        part = slice(self._first_premium, self._first_atom)
        shares = self._kinks["multiplier"][part] / self._lengths[part]
        own, shared = shares[: 2 * len(self._slopes)], shares[2 * len(self._slopes) :]
        return (own.reshape(2, -1) + shared.reshape(2, -1) @ self._shared) / self._premium

    def steep_mass(self) -> Vector:
        """Σ count·(ξ, 1) over the mass that the multipliers put on the steeper piece."""
        near = slice(self._first_atom, self._count)
        second = self.band.sums[1] + self._kinks["multiplier"][near] @ self._sources[near]
        return second if self._steeper else self.band.sums[0] - second


def _dual_norm(slopes: Vector, order: float) -> float:
    if order == 2:
        return float(slopes @ slopes) ** 0.5
    return float(np.abs(slopes).max() if order == 1 else np.abs(slopes).sum())
