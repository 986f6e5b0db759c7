"""The worst case of a risk when the adversary must stay inside the support.

Let moving one unit of distance cost the adversary a *price* λ. It then follows every slope that is
steeper than λ to the support's bound, and no other. The result is the *priced* sum: each such slope
is cut back to λ, and the piece's intercept gains the excess times the bound. The worst case is

    the least over λ of  λε + the risk of the priced sum on the atoms,

with λε divided by the tail for a CVaR (Mohajerin Esfahani and Kuhn 2018, Corollary 5.1). A slope
toward an open side cannot be cut back, so λ is at least that slope.

This is exact if each bounded column belongs to one maximum. So maxima that share such a column
are multiplied out. Where that would give too many pieces, the column's bounds are ignored, which
can only raise the result.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from onda_core.arrays import Flags, Indices, Mask, Matrix, Vector
from onda_core.model.ball import Ball, Box
from onda_core.model.costs.terms import Coefficients, Entries, Terms
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.limits import Assessed, Risk

MOST_PIECES = 64
"""The most pieces that maxima which share a bounded column are multiplied out to."""
_FAR = 1e8
"""A bound this many times the data's size away is treated as open."""
_SIGNS = np.array([1.0, -1.0])
"""The signs of a column's two sides: up and down."""
_ROUNDING = 1e-11
_MOST_PROBES = 100


class _Probe(NamedTuple):
    """The bound on the worst case that one price gives."""

    price: float
    bound: float
    threshold: float
    slope: float = 0.0
    """The bound's slope in the price. The bound lies above this tangent at any price."""


def bounds_in_reach(support: Box, sizes: Vector) -> Matrix:
    """Return the upper and lower bounds as two rows, infinite if far beyond the data's sizes."""
    bounds = np.array([support.upper, support.lower])
    return np.where(np.abs(bounds) > _FAR * sizes, _SIGNS[:, None] * np.inf, bounds)


