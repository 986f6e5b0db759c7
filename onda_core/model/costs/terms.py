"""A sum of maxima, the general form of every piecewise cost and limit.

    g(x, ξ) = Σₜ maxⱼ (αₜⱼ(x)'ξ + bₜⱼ(x))

Each maximum t is a *term*, and each of its affine functions j a *piece*. A piece's *slopes* α and
its *intercept* b are affine in x. Terms may differ in their number of pieces, and may share
columns of ξ. The first term has one piece only, and is the affine part of g.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from onda_core.arrays import Indices, Labels, Mask, Matrix, Vector, chunks
from onda_core.kernel import summing_kernel
from onda_core.model.costs.base import Cost
from onda_core.model.costs.piecewise import PiecewiseCost
from onda_core.model.formula.vocabulary import ONE, Affine
from onda_core.model.metric import DUAL_ORDER, Metric


class Entries(NamedTuple):
    """Coefficients, each of which adds value·ξ[column]·x[variable] to its piece.

    A column or a variable of ``ONE`` means that this factor is left out.
    """

    piece: Indices
    column: Indices
    variable: Indices
    value: Vector

    def joined(self, *others: "Entries") -> "Entries":
        """Return these entries followed by the others."""
        return Entries(*map(np.concatenate, zip(self, *others, strict=True)))

    def where(self, chosen: np.ndarray) -> "Entries":
        """Return the entries that a mask or a list of positions chooses."""
        return Entries(*(part[chosen] for part in self))

    def equals(self, other: "Entries") -> bool:
        """Tell whether both have the same entries in the same order."""
        return all(map(np.array_equal, self, other))

    def combined(self, weights: sparse.csr_array) -> "Entries":
        """Return new pieces, where piece p is the sum over q of weights[p, q] times piece q."""
        width = int(self.variable.max(initial=ONE)) + 2
        keys = (self.column + 1) * width + self.variable + 1
        products, product_of = np.unique(keys, return_inverse=True)
        shape = weights.shape[1], len(products)
        found = (weights @ sparse.csr_array((self.value, (self.piece, product_of)), shape)).tocoo()
        column, variable = np.divmod(products[found.col], width)
        return Entries(found.row.astype(np.int64), column - 1, variable - 1, found.data)


class Coefficients(NamedTuple):
    """The slopes and intercepts of all pieces at one decision."""

    slopes: Vector
    """One for each of ``Terms.slope_piece`` and ``Terms.slope_column``."""
    intercepts: Vector
    """One for each piece."""


class Scan(NamedTuple):
    """The result of one pass over the atoms."""

    values: Vector
    """g at each atom."""
    best: Labels
    """For each atom and maximum, which of its pieces is highest, counted within that maximum."""
    lead: Matrix
    """How far that piece lies above the next highest."""


class Terms(Cost):
    """A sum of maxima, as the module describes it. Further entries of x are ignored."""

    family = "piecewise"
    lowered: PiecewiseCost | None = None
    """The same cost as a newsvendor or as one maximum, if it is one, for the tuned solvers."""

    def __init__(self, entries: Entries, term_of: Indices, dimension: int, size: int) -> None:
        """``term_of`` gives each piece's term, in rising order, and ``size`` the length of x."""
        self.entries, self.term_of = entries, term_of
        self.dimension, self.decision_size = dimension, size
        self.first_piece = np.searchsorted(term_of, np.arange(term_of[-1] + 2))

        # Only the slopes that are not always 0 are kept, ordered by piece and then by column.
        is_slope = entries.column != ONE
        keys = (entries.piece * dimension + entries.column)[is_slope]
        slope_keys, slope_of = np.unique(keys, return_inverse=True)
        self.slope_piece, self.slope_column = np.divmod(slope_keys, dimension)
        self._first_slope = np.searchsorted(self.slope_piece, np.arange(len(term_of) + 1))
        self.place_of = len(slope_keys) + entries.piece
        """Where each entry adds to the slopes followed by the intercepts."""
        self.place_of[is_slope] = slope_of
        self.has_fixed_slopes = bool((entries.variable[is_slope] == ONE).all())

        # A *use* is a term together with a column that any of its pieces has.
        keys = term_of[self.slope_piece] * dimension + self.slope_column
        use_keys, self.use_of, slopes_in = np.unique(keys, return_inverse=True, return_counts=True)
        self.use_term, self.use_column = np.divmod(use_keys, dimension)
        lacks_the_column = slopes_in < np.diff(self.first_piece)[self.use_term]
        self.use_floor = np.where(lacks_the_column, 0.0, -np.inf)
        """The least that a use's highest slope can be: 0 if some piece lacks the column."""
        self.separable = bool(np.bincount(self.use_term[self.use_term > 0]).max(initial=0) <= 1)

    @classmethod
    def of(cls, terms: Sequence[Sequence[Affine]], dimension: int, size: int) -> "Terms":
        """Build from each term's list of pieces, as a formula expands to."""
        pieces = [piece for term in terms for piece in term]
        places = [(p, *place) for p, piece in enumerate(pieces) for place in piece]
        values = np.array([value for piece in pieces for value in piece.values()], float)
        piece, column, variable = np.array(places, np.int64).reshape(-1, 3).T.copy()
        term_of = np.repeat(np.arange(len(terms)), list(map(len, terms)))
        return cls(Entries(piece, column, variable, values), term_of, dimension, size)

    @classmethod
    def from_blocks(cls, cost: PiecewiseCost) -> "Terms":
        """Build from a built-in cost, with one maximum for each of its blocks."""
        m, variables = cost.dimension, cost.linear.shape[1]
        found = sparse.hstack([cost.linear, cost.offsets.reshape(-1, 1)]).tocoo()
        found.eliminate_zeros()
        piece, place = np.divmod(found.row.astype(np.int64), m + cost.blocks)
        block = np.append(cost.block_of, np.arange(cost.blocks))[place]
        variable = np.where(found.col < variables, found.col, ONE).astype(np.int64)
        column = np.where(place < m, place, ONE)
        entries = Entries(1 + block * cost.pieces + piece, column, variable, found.data)
        term_of = np.append(0, np.arange(1, cost.blocks + 1).repeat(cost.pieces))
        return cls(entries, term_of, m, cost.decision_size)

    def with_entries(self, entries: Entries, term_of: Indices | None = None) -> "Terms":
        """Return a sum with other coefficients, and by default the same terms and pieces."""
        term_of = self.term_of if term_of is None else term_of
        return Terms(entries, term_of, self.dimension, self.decision_size)

    @property
    def count(self) -> int:
        """The number of terms, the affine part included."""
        return len(self.first_piece) - 1

    @property
    def depends_on_samples(self) -> bool:
        """Whether any piece has a column of ξ."""
        return len(self.slope_piece) > 0

    @cached_property
    def merged(self) -> "Terms":
        """The same sum with its affine part inside the first maximum, where a norm sees both."""
        affine = self.entries.where(self.entries.piece == 0)
        if self.count == 1 or not len(affine.piece):
            return self
        copies = (affine._replace(piece=affine.piece + p) for p in range(1, self.first_piece[2]))
        return self.with_entries(self.entries.where(self.entries.piece > 0).joined(*copies))

    def in_basis(self, basis: Matrix | sparse.sparray, origin: Vector) -> "Terms":
        """Return the sum as a function of y, where ξ = origin + Ly for the ``basis`` L.

        A piece (α, b) becomes (L'α, b + α'origin).
        """
        entries, m = self.entries, self.dimension
        sloped = entries.where(entries.column != ONE)
        width = int(sloped.variable.max(initial=ONE)) + 2
        keys, row = np.unique(sloped.piece * width + sloped.variable + 1, return_inverse=True)
        slopes = sparse.csr_array((sloped.value, (row, sloped.column)), (len(keys), m))
        change = sparse.hstack([sparse.csr_array(basis), sparse.csr_array(origin[:, None])])
        found = (slopes @ change.tocsr()).tocoo()
        piece, variable = np.divmod(keys[found.row], width)
        column = np.where(found.col < m, found.col, ONE).astype(np.int64)
        moved = Entries(piece, column, variable - 1, found.data)
        return self.with_entries(entries.where(entries.column == ONE).joined(moved))

    def padded(self, mirrors: Indices) -> "Terms":
        return self

    def plus(self, slopes: Vector, constant: float) -> "Terms":
        """Return the sum with slopes'x + constant added to its affine part."""
        variables = np.append(np.arange(len(slopes)), ONE)
        pieces, columns = np.zeros_like(variables), np.full_like(variables, ONE)
        added = Entries(pieces, columns, variables, np.append(slopes, constant))
        return self.with_entries(self.entries.joined(added))

    def with_fixed(self, x: Vector, is_fixed: Mask) -> "Terms":
        """Return the sum with those entries of x written in as numbers."""
        piece, column, variable, value = self.entries
        is_known = np.append(is_fixed, False)[variable]
        value = np.where(is_known, value * np.append(x, 1.0)[variable], value)
        return self.with_entries(Entries(piece, column, np.where(is_known, ONE, variable), value))

    def coefficients(self, x: Vector, one: float = 1.0) -> Coefficients:
        """Return the slopes and intercepts at x. With ``one`` at 0, how they change along x."""
        entries, slopes = self.entries, len(self.slope_piece)
        weights = entries.value * np.append(x, one)[entries.variable]
        sums = np.bincount(self.place_of, weights, slopes + len(self.term_of))
        both = sums.astype(float, copy=False)  # with no entries, it would be of integers
        return Coefficients(both[:slopes], both[slopes:])

    def scan(self, coefficients: Coefficients, samples: Matrix, in_full: bool = True) -> Scan:
        """Evaluate the sum on each sample. Unless ``in_full``, only the values are filled in."""
        shape = len(samples) * in_full, self.count - 1
        found = Scan(np.empty(len(samples)), np.empty(shape, np.int32), np.empty(shape))
        points = np.require(samples, float, ["C", "W"])
        layout = self.slope_column, self._first_slope, self.first_piece
        _scan(points, *coefficients, *layout, found.values, found.best, found.lead)
        return found

    def value(self, x: Vector, samples: Matrix) -> Vector:
        return self.scan(self.coefficients(x), samples, in_full=False).values

    def values_on(self, best: Labels, coefficients: Coefficients, samples: Matrix) -> Vector:
        """Evaluate each sample on its own ``best`` pieces, whether or not those are highest."""
        slopes, values = self.slope_matrix(coefficients.slopes), np.empty(len(samples))
        for part in chunks(len(samples), len(self.term_of)):
            pieces = (slopes @ samples[part].T).T + coefficients.intercepts
            chosen = np.take_along_axis(pieces, best[part] + self.first_piece[1:-1], axis=1)
            values[part] = pieces[:, 0] + chosen.sum(axis=1)
        return values

    def slope_matrix(self, slopes: Vector) -> sparse.csr_array:
        """Return the slopes as a matrix with a row for each piece."""
        parts = slopes, self.slope_column, self._first_slope
        return sparse.csr_array(parts, (len(self.term_of), self.dimension))

    def sample_gradient(self, x: Vector, samples: Matrix) -> Matrix:
        if self.lowered:  # so that both take the same side of a kink
            return self.lowered.sample_gradient(x, samples)
        coefficients, gradients = self.coefficients(x), np.empty(samples.shape)
        slopes = self.slope_matrix(coefficients.slopes)
        for part in chunks(len(samples), len(self.term_of)):
            best = self.scan(coefficients, samples[part]).best + self.first_piece[1:-1]
            chosen = np.zeros((len(best), len(self.term_of)))
            chosen[:, 0] = chosen[np.arange(len(best))[:, None], best] = 1.0
            gradients[part] = chosen @ slopes
        return gradients

    def far_slopes(self, slopes: Vector) -> Matrix:
        """Return how fast the sum rises far up each column (row 0) and far down it (row 1)."""
        found = np.empty((2, self.dimension))
        for side, sign in enumerate((1.0, -1.0)):
            highest = self.use_floor.copy()
            np.maximum.at(highest, self.use_of, sign * slopes)
            found[side] = np.bincount(self.use_column, highest, self.dimension)
        return found

    def lipschitz(self, x: Vector, metric: Metric) -> float:
        """Return the most that the sum can rise for each unit of distance.

        This is exact under the 1-norm, or with one maximum. Otherwise it is the bound
        Σₜ maxⱼ ‖αₜⱼ‖*, in the dual norm.
        """
        if metric.order == 1:
            far_slopes = self.far_slopes(self.coefficients(x).slopes)
            return max(0.0, float((far_slopes * metric.scale).max()))
        terms = self.merged
        steepest = np.maximum.reduceat(terms.steepness(x, metric), terms.first_piece[:-1])
        return float(steepest.sum())

    def steepness(self, x: Vector, metric: Metric) -> Vector:
        """Return ‖αₜⱼ‖* for each piece, under a norm other than the 1-norm."""
        slopes = self.coefficients(x).slopes
        if metric.mixing is not None:
            return metric.steepness(self.slope_matrix(slopes).toarray())
        order = DUAL_ORDER[metric.order]
        powers = np.abs(slopes * metric.scale[self.slope_column]) ** order
        return np.bincount(self.slope_piece, powers, len(self.term_of)).astype(float) ** (1 / order)

    def magnitudes(self, x: Vector, spread: Vector) -> Vector:
        """Return about how large each term is at x, for samples of the size ``spread``."""
        piece, column, variable, value = self.entries
        sizes = np.abs(value * np.append(x, 1.0)[variable]) * np.append(spread, 1.0)[column]
        by_piece = np.bincount(piece, sizes, len(self.term_of)).astype(float)
        return np.maximum.reduceat(by_piece, self.first_piece[:-1])


def terms_of(cost: Cost) -> Terms:
    """Return any piecewise cost as a sum of maxima."""
    assert isinstance(cost, Terms | PiecewiseCost)
    return cost if isinstance(cost, Terms) else Terms.from_blocks(cost)


@summing_kernel
def _scan(
    points: Matrix,
    slopes: Vector,
    intercepts: Vector,
    columns: Indices,
    first_slope: Indices,
    first_piece: Indices,
    values: Vector,
    best: Labels,
    lead: Matrix,
) -> None:
    """Fill in a ``Scan``, a run of atoms at a time, so that the inner loops have no lookups."""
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
