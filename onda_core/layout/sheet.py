"""Samples that were read from a table, and where in it they came from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from onda_core.arrays import Indices, Matrix
from onda_core.errors import CellError, SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.features import features_in, plain_features
from onda_core.intake.fields import plain_times
from onda_core.intake.times import NO_TIME
from onda_core.intake.values import column_label


@dataclass
class Sheet:
    rows: Matrix
    columns: list[str] | None = None
    dates: list[str] | None = None
    """As they were written."""
    notes: list[str] = field(default_factory=list)
    """Everything that was skipped."""
    keyed: bool = False
    """Whether rows were objects, whose order of keys means nothing."""
    fields: dict[str, Any] = field(default_factory=dict)
    locate: Callable[[int, int], str] | None = None
    """Where the table had the cell in this row, as first read, and this column."""
    origins: Indices | None = None
    """Each row's place as first read, once rows have been moved."""
    coming: dict[str, Any] = field(default_factory=dict)
    """The features of the samples to come, as JSON values."""
    stock: Any = None
    """What was stated beside the samples, unchecked."""

    @property
    def times(self) -> Indices | None:
        return self.fields.get("times")

    @property
    def batch(self) -> Batch:
        return Batch(self.rows, self.fields)

    def keep(self, chosen: Any) -> None:
        """Reorder the rows, or leave some out."""
        places = np.arange(len(self.rows))[chosen]
        self.dates = self.dates and [self.dates[k] for k in places.tolist()]
        self.origins = places if self.origins is None else self.origins[places]
        rows, fields = self.batch.select(chosen)
        self.rows, self.fields = np.ascontiguousarray(rows), dict(fields)

    def set_aside_coming(self) -> None:
        """The latest rows that have features and no values are samples to come."""
        if not features_in(self.batch):
            return
        is_empty = np.isnan(self.rows).all(axis=1)
        if is_empty.all():
            raise SampleError(
                "no row has values; send the features of coming samples below the latest row "
                "that has some, or by PUT /forecast"
            )
        order = np.arange(len(self.rows)) if self.times is None else self.times
        if len(later := np.flatnonzero(order > order[~is_empty].max())):
            self.coming = plain_features(self.batch.select(later[order[later].argsort()]).fields)
            self.keep(np.delete(np.arange(len(self.rows)), later))

    def keep_columns(self, chosen: list[int], names: list[str]) -> None:
        """A place beyond the last column makes one of gaps."""
        width, locate, self.columns = self.rows.shape[1], self.locate, names
        if chosen != list(range(width)) and locate:
            rows, fields = self.batch.in_columns([i if i < width else -1 for i in chosen])
            self.rows, self.fields = rows, dict(fields)
            self.locate = lambda k, i: locate(k, chosen[i]) if chosen[i] < width else repr(names[i])

    def labels(self, part: slice = slice(None)) -> list[str] | None:
        """The rows' dates as they were written, or else their times."""
        if self.dates or self.times is None or NO_TIME in self.times:
            return self.dates and self.dates[part]
        return list(map(str, plain_times(self.batch.select(part)) or ()))

    def origin(self, row: int) -> int:
        return row if self.origins is None else int(self.origins[row])

    def where(self, row: int, column: int) -> str:
        if self.locate:
            return self.locate(self.origin(row), column)
        return f"row {row + 1}, {column_label(column, self.columns)}"

    def placed(self, error: CellError) -> SampleError:
        """The refusal of one of these cells, with the table's own line in it."""
        if not self.locate:
            return error
        return SampleError(f"{self.where(error.row, error.column)}: {error.cause}")

    @contextmanager
    def placing_refusals(self) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise self.placed(error) from None
