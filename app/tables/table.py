"""What the table reader takes and gives."""

import csv
import io
import shlex
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from onda_core.arrays import Indices, Matrix
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.spec.kinds import samples_are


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
    long: Sequence[str] | None = None
    """The key columns, joined by +, and the value column."""
    transpose: bool = False
    missing: str | None = None
    fill: float | None = None
    spec: Mapping[str, Any] = {}
    """What the samples are for."""
    spreadsheets: bool = False
    content_type: str = ""
    max_depth: int = 32
    max_rows: int = 2**62
    max_width: int = 2**20
    checkpoint: Callable[[], None] = lambda: None
    """Called now and then during a long read, which it may abandon by raising."""

    @property
    def is_for_returns(self) -> bool:
        return self.prices or samples_are(self.spec) == "returns"

    @property
    def is_for_demand(self) -> bool:
        return samples_are(self.spec) == "demand"

    @property
    def needs_order(self) -> bool:
        has_forecast = self.spec.get("forecast", {}).get("kind", "none") != "none"
        return self.prices or self.stream_takes_prices or has_forecast

    @property
    def stream_takes_prices(self) -> bool:
        return bool(self.spec.get("samples", {}).get("prices"))


@dataclass
class Table:
    rows: Matrix
    columns: list[str] | None = None
    dates: list[str] | None = None
    """As they were written."""
    notes: list[str] = field(default_factory=list)
    """Everything that was skipped."""
    keyed: bool = False
    """Whether rows were objects, whose order of keys means nothing."""
    fields: dict[str, Any] = field(default_factory=dict)

    @property
    def times(self) -> Indices | None:
        return self.fields.get("times")

    @property
    def batch(self) -> Batch:
        return Batch(self.rows, self.fields)

    def keep(self, chosen: Any) -> None:
        """Reorder the rows, or leave some out."""
        if self.dates:
            self.dates = [self.dates[k] for k in np.arange(len(self.rows))[chosen].tolist()]
        rows, fields = self.batch.select(chosen)
        self.rows, self.fields = np.ascontiguousarray(rows), dict(fields)


class AdvisedError(SampleError):
    """A refusal, with the reader's options that its message advises."""

    def __init__(self, message: str, **options: Any) -> None:
        super().__init__(message)
        self.options = options


def flag(name: str, value: object = None) -> str:
    """An option as it is typed, in a command and over HTTP."""
    query = f"{name.replace('-', '_')}={'true' if value is None else quote(str(value), safe=',')}"
    return f"--{name}{'' if value is None else ' ' + shlex.quote(str(value))} ({query} over HTTP)"


def join_names(names: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(names)
    return text.getvalue()


def split_names(text: str | None) -> list[str] | None:
    """``a,"b, c"`` as two names."""
    return (
        [name.strip() for name in next(csv.reader([" ".join(text.splitlines())]))] if text else None
    )


def fold(name: str) -> str:
    """A column name as it is compared: without case, padding or a spreadsheet's apostrophe."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("'").strip()
