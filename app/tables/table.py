"""What the table reader takes and gives."""

import csv
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from onda_core.arrays import Matrix


class ReadOptions(NamedTuple):
    width: int | None = None
    names: Sequence[str] | None = None
    """The spec's columns."""
    select: Sequence[str] | None = None
    """The file's columns to use, by name or by position from 1."""
    prices: bool = False
    skip_missing: bool = False
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    spreadsheets: bool = False
    content_type: str = ""
    max_depth: int = 32
    max_rows: int = 2**62
    max_width: int = 2**20
    checkpoint: Callable[[], None] = lambda: None
    """Called now and then during a long read, which it may abandon by raising."""


@dataclass
class Table:
    rows: Matrix
    columns: list[str] | None = None
    dates: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    """Everything that was skipped."""
    keyed: bool = False
    """Whether rows were objects, whose order of keys means nothing."""


def split_names(text: str | None) -> list[str] | None:
    """``a,"b, c"`` as two names."""
    return (
        [name.strip() for name in next(csv.reader([" ".join(text.splitlines())]))] if text else None
    )


def fold(name: str) -> str:
    """A column name as it is compared: without case, padding or a spreadsheet's apostrophe."""
    return (
        " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removeprefix("'").strip()
    )