class BoundedRisk:
    """A risk, prepared for one support and one metric.

    ``terms`` is the risk's sum, with each column whose bounds are honoured in one term only.
    """

    def __init__(self, risk: Risk, bounds: Matrix, scale: Vector) -> None:
        """``bounds`` come from ``bounds_in_reach``, and ``scale`` is that of the 1-norm."""
        self.risk, self.terms, self._scale = risk, risk.terms, scale
        matters = _bounds_that_matter(risk.terms, bounds, scale)
        is_honoured = np.zeros(len(scale), bool)
        if matters.any():
            self.terms, is_honoured = _separated(risk.terms, matters[0] | matters[1])
        self.bounds = np.where(matters & is_honoured, bounds, _SIGNS[:, None] * np.inf)
        self.honours_bounds = bool(is_honoured.any())
        self.ignores_bounds = bool((matters & ~is_honoured).any())

    def with_excesses(self, first_variable: int) -> tuple[Terms, int]:
        """Return the priced sum, with a variable for each slope's excess; and their number.

        For any excesses of 0 or more, this sum is at least the risk's own inside the support. A
        programme that minimises its mean plus ε times its steepest slope thus finds λ by itself.
        """
        if not self.honours_bounds:
            return self.terms, 0
        terms = self.terms
        bounds = self.bounds[:, terms.slope_column]
        side, slope = np.nonzero(np.isfinite(bounds) & _may_rise(terms))
        pieces, variables = terms.slope_piece[slope], first_variable + np.arange(len(slope))
        cut_back = Entries(pieces, terms.slope_column[slope], variables, -_SIGNS[side])
        gains = _SIGNS[side] * bounds[side, slope]
        gained = Entries(pieces, np.full(len(slope), ONE), variables, gains)
        return terms.with_entries(terms.entries.joined(cut_back, gained.where(gains != 0))), len(
            slope
        )

    def assess(
        self, x: Vector, values: Vector, ball: Ball, radius: float, price: float | None = None
    ) -> Assessed:
        """Return the worst case at x, given the sum's ``values`` on the atoms.

        It is exact, unless a ``price`` is given to be used in place of the best one.
        """
        risk = self.risk
        threshold = risk.threshold(values, ball)
        empirical = float(ball.weights @ risk.scores(values, threshold))
        if not radius:
            return Assessed(empirical, empirical, threshold)
        if not self.honours_bounds or price == math.inf:
            return Assessed(empirical + radius * risk.slope(x, ball.metric), empirical, threshold)
        coefficients = self.terms.coefficients(x)
        if price is None:
            best = self._least_bound(coefficients, ball, radius)
        else:
            best = self._probe(coefficients, ball, radius, price)
        return Assessed(max(best.bound, empirical), empirical, best.threshold)

    def radius_for(self, margin: float, x: Vector, ball: Ball) -> float:
        """Return the radius that lifts the worst case at x by ``margin`` above the atoms' own risk.

        If the support leaves less room than that, it is a radius that covers the whole support.
        """
        slope = self.risk.slope(x, ball.metric)
        radius = margin / slope if slope > 0 else 0.0
        if not (radius and self.honours_bounds):
            return radius
        coefficients, tail = self.terms.coefficients(x), self.risk.tail or 1.0
        target = margin + self._probe(coefficients, ball, 0.0, math.inf).bound
        for _ in range(_MOST_PROBES):  # Newton's method, from below, on a concave function
            best = self._least_bound(coefficients, ball, radius)
            shortfall = target - best.bound
            if shortfall <= 1e-6 * margin or best.price <= _ROUNDING * slope:
                break
            radius += shortfall * tail / best.price
        return radius

    def _least_bound(self, coefficients: Coefficients, ball: Ball, radius: float) -> _Probe:
        """Find the best price, by probing where the tangents from its two sides meet."""
        high = self._probe(coefficients, ball, radius, math.inf, moves_at_a_tie=True)
        if high.slope <= 0:  # as most often: the steepest slope has room for the whole radius
            return high
        low = self._probe(coefficients, ball, radius, 0.0, moves_at_a_tie=False)
        best = min(high, low, key=lambda probe: probe.bound)
        for _ in range(_MOST_PROBES):
            if low.slope >= 0:
                break
            rise = high.bound - low.bound - high.slope * (high.price - low.price)
            price = low.price + rise / (low.slope - high.slope)
            least = high.bound + high.slope * (price - high.price)
            size = abs(best.bound) + high.price * radius
            if best.bound - least <= 1e-14 * size or not low.price < price < high.price:
                break
            probe = self._probe(coefficients, ball, radius, price, moves_at_a_tie=False)
            low, high = (probe, high) if probe.slope < 0 else (low, probe)
            best = min(best, probe, key=lambda probe: probe.bound)
        return best

    def _probe(
        self,
        coefficients: Coefficients,
        ball: Ball,
        radius: float,
        price: float,
        moves_at_a_tie: bool | None = None,
    ) -> _Probe:
        """Return the bound at the nearest allowed price.

        To get its slope too, say whether the adversary follows a slope that equals the price.
        """
        terms, risk, (slopes, intercepts) = self.terms, self.risk, coefficients
        rises = terms.far_slopes(slopes) * self._scale
        lowest = float(rises.max(where=np.isinf(self.bounds), initial=0.0))
        price = max(lowest, min(price, float(rises.max())))

        scale, signs = self._scale[terms.slope_column], np.sign(slopes)
        bounds = self.bounds[(slopes < 0).astype(int), terms.slope_column]
        steepness, is_bounded = np.abs(slopes) * scale, np.isfinite(bounds)
        # Rounding in the price, multiplied by a distant bound, would loosen the result for nothing.
        is_followed = is_bounded & (steepness > price * (1 + _ROUNDING))
        price = max(price, float(steepness.max(where=is_bounded & ~is_followed, initial=0.0)))
        excess = np.where(is_followed, signs * (steepness - price) / scale, 0.0)
        bounds = np.where(is_bounded, bounds, 0.0)
        priced = Coefficients(slopes - excess, intercepts + self._by_piece(excess * bounds))

        scan = terms.scan(priced, ball.points, in_full=moves_at_a_tie is not None)
        threshold, reach = risk.threshold(scan.values, ball), radius / (risk.tail or 1.0)
        bound = float(ball.weights @ risk.scores(scan.values, threshold)) + price * reach
        if moves_at_a_tie is None:
            return _Probe(price, bound, threshold)
        if moves_at_a_tie:
            is_followed = is_bounded & (steepness >= price * (1 - _ROUNDING))
        per_unit = is_followed * signs / scale
        to_the_bounds = Coefficients(-per_unit, self._by_piece(per_unit * bounds))
        distances = terms.values_on(scan.best, to_the_bounds, ball.points)
        moved = risk.weights(scan.values, threshold, ball) @ distances
        return _Probe(price, bound, threshold, reach - float(moved))

    def _by_piece(self, by_slope: Vector) -> Vector:
        return np.bincount(self.terms.slope_piece, by_slope, len(self.terms.term_of)).astype(float)


