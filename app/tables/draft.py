"""A table while the rules work on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from app.tables.table import ReadOptions, Table, fold

_MOST_NOTES = 20


@dataclass
class Draft:
    """It starts as ``rows`` of text, is cut into ``columns``, and ends as a ``table``."""

    options: ReadOptions
    rows: list[list[str]]
    lines: list[int]
    """Where in the file each row is."""
    delimiter: str = ""
    header: list[str] | None = None
    is_verbatim: bool = False
    """Whether it is OnDA's own export, marked so that nothing in it is second-guessed."""
    columns: list[Sequence[str]] = field(default_factory=list)
    dates: list[str] | None = None
    direction: int = 1
    """Of the dates: 1 is oldest first, -1 newest first, and 0 unclear."""
    aside: dict[int, str] = field(default_factory=dict)
    """The columns that are no samples, each with what it is instead."""
    chosen: list[int] = field(default_factory=list)
    table: Table = field(init=False)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes.append(text)

    def keep_rows(self, chosen: slice) -> None:
        self.rows, self.lines = self.rows[chosen], self.lines[chosen]

    def name(self, column: int) -> str | None:
        """As it is compared."""
        return None if self.header is None else fold(self.header[column])

    def place(self, column: int) -> str:
        name = self.header and self.header[column]
        return f"column {column + 1}" + (f" ({name:.40})" if name else "")

    @property
    def candidates(self) -> list[int]:
        return [i for i in range(len(self.columns)) if i not in self.aside]

    @property
    def has_named_columns(self) -> bool:
        """Whether the user has said which columns to take."""
        names, header = self.options.names, set(map(fold, self.header or ()))
        return bool(self.options.select or (names and set(map(fold, names)) <= header))
