"""A table while the rules work on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

from app.tables.options import ReadOptions
from onda_core.intake.values import column_label
from onda_core.layout.guarded_polars import pl
from onda_core.layout.sheet import Sheet
from onda_core.names import fold

_MOST_NOTES = 20


class Typed(Sequence[str]):
    """A column of Parquet or Arrow, which is made into text only as far as a rule looks at it."""

    def __init__(self, series: pl.Series) -> None:
        self.series = series

    def __len__(self) -> int:
        return len(self.series)

    @cached_property
    def ends(self) -> list[str]:
        """The first and last fifty."""
        return self[:] if len(self) <= 100 else self[:50] + self[-50:]

    def __getitem__(self, at: Any) -> Any:
        span = at if isinstance(at, slice) else slice(at, at + 1 or None)
        first, stop, _ = span.indices(len(self))
        part = self.series.slice(first, max(0, stop - first))
        if part.dtype.is_float() or part.dtype.is_integer():  # 7.0 is never taken for a code
            cells = ["" if value is None else repr(value) for value in part.to_list()]
        else:
            cells = part.cast(pl.String).fill_null("").to_list()
        return cells if isinstance(at, slice) else cells[0]

    def __iter__(self) -> Iterator[str]:
        edges = [0, 16, *range(4096, len(self), 65_536), len(self)]
        return chain.from_iterable(self[start:stop] for start, stop in pairwise(edges))


def series_of(cells: Sequence[str]) -> pl.Series:
    return cells.series if isinstance(cells, Typed) else pl.Series(cells, dtype=pl.String)


@dataclass
class Draft:
    """A table being read: first ``rows`` of text, then ``columns``, and at last a ``table``."""

    options: ReadOptions
    rows: list[list[str]]
    lines: list[int]
    """Where in the file each row is."""
    delimiter: str = ""
    header: list[str] | None = None
    header_line: int = 0
    is_verbatim: bool = False
    """Whether it is OnDA's own export, marked so that nothing in it is second-guessed."""
    columns: list[Sequence[str]] = field(default_factory=list)
    dates: Sequence[str] | None = None
    direction: int = 1
    """The order of the dates: 1 is oldest first, -1 newest first, and 0 unclear."""
    labels: list[str] = field(default_factory=list)
    """The columns that the file itself marks as its index."""
    aside: dict[int, str] = field(default_factory=dict)
    """The columns that are no samples, each with what it is instead."""
    fields: dict[int, tuple[str, str]] = field(default_factory=dict)
    """Those of them that have flags, features or forecasts."""
    chosen: list[int] = field(default_factory=list)
    table: Sheet = field(init=False)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes.append(text)

    def add_row(self, cells: list[str], line: int) -> None:
        if any(cells):
            self.rows.append(cells)
            self.lines.append(line)

    def keep_rows(self, chosen: slice) -> None:
        self.rows, self.lines = self.rows[chosen], self.lines[chosen]

    def name(self, column: int) -> str | None:
        """As it is compared."""
        return None if self.header is None else fold(self.header[column])

    def place(self, column: int) -> str:
        return column_label(column, self.header, 40)

    def line(self, row: int) -> int:
        """Where in the file this row is. Row -1 is the header."""
        return self.lines[row] if row >= 0 else self.header_line

    def skip_lines_above(self, row: int) -> None:
        for line in self.lines[:row]:
            self.note(f"skipped row {line} above the table")

    def take_header(self, row: int) -> None:
        self.header, self.header_line = self.rows[row], self.lines[row]
        self.keep_rows(slice(row + 1, None))

    @property
    def candidates(self) -> list[int]:
        return [i for i in range(len(self.columns)) if i not in self.aside]

    @property
    def is_as_named(self) -> bool:
        """Whether the user, or an export's header, has said which columns to take."""
        if self.is_verbatim or self.options.select:
            return True
        names, header = self.options.names, set(map(fold, self.header or ()))
        return bool(names and set(map(fold, names)) <= header)