def _bounds_that_matter(terms: Terms, bounds: Matrix, scale: Vector) -> Flags:
    """Tell, by side and column, which bounds could hold the adversary back."""
    is_finite = np.isfinite(bounds)
    if not is_finite.any():
        return is_finite
    if not terms.has_fixed_slopes:
        return is_finite & np.isin(np.arange(len(scale)), terms.slope_column)
    unused = np.zeros(terms.entries.variable.max() + 1)
    rises = terms.far_slopes(terms.coefficients(unused).slopes) * scale
    return is_finite & (rises > rises.max(where=~is_finite, initial=0.0))


def _may_rise(terms: Terms) -> Flags:
    """Tell, by side and slope, whether that slope can rise toward that side for some x."""
    entries, count = terms.entries, len(terms.slope_piece)
    is_slope = entries.column != ONE
    varies = np.bincount(terms.place_of[is_slope], entries.variable[is_slope] != ONE, count) > 0
    fixed_part = terms.coefficients(np.zeros(entries.variable.max() + 1)).slopes
    return varies | (_SIGNS[:, None] * fixed_part > 0)


def _separated(terms: Terms, is_bounded: Mask) -> tuple[Terms, Mask]:
    """Rewrite the sum so that each bounded column is in one term; tell for which that worked."""
    terms, is_honoured = _multiplied_out(terms, is_bounded)
    owner = owners_of(terms)
    affine = terms.entries.piece == 0
    moves = affine & np.append(is_honoured & (owner > 0), False)[terms.entries.column]
    if not moves.any():
        return terms, is_honoured

    # An affine slope in such a column is added to each piece of the maximum that has the column.
    moved = terms.entries.where(moves)
    term = owner[moved.column]
    counts = np.diff(terms.first_piece)[term]
    copies = moved.where(np.arange(len(term)).repeat(counts))
    within_term = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    copies = copies._replace(piece=terms.first_piece[term].repeat(counts) + within_term)
    return terms.with_entries(terms.entries.where(~moves).joined(copies)), is_honoured


def owners_of(terms: Terms) -> Indices:
    """Return for each column the one maximum that has it: 0 if none does, and -1 if several do."""
    in_a_maximum = terms.use_term > 0
    columns = terms.use_column[in_a_maximum]
    owner = np.zeros(terms.dimension, np.int64)
    owner[columns] = terms.use_term[in_a_maximum]
    owner[np.bincount(columns, minlength=terms.dimension) > 1] = -1
    return owner


def _multiplied_out(terms: Terms, is_bounded: Mask) -> tuple[Terms, Mask]:
    """Make one maximum of each set of maxima that bounded columns link, if it is small enough."""
    is_link = is_bounded & (owners_of(terms) < 0)
    if not is_link.any():
        return terms, is_bounded
    links = (terms.use_term > 0) & is_link[terms.use_column]
    places = terms.use_term[links], terms.use_column[links]
    incidence = sparse.csr_array((np.ones(links.sum()), places), (terms.count, terms.dimension))
    _, set_of = connected_components(incidence @ incidence.T, directed=False)

    is_honoured, sums = is_bounded.copy(), list[list[tuple[int, ...]]]()
    pieces_of = list(map(range, terms.first_piece[:-1], terms.first_piece[1:]))
    by_set = np.argsort(set_of, kind="stable")
    for members in np.split(by_set, np.flatnonzero(np.diff(set_of[by_set])) + 1):
        choices = [pieces_of[term] for term in members]
        if len(members) == 1 or math.prod(map(len, choices)) <= MOST_PIECES:
            sums.append(list(product(*choices)))
        else:
            sums += [list(product(own)) for own in choices]
            is_honoured[incidence[members].indices] = False

    new_pieces = [piece for term in sums for piece in term]
    rows = np.arange(len(new_pieces)).repeat(list(map(len, new_pieces)))
    shape = len(new_pieces), len(terms.term_of)
    weights = sparse.csr_array((np.ones(len(rows)), (rows, np.concatenate(new_pieces))), shape)
    term_of = np.arange(len(sums)).repeat(list(map(len, sums)))
    return terms.with_entries(terms.entries.combined(weights), term_of), is_honoured
