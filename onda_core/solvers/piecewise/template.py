"""The rows that one group of atoms adds to the programme.

Atoms are grouped anew for each *block*: one maximum of a mean, or the whole of a CVaR.

A maximum is written as its first piece plus a *surplus* s ≥ 0, where s ≥ piece j - first piece at
the group's mean. For a mean, each group is charged its surplus, and the first pieces are taken once
at the mean of all atoms. For a CVaR with the threshold τ, each group is charged an *overshoot*
u ≥ 0, where u ≥ Σₜ (first piece + s) - τ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.model.blocks import Blocks
from onda_core.model.costs.terms import Entries
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.limits import Risk

_CHARGED = -1
"""The first of a group's own columns, which is the one that is charged."""


class Rows(NamedTuple):
    """Rows in the compressed form that HiGHS takes. Each is at most 0."""

    starts: Indices
    columns: Indices
    values: Vector


class Template:
    """The rows of every block, with the group's mean still to be filled in.

    The programme's first columns are the variables, a threshold for each risk, and a column that
    is fixed at 1. Here a group's own columns count down from -1. The rows are kept as ``Entries``
    whose pieces are rows and whose variables are the programme's columns.
    """

    def __init__(self, risks: Sequence[Risk], units: Vector, sizes: Sequence[Vector]) -> None:
        """``units`` are those of the first columns, and ``sizes`` those of each risk's terms."""
        self._units = units
        self.bases: list[Entries] = []
        """What each risk has apart from its groups, in its own units."""
        all_rows: list[Entries] = []
        block_of_row: list[int] = []
        risk_of: list[int] = []
        charges: list[float] = []
        own_columns: list[int] = []
        first_threshold = len(units) - 1 - len(risks)
        for number, (risk, size) in enumerate(zip(risks, sizes, strict=True)):
            rows, base, blocks = self._rows_of(risk, size, first_threshold + number)
            self.bases.append(base)
            all_rows.append(rows._replace(piece=rows.piece + len(block_of_row)))
            block_of_row += (len(risk_of) + blocks).tolist()
            maxima = risk.terms.count - 1
            risk_of += [number] * (1 if risk.tail else maxima)
            charges += [1 / risk.tail] if risk.tail else (size[1:] / size.max()).tolist()
            own_columns += [1 + maxima] if risk.tail else [1] * maxima

        self.risk_of = np.array(risk_of, np.int64)
        """The risk that each block belongs to."""
        self.charges = np.array(charges)
        """What one atom of each block is charged for a unit of its charged column."""
        self.own_columns = np.array(own_columns, np.int64)
        """How many columns a group of each block adds."""
        self.own_rows = np.bincount(np.array(block_of_row, np.int64), minlength=len(risk_of))
        """How many rows a group of each block adds."""
        entries = all_rows[0].joined(*all_rows[1:])
        self._entries = entries.where(np.lexsort((entries.variable, entries.piece)))
        self._index(np.array(block_of_row, np.int64), risks[0].terms.dimension)

    def has_the_shape_of(self, other: "Template") -> bool:
        """Tell whether groups that were made for the other template suit this one too."""
        parts = "risk_of", "own_columns", "own_rows", "columns", "first_column"
        return all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)

    def has_the_rows_of(self, other: "Template") -> bool:
        """Tell whether both give each group the same rows."""
        return self._entries.equals(other._entries)

    def rows(self, blocks: Indices, means: Matrix, first_own: Indices) -> Rows:
        """Return the rows of new groups, one group for each of the ``blocks``.

        ``means`` has each group's mean in its block's columns of the samples, and ends with a 1.
        ``first_own`` is the programme's column at which each group's own columns begin.
        """
        starts, counts = self._first_entry[blocks], np.diff(self._first_entry)[blocks]
        group = np.repeat(np.arange(len(blocks)), counts)
        entry = np.arange(len(group)) + (starts - counts.cumsum() + counts)[group]
        products = self._entries.value[entry] * means[group, self._place_in_mean[entry]]

        # Entries for the same row and column are added up.
        cells = np.flatnonzero(self._starts_a_cell[entry])
        values = np.add.reduceat(products, cells)
        targets = self._entries.variable[entry[cells]]
        columns = np.where(targets < 0, first_own[group[cells]] - 1 - targets, targets)
        return Rows(np.flatnonzero(self._starts_a_row[entry[cells]]), columns, values)

    def _rows_of(
        self, risk: Risk, size: Vector, threshold: int
    ) -> tuple[Entries, Entries, Indices]:
        """Return a risk's rows, its base, and the block of each row among the risk's own."""
        differences, first_pieces, term_of_row = self._differences(risk, size)
        rows = np.arange(len(term_of_row))
        if not risk.tail:
            surpluses = _plain(rows, np.full(len(rows), _CHARGED), -1.0)
            return differences.joined(surpluses), first_pieces, term_of_row - 1

        # Under a CVaR the charged column is the overshoot, and the surpluses follow it.
        surpluses = _plain(rows, _CHARGED - term_of_row, -1.0)
        every_surplus = _CHARGED - np.arange(1, risk.terms.count)
        overshoot = first_pieces.joined(
            _plain(0, every_surplus, size[1:] / size.max()),
            _plain(0, np.array([_CHARGED, threshold]), -1.0),
        )
        overshoot = overshoot._replace(piece=overshoot.piece + len(rows))
        base = _plain(0, np.array([threshold]), 1.0)
        return differences.joined(surpluses, overshoot), base, np.zeros(len(rows) + 1, np.int64)

    def _differences(self, risk: Risk, size: Vector) -> tuple[Entries, Entries, Indices]:
        """Return each later piece less its term's first, the first pieces' sum, and rows' terms."""
        terms = risk.terms
        firsts = terms.first_piece[:-1]
        later = np.setdiff1d(np.arange(len(terms.term_of)), firsts)
        term_of_row = terms.term_of[later]

        weights = Blocks()
        weights.columns(len(terms.term_of))
        rows, last_row = weights.rows(len(later)), weights.rows()
        weights.put(rows, later, 1.0)
        weights.put(rows, firsts[term_of_row], -1.0)
        weights.put(last_row, firsts, 1.0)
        row, column, variable, value = terms.entries.combined(weights.matrix())

        row_units = np.append(size[term_of_row], size.max())
        value = value * self._units[variable] / row_units[row]
        scaled = Entries(row, column, variable % len(self._units), value)
        first_pieces = scaled.where(row == last_row)
        first_pieces = first_pieces._replace(piece=np.zeros_like(first_pieces.piece))
        return scaled.where(row != last_row), first_pieces, term_of_row

    def _index(self, block_of_row: Indices, dimension: int) -> None:
        """Work out, once, what ``rows`` looks up for each group."""
        row, column, target, _ = self._entries
        block, every_block = block_of_row[row], np.arange(len(self.risk_of) + 1)
        self._first_entry = np.searchsorted(block, every_block)
        self._starts_a_row = np.diff(row, prepend=-1) != 0
        self._starts_a_cell = self._starts_a_row | (np.diff(target, prepend=0) != 0)

        keys = block * dimension + column
        used = np.unique(keys[column != ONE])
        self.columns = used % dimension
        """The columns of the samples that the blocks use, block after block."""
        self.first_column = np.searchsorted(used // dimension, every_block)
        """Where each block's run of ``columns`` begins."""
        place = np.searchsorted(used, keys) - self.first_column[block]
        self._place_in_mean = np.where(column == ONE, -1, place)


def _plain(rows: Indices | int, targets: Indices, values: Vector | float) -> Entries:
    """Return entries that no column of the samples multiplies."""
    count = len(targets)
    return Entries(np.full(count, rows), np.full(count, ONE), targets, np.full(count, values))
