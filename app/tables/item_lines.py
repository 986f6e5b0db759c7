"""What stock lists, order lists and item lists share: a header, and lines that each name an
item."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.tables.options import ReadOptions
from app.tables.read import read_cells
from onda_core.arrays import Indices
from onda_core.errors import SampleError
from onda_core.layout.cells import Cells, factorise
from onda_core.layout.samples import items_in
from onda_core.layout.table import Layout
from onda_core.names import fold, some_named, suggest

UNKNOWN = -1
"""The place of an item that is not among the stream's columns."""
_NEVER_THE_ITEM = {"like", "supplier"}


class ItemLines(NamedTuple):
    """A list's cells, and the item of each of its lines."""

    cells: Cells
    naming: list[int]
    """The columns that name the item."""
    items: list[str]
    """Each line's item, as it was written."""
    places: Indices
    """Each line's place among the stream's columns, or ``UNKNOWN``."""

    def note_on_skipped(self, is_skipped: np.ndarray, names: Sequence[str]) -> list[str]:
        """Return a note on the items of these lines. Raises ``SampleError`` if that is all
        lines."""
        lines = np.flatnonzero(is_skipped).tolist()
        if not lines:
            return []
        first = self.items[lines[0]]
        advice = suggest(first, names)
        if len(lines) == len(self.items):
            where = f"row {self.cells.line(lines[0])}"
            raise SampleError(f"{where}: there is no item {first!r:.80}; {advice}")
        skipped = list(dict.fromkeys(self.items[line] for line in lines))
        which = "has" if len(skipped) == 1 else "have"
        note = f"skipped {some_named(range(len(skipped)), skipped)}, which {which} no sales"
        return [f"{note}; for {first!r:.60}, {advice}" if advice.endswith("?") else note]


def read_item_lines(
    data: bytes, options: ReadOptions, names: Sequence[str], layout: Layout | None, what: str
) -> ItemLines:
    """Read ``what``, such as "a stock list". It may name its items as the samples' layout does."""
    keys = layout.listed("item") if layout else []
    _, cells = read_cells(data, options, Layout())
    if cells is None or len(cells.columns) < 2 or not len(cells.columns[0]):
        raise SampleError(f"{what} has a header, and then a line for each item")
    is_keyed = bool(keys) and all(map(cells.has, keys))
    naming = [cells.find(key, "layout.item") for key in keys] if is_keyed else _naming(cells, names)
    items, owners = items_in(cells, naming)
    known = {key(name): i for key in (_key, fold) for i, name in enumerate(names)}
    places = np.array([known.get(fold(item), known.get(_key(item), UNKNOWN)) for item in items])
    return ItemLines(cells, naming, [items[owner] for owner in owners.tolist()], places[owners])


def is_of_amounts(cells: Cells, column: int) -> bool:
    """Tell whether most cells are numbers other than money, so that a typo there is refused."""
    texts = cells.columns[column].cast(str).fill_null("").str.strip_chars()
    numbers = texts.str.contains(r"(?i)^[-+(]?[\d.,' ]*\d[\d.,' ]*(e[-+]?\d+)?\)?$").sum()
    return bool(cells.header[column] or numbers) and 2 * numbers >= (texts != "").sum()


def holds(cells: Cells, column: int, pattern: str) -> bool:
    """Tell whether some cell of the column has this pattern."""
    return bool(factorise(cells.columns[column])[0].str.contains(pattern).any())


def _key(name: str) -> str:
    """Several columns are joined with + under a layout, and with a space without one."""
    return fold(name.replace("+", " "))


def _naming(cells: Cells, names: Sequence[str]) -> list[int]:
    """Return the first column, or the first few together, that has most of the known names."""
    known, count = set(map(_key, names)), len(cells.columns)
    choices = [[i] for i in range(count) if fold(cells.header[i]) not in _NEVER_THE_ITEM]
    choices += [list(range(k)) for k in range(2, min(count, 4))]

    def matches(keys: list[int]) -> int:
        """Count the known names. A column with gaps is refused later, by its line."""
        try:
            return len(known.intersection(map(_key, items_in(cells, keys)[0])))
        except SampleError:
            found = factorise(cells.columns[keys[0]])[0] if len(keys) == 1 else ()
            return len(known.intersection(map(_key, found))) or -1

    return max(choices or [[0]], key=lambda keys: (matches(keys), _is_whole(cells, keys)))


def _is_whole(cells: Cells, keys: list[int]) -> bool:
    return not any(holds(cells, key, r"^$") for key in keys)
