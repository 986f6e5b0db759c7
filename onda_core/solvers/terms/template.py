"""The rows that one group of atoms adds to the programme, for each unit.

A term is its first piece and a *surplus* s ≥ 0, with s ≥ piece j - first piece at the group's mean.
For a mean, the surplus is charged, and the first pieces are taken at the mean of all atoms. For a
CVaR, what is charged is u ≥ 0, with u ≥ Σ (first piece + s) - τ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.model.blocks import Blocks
from onda_core.model.costs.terms import Entries, Terms
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.limits import Risk


class Rows(NamedTuple):
    """For HiGHS; each is at most 0."""

    starts: Indices
    columns: Indices
    values: Vector


class Template:
    """The programme's first columns are x, then a τ for each risk, and then one that is 1. Here a
    group's own columns count down from -1, and the first of them is the one that is charged."""

    def __init__(self, risks: Sequence[Risk], units: Vector, sizes: Sequence[Vector]) -> None:
        """``units`` are those of the first columns, and ``sizes`` those of each risk's terms."""
        self._units, self._rows, parts = units, 0, []
        self.bases: list[Entries] = []
        """What each risk has apart from its groups, in its own units."""
        risk_of, charges, own, row_units = list[int](), list[float](), [], []
        for f, (risk, size) in enumerate(zip(risks, sizes, strict=True)):
            maxima = risk.terms.count - 1
            entries, terms = self._of_risk(risk, size, len(units) - 1 - len(risks) + f)
            parts.append(entries)
            row_units.append(len(risk_of) + (0 * terms if risk.tail else terms - 1))
            risk_of += [f] * (1 if risk.tail else maxima)
            charges += [1 / risk.tail] if risk.tail else (size[1:] / size.max()).tolist()
            own += [1 + maxima] if risk.tail else [1] * maxima
        self.risk_of, self.own_columns = np.array(risk_of, np.int64), np.array(own, np.int64)
        self.charges = np.array(charges)
        self._index(
            parts[0].joined(*parts[1:]), np.concatenate(row_units), risks[0].terms.dimension
        )

    def _of_risk(self, risk: Risk, size: Vector, threshold: int) -> tuple[Entries, Indices]:
        """Its entries, with rows in place of pieces; and each row's term."""
        terms = risk.terms
        firsts = terms.first_piece[:-1]
        later = np.setdiff1d(np.arange(len(terms.term_of)), firsts)
        term_of, rows = terms.term_of[later], np.arange(len(later))
        weights = Blocks()
        weights.columns(len(terms.term_of))
        weights.put(weights.rows(len(later)), later, 1 / size[term_of])
        weights.put(rows, firsts[term_of], -1 / size[term_of])
        weights.put(weights.rows(), firsts, 1 / size.max())
        combined = self._combined(terms, weights.matrix())
        is_base = combined.piece == len(later)
        surplus = _plain(rows, -1 - term_of * bool(risk.tail), -1.0)
        entries, base = combined.where(~is_base).joined(surplus), combined.where(is_base)
        base = base._replace(piece=0 * base.piece)
        if risk.tail:
            own = np.arange(1, terms.count)
            charged = _plain(0, np.array([-1, threshold]), -1.0)
            outer = base.joined(_plain(0, -1 - own, size[1:] / size.max()), charged)
            entries = entries.joined(outer._replace(piece=outer.piece + len(later)))
            base, term_of = _plain(0, np.array([threshold]), 1.0), np.append(term_of, 0)
        self.bases.append(base)
        first, self._rows = self._rows, self._rows + len(term_of)
        return entries._replace(piece=entries.piece + first), term_of

    def _combined(self, terms: Terms, weights: sparse.csr_array) -> Entries:
        """Sums of pieces with these weights, in the columns' units."""
        (piece, column, variable, value), width = terms.entries, len(self._units)
        places, place_of = np.unique((column + 1) * width + variable % width, return_inverse=True)
        shape = len(terms.term_of), len(places)
        found = (weights @ sparse.csr_array((value, (piece, place_of)), shape)).tocoo()
        column, variable = np.divmod(places[found.col], width)
        return Entries(
            found.row.astype(np.int64), column - 1, variable, found.data * self._units[variable]
        )

    def _index(self, entries: Entries, unit_of_row: Indices, dimension: int) -> None:
        row, column, self._targets, self._values = entries.where(
            np.lexsort((entries.variable, entries.piece))
        )
        unit, count = unit_of_row[row], len(self.risk_of)
        self._first_entry = np.searchsorted(unit, np.arange(count + 1))
        self._starts_row = np.diff(row, prepend=-1) != 0
        self._starts_cell = self._starts_row | (np.diff(self._targets, prepend=0) != 0)
        pairs = np.unique((unit * dimension + column)[column != ONE])
        self.columns = pairs % dimension
        self.first_column = np.searchsorted(pairs // dimension, np.arange(count + 1))
        """Each unit's columns of the samples are a run of ``columns``."""
        local = np.searchsorted(pairs, unit * dimension + column) - self.first_column[unit]
        self._local = np.where(column == ONE, -1, local)

    def rows(self, units: Indices, means: Matrix, first_own: Indices) -> Rows:
        """For groups with these ``means`` of their unit's columns, followed by a 1."""
        starts, counts = self._first_entry[units], np.diff(self._first_entry)[units]
        group = np.repeat(np.arange(len(units)), counts)
        at = np.arange(len(group)) + (starts - counts.cumsum() + counts)[group]
        cells = np.flatnonzero(self._starts_cell[at])
        values = np.add.reduceat(self._values[at] * means[group, self._local[at]], cells)
        targets = self._targets[at[cells]]
        columns = np.where(targets < 0, first_own[group[cells]] - 1 - targets, targets)
        return Rows(np.flatnonzero(self._starts_row[at[cells]]), columns, values)


def _plain(rows: Indices | int, targets: Indices, values: Vector | float) -> Entries:
    """Entries that no column of the samples multiplies."""
    return Entries(0 * targets + rows, 0 * targets + ONE, targets, 0.0 * targets + values)
