"""Rows, with named fields beside them.

A field is an array with an entry for each row, or for each row and column. Nothing here knows
which fields there are: ``fields`` declares those that a user may send.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Indices, Matrix

Fields = Mapping[str, NDArray[Any]]


class Batch(NamedTuple):
    rows: Matrix
    fields: Fields = {}  # noqa: RUF012

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def times(self) -> Indices | None:
        """See ``times``."""
        return self.fields.get("times")

    @property
    def numbers(self) -> Indices | None:
        """Each row's position in the log, where they are not simply the next ones."""
        return self.fields.get("numbers")

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + sum(values.nbytes for values in self.fields.values())

    def select(self, chosen: Any) -> "Batch":
        return Batch(self.rows[chosen], {k: values[chosen] for k, values in self.fields.items()})

    def in_columns(self, places: Sequence[int]) -> "Batch":
        """With its columns taken from these places. A place of -1 makes a column of blanks."""
        absent = [i for i, place in enumerate(places) if place < 0]

        def moved(values: NDArray[Any]) -> NDArray[Any]:
            taken = values.take(places, axis=1)
            taken[:, absent] = blank(values.dtype)
            return taken

        fields = {k: moved(v) if v.ndim == 2 else v for k, v in self.fields.items()}
        return Batch(moved(self.rows), fields)

    def with_fields(self, fields: Fields) -> "Batch":
        return Batch(self.rows, {**self.fields, **fields})

    def group(self, name: str) -> Fields:
        """The fields that are called ``name.something``, by that something."""
        start = f"{name}."
        return {k.removeprefix(start): v for k, v in self.fields.items() if k.startswith(start)}


NO_ROWS = Batch(np.zeros((0, 0)))


def blank(dtype: np.dtype[Any]) -> Any:
    """What stands in a field for a row that came without it."""
    return {"f": np.nan, "i": np.iinfo(np.int64).min, "b": False, "U": ""}[dtype.kind]


def is_blank(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.isnan(values) if values.dtype.kind == "f" else values == blank(values.dtype)


def join(batches: Sequence[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    keys = dict.fromkeys(key for batch in batches for key in batch.fields)
    rows = np.concatenate([batch.rows for batch in batches])
    return Batch(rows, {key: _joined(key, batches) for key in keys})


def _joined(key: str, batches: Sequence[Batch]) -> NDArray[Any]:
    """Where one batch has a value for each column, a value for the whole row is repeated."""
    parts = [batch.fields[key] for batch in batches if key in batch.fields]
    shape = max(part.shape[1:] for part in parts)
    dtype = np.result_type(*{part.dtype for part in parts})
    joined = np.full((sum(batch.size for batch in batches), *shape), blank(dtype), dtype)
    start = 0
    for batch in batches:
        if (part := batch.fields.get(key)) is not None:
            joined[start : start + batch.size].T[...] = part.T
        start += batch.size
    return joined
