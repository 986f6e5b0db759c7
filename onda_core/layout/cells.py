"""A table's cells under their header, whatever they were read from."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import SampleError
from onda_core.intake.values import column_label
from onda_core.layout.guarded_polars import pl
from onda_core.names import fold

Where = Callable[[int], str]
ERROR = re.compile(r"#[A-ZÜ/0]+[!?]")
"""A spreadsheet's error, such as #REF! or #DIV/0!."""
UNCALCULATED = "#UNCALCULATED!"
"""What stands for a formula that was saved without its value."""
NO_VALUE = "the formula has no saved value; open the workbook in a spreadsheet, and save it again"


def refuse_errors(texts: Iterable[str], where: Where) -> None:
    """Refuse the first text that is a spreadsheet's error, which is neither a name nor a gap."""
    for k, text in enumerate(texts):
        if text == UNCALCULATED:
            raise SampleError(f"{where(k)}: {NO_VALUE}")
        if text.startswith("#") and ERROR.fullmatch(text):
            raise SampleError(f"{where(k)}: {text!r} is a spreadsheet's error; correct the cell")


def _plain_numbers(text: pl.Series, where: Where) -> Vector:
    numbers = text.str.strip_chars().cast(pl.Float64, strict=False)
    if (wrong := (numbers.is_null() & (text != "")).arg_true()).len():
        raise SampleError(f"{where(wrong[0])}: expected a number, got {text[wrong[0]]!r:.40}")
    return numbers.to_numpy()


@dataclass
class Cells:
    header: list[str]
    columns: list[pl.Series]
    """Text, or typed as in a frame. One that is of no use may be empty."""
    line: Callable[[int], int] = lambda row: row + 1
    """Where in the file each row is."""
    read_numbers: Callable[[pl.Series, Where], Vector] = _plain_numbers
    """From distinct texts. A gap becomes NaN."""
    reserve: Callable[[int], None] = lambda cells: None
    """Told the number of cells in the samples before they are made, which it may refuse."""
    notes: list[str] = field(default_factory=list)

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for i, name in enumerate(self.header):
            places.setdefault(fold(name), []).append(i)
        return places

    def has(self, name: str) -> bool:
        return fold(name) in self._places

    def find(self, name: str, key: str) -> int:
        found = self._places.get(fold(name), [])
        if len(found) > 1:
            raise SampleError(f"the header names the column {name!r} twice")
        if not found:
            raise SampleError(
                f"row {self.line(-1) or 1}: the column {name!r:.80} of {key} is missing: the "
                f"header has {', '.join(self.header):.300}"
            )
        return found[0]

    def where(self, row: int, column: int) -> str:
        return f"row {self.line(row)}, {column_label(column, self.header, 40)}"

    def words(self, column: int) -> tuple[pl.Series, Indices]:
        """Return a column of names or words as ``factorise`` does, refusing an error among them."""
        distinct, codes = factorise(self.columns[column])
        refuse_errors(distinct, lambda code: self.where(int(np.argmax(codes == code)), column))
        return distinct, codes

    def numbers(self, chosen: Sequence[int]) -> Matrix:
        """All text is read together, since one decimal mark serves a file."""
        count = len(self.columns[chosen[0]])
        numbers = np.empty((len(chosen), count))
        texts = [k for k, i in enumerate(chosen) if not self.columns[i].dtype.is_numeric()]
        for k in set(range(len(chosen))).difference(texts):
            numbers[k] = self.columns[chosen[k]].cast(pl.Float64).to_numpy()
        if texts:
            columns = [self.columns[chosen[k]] for k in texts]
            columns = columns if len(texts) == 1 else [c.cast(pl.String) for c in columns]
            distinct, codes = factorise(pl.concat(columns))

            def where(code: int) -> str:
                k, row = divmod(int(np.argmax(codes == code)), count)
                return self.where(row, chosen[texts[k]])

            numbers[texts] = self.read_numbers(distinct, where)[codes].reshape(-1, count)
        return numbers.T


def factorise(column: pl.Series) -> tuple[pl.Series, Indices]:
    """Return a column's distinct cells as text, as they come, and each row's place among them."""
    if column.dtype.is_float() and (column.fill_nan(None) % 1 == 0).all():
        column = column.fill_nan(None).cast(pl.Int64, strict=False)  # article numbers
    if not isinstance(column.dtype, pl.Categorical):
        column = column.cast(pl.String).cast(pl.Categorical)
    column = column.fill_null("") if column.has_nulls() else column
    distinct = column.unique(maintain_order=True)
    codes = distinct.to_physical().to_numpy()
    places = np.zeros(codes.max(initial=0) + 1, np.int32)
    places[codes] = np.arange(len(codes))
    return distinct.cast(pl.String).str.strip_chars(), places[column.to_physical().to_numpy()]
