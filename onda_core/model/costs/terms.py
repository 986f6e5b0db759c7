"""Sums of maxima whose terms may differ in size, and may share columns."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from onda_core.arrays import Indices, Labels, Matrix, Vector, chunks
from onda_core.kernel import summing_kernel
from onda_core.model.costs.base import Cost
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.formula.vocabulary import ONE, Affine
from onda_core.model.metric import DUAL_ORDER, Metric


class Entries(NamedTuple):
    """Each adds value·ξ[column]·x[variable] to a piece. ``ONE`` stands for neither."""

    piece: Indices
    column: Indices
    variable: Indices
    value: Vector

    def joined(self, *others: "Entries") -> "Entries":
        return Entries(*map(np.concatenate, zip(self, *others, strict=True)))

    def where(self, chosen: np.ndarray) -> "Entries":
        return Entries(*(part[chosen] for part in self))


class Scan(NamedTuple):
    """For each atom: the value; and in each term, the highest piece and its lead over the next."""

    values: Vector
    best: Labels
    lead: Matrix


class Terms(Cost):
    """Σₜ maxⱼ (αₜⱼ(x)'ξ + bₜⱼ(x)). The first term has one piece, which is the affine part.

    A *slope* is one entry of some αₜⱼ that is not always 0. Further entries of x are ignored.
    """

    family = "piecewise"
    lowered: PiecewiseCost | None = None
    """The same cost in equal blocks, if it has that form."""

    def __init__(self, entries: Entries, term_of: Indices, dimension: int, size: int) -> None:
        self.entries, self.term_of = entries, term_of
        self.dimension, self.decision_size = dimension, size
        self.first_piece = np.searchsorted(term_of, np.arange(term_of[-1] + 2))
        is_slope = entries.column != ONE
        places, slope_of = np.unique(
            (entries.piece * dimension + entries.column)[is_slope], return_inverse=True
        )
        self.slope_piece, self.slope_column = np.divmod(places, dimension)
        self._first_slope = np.searchsorted(self.slope_piece, np.arange(len(term_of) + 1))
        self.place_of = len(places) + entries.piece
        """Each entry's slope; or after the slopes, its intercept."""
        self.place_of[is_slope] = slope_of
        self.has_fixed_slopes = bool((entries.variable[is_slope] == ONE).all())

        pairs, self.pair_of, counts = np.unique(
            term_of[self.slope_piece] * dimension + self.slope_column, False, True, True
        )
        pair_term, self.pair_column = np.divmod(pairs, dimension)
        self.pair_floor = np.where(counts < np.diff(self.first_piece)[pair_term], 0.0, -np.inf)
        """For each term and column: 0 if some piece lacks that column."""
        self.separable = bool(np.bincount(pair_term[pair_term > 0]).max(initial=0) <= 1)

    @classmethod
    def of(cls, terms: Sequence[Sequence[Affine]], dimension: int, size: int) -> "Terms":
        pieces = [piece for term in terms for piece in term]
        places = [(p, *place) for p, piece in enumerate(pieces) for place in piece]
        values = np.array([value for piece in pieces for value in piece.values()], float)
        piece, column, variable = np.array(places, np.int64).reshape(-1, 3).T.copy()
        term_of = np.repeat(np.arange(len(terms)), list(map(len, terms)))
        return cls(Entries(piece, column, variable, values), term_of, dimension, size)

    @classmethod
    def from_blocks(cls, cost: PiecewiseCost) -> "Terms":
        m, found = cost.dimension, sparse.hstack([cost.linear, cost.offsets.reshape(-1, 1)]).tocoo()
        found.eliminate_zeros()
        piece, place = np.divmod(found.row.astype(np.int64), m + cost.blocks)
        block = np.append(cost.block_of, np.arange(cost.blocks))[place]
        variable = np.where(found.col < cost.linear.shape[1], found.col, ONE).astype(np.int64)
        column = np.where(place < m, place, ONE)
        entries = Entries(1 + block * cost.pieces + piece, column, variable, found.data)
        term_of = np.append(0, np.arange(1, cost.blocks + 1).repeat(cost.pieces))
        return cls(entries, term_of, m, cost.decision_size)

    def _with(self, entries: Entries) -> "Terms":
        return Terms(entries, self.term_of, self.dimension, self.decision_size)

    @property
    def count(self) -> int:
        return len(self.first_piece) - 1

    @cached_property
    def merged(self) -> "Terms":
        """With the affine part inside the first maximum, where a norm sees them together."""
        if self.count == 1:
            return self
        affine = self.entries.where(self.entries.piece == 0)
        copies = (affine._replace(piece=affine.piece + p) for p in range(1, self.first_piece[2]))
        return self._with(self.entries.where(self.entries.piece > 0).joined(*copies))

    def in_basis(self, basis: Matrix, origin: Vector) -> "Terms":
        """A piece (α, b) becomes (L'α, b + α'origin)."""
        entries, m = self.entries, self.dimension
        sloped = entries.where(entries.column != ONE)
        change = sparse.csr_array(np.column_stack([basis, origin]))[sloped.column].tocoo()
        spread = sloped.where(change.row)
        columns = np.where(change.col < m, change.col, ONE).astype(np.int64)
        moved = spread._replace(column=columns, value=spread.value * change.data)
        return self._with(entries.where(entries.column == ONE).joined(moved))

    def padded(self, mirrors: Indices) -> "Terms":
        return self

    def plus(self, slopes: Vector, constant: float) -> "Terms":
        """With slopes'x + constant added."""
        variables = np.append(np.arange(len(slopes)), ONE)
        added = Entries(0 * variables, 0 * variables + ONE, variables, np.append(slopes, constant))
        return self._with(self.entries.joined(added))

    def coefficients(self, x: Vector, one: float = 1.0) -> tuple[Vector, Vector]:
        """The slopes and the intercepts. With ``one`` at 0, how they change along x."""
        entries, slopes = self.entries, len(self.slope_piece)
        weights = entries.value * np.append(x, one)[entries.variable]
        both = np.bincount(self.place_of, weights, slopes + len(self.term_of)).astype(float)
        return both[:slopes], both[slopes:]

    def scan(self, x: Vector, samples: Matrix, one: float = 1.0, in_full: bool = True) -> Scan:
        shape = len(samples) * in_full, self.count - 1
        found = Scan(np.empty(len(samples)), np.empty(shape, np.int32), np.empty(shape))
        _scan(
            np.require(samples, float, ["C", "W"]), *self.coefficients(x, one),
            self.slope_column, self._first_slope, self.first_piece,
            found.values, found.best, found.lead,
        )  # fmt: skip
        return found

    def value(self, x: Vector, samples: Matrix) -> Vector:
        return self.scan(x, samples, in_full=False).values

    def slope_matrix(self, x: Vector) -> sparse.csr_array:
        """α, with a row for each piece."""
        parts = self.coefficients(x)[0], self.slope_column, self._first_slope
        return sparse.csr_array(parts, (len(self.term_of), self.dimension))

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        if self.lowered:  # so that both take the same side of a kink
            return self.lowered.sample_gradient(x, samples)
        slopes, gradients = self.slope_matrix(x), np.empty(samples.shape)
        for part in chunks(len(samples), len(self.term_of)):
            best = self.scan(x, samples[part]).best + self.first_piece[1:-1]
            chosen = np.zeros((len(best), len(self.term_of)))
            chosen[:, 0] = chosen[np.arange(len(best))[:, None], best] = 1.0
            gradients[part] = chosen @ slopes
        return gradients

    def far_slopes(self, x: Vector) -> Matrix:
        """How fast it rises far up, and far down, each column: Σₜ maxⱼ ±αₜⱼᵢ."""
        slopes, found = self.coefficients(x)[0], np.empty((2, self.dimension))
        for side, sign in enumerate((1.0, -1.0)):
            highest = self.pair_floor.copy()
            np.maximum.at(highest, self.pair_of, sign * slopes)
            found[side] = np.bincount(self.pair_column, highest, self.dimension)
        return found

    def lipschitz(self, x: Vector, metric: Metric) -> float:
        """Exact under the 1-norm, or with one maximum. Otherwise the bound Σₜ maxⱼ ‖αₜⱼ‖*."""
        if metric.order == 1:
            return max(0.0, float((self.far_slopes(x) * metric.scale).max()))
        terms = self.merged
        return float(np.maximum.reduceat(terms.steepness(x, metric), terms.first_piece[:-1]).sum())

    def steepness(self, x: Vector, metric: Metric) -> Vector:
        """‖αₜⱼ‖* for each piece, under a norm other than the 1-norm."""
        if metric.mixing is not None:
            return metric.steepness(self.slope_matrix(x).toarray())
        order = DUAL_ORDER[metric.order]
        sizes = np.abs(self.coefficients(x)[0] * metric.scale[self.slope_column]) ** order
        return np.bincount(self.slope_piece, sizes, len(self.term_of)).astype(float) ** (1 / order)

    def magnitudes(self, x: Vector, spread: Vector) -> Vector:
        """About how large each term is, for samples of the size ``spread``."""
        piece, column, variable, value = self.entries
        sizes = np.abs(value * np.append(x, 1.0)[variable]) * np.append(spread, 1.0)[column]
        by_piece = np.bincount(piece, sizes, len(self.term_of)).astype(float)
        return np.maximum.reduceat(by_piece, self.first_piece[:-1])


def terms_of(cost: Cost) -> Terms:
    assert isinstance(cost, Terms | PiecewiseCost)
    return cost if isinstance(cost, Terms) else Terms.from_blocks(cost)


@summing_kernel
def _scan(
    points: Matrix, slopes: Vector, intercepts: Vector,
    columns: Indices, first_slope: Indices, first_piece: Indices,
    values: Vector, best: Labels, lead: Matrix,
) -> None:  # fmt: skip
    """A run of atoms at a time, so that the inner loops are long and have no lookups."""
    run = 128
    block = np.empty((points.shape[1], run))
    own, top, second, which = np.empty(run), np.empty(run), np.empty(run), np.empty(run, np.int32)
    for start in range(0, len(points), run):
        count = min(run, len(points) - start)
        for k in range(count):
            values[start + k] = 0.0
            for i in range(points.shape[1]):
                block[i, k] = points[start + k, i]
        for term in range(len(first_piece) - 1):
            for k in range(count):
                top[k], second[k], which[k] = -np.inf, -np.inf, 0
            for piece in range(first_piece[term], first_piece[term + 1]):
                for k in range(count):
                    own[k] = intercepts[piece]
                for s in range(first_slope[piece], first_slope[piece + 1]):
                    slope, i = slopes[s], columns[s]
                    for k in range(count):
                        own[k] += slope * block[i, k]
                number = piece - first_piece[term]
                for k in range(count):
                    is_higher = not own[k] <= top[k]
                    second[k] = top[k] if is_higher else max(second[k], own[k])
                    top[k] = own[k] if is_higher else top[k]
                    which[k] = number if is_higher else which[k]
            for k in range(count):
                values[np.uint64(start + k)] += top[k]
            for k in range(count if term and len(best) else 0):
                best[start + k, term - 1], lead[start + k, term - 1] = which[k], top[k] - second[k]
