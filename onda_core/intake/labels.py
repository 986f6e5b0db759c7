"""Data with labels (frames, series and dicts), matched by label so that order cannot mislead."""

from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from onda_core.errors import SampleError


class Labelled(NamedTuple):
    values: Any
    """Rows, as an array or as lists."""
    labels: list[Any] | None = None
    times: Any = None

    @property
    def names(self) -> list[str] | None:
        """The labels as distinct text; None if they only count 0, 1, 2 and so on."""
        labels = self.labels
        if not labels or labels == list(range(len(labels))):
            return None
        return next((level for level in _levels(labels) if len(set(level)) == len(level)), None)

    def names_among(self, known: Sequence[str]) -> list[str]:
        """The reading of the labels that shares the most with ``known``."""
        wanted = set(map(str, known))
        return max(_levels(self.labels or []), key=lambda level: len(wanted.intersection(level)))


def take_apart(data: Any, width: int | None, names: Sequence[str] | None) -> Labelled:
    if type(data) is np.ndarray:
        return Labelled(data)
    if isinstance(data, list | tuple) and data and isinstance(data[0], Mapping):
        return _from_records(data)
    if isinstance(data, Mapping):
        is_table = bool(data) and all(np.ndim(column) == 1 for column in data.values())
        return _from_columns(dict(data)) if is_table else _from_records([data])
    if not hasattr(data, "to_numpy") and not hasattr(data, "column_names"):
        return Labelled(data)
    if not hasattr(getattr(data, "index", None), "dtype"):  # not pandas
        if not hasattr(data, "columns"):
            return Labelled(data.to_numpy()[:, None] if width == 1 else data.to_numpy())
        import narwhals  # slow to load, and needed only here

        if type(data).__name__ == "RecordBatch":  # which narwhals does not take
            data = import_module("pyarrow").table(data)
        frame = narwhals.from_native(data, eager_only=True)
        return _from_columns({name: _values_of(frame[name]) for name in frame.columns})
    times = data.index if _holds_times(data.index) else None
    if data.ndim == 2:
        values = data.to_numpy()
        if values.dtype.kind not in "fiu" and data.columns.is_unique:
            found = _from_columns({label: data[label] for label in data.columns})
            return found if times is None else found._replace(times=times)
        return Labelled(values, list(data.columns), times)
    is_by_name = width == 1 and names and names[0] in map(str, data.index[:1000])
    if width == 1 and not is_by_name and (len(data) > 1 or times is not None):
        return Labelled(data.to_numpy()[:, None], None, times)  # one item's history
    time = data.name if hasattr(data.name, "isoformat") else None
    return Labelled(data.to_numpy()[None], list(data.index), time)


def in_order(data: Labelled, names: Sequence[str] | None, strict: bool) -> Any:
    """The values in the order of ``names``. Labels that have nothing to do with them are ignored,
    unless they are text and ``strict`` is set."""
    labels = data.labels
    if not (names and labels):
        return data.values
    wanted, level = [str(name) for name in names], data.names_among(names)
    if level == wanted:
        return data.values
    if not set(wanted) & set(level) and not (strict and any(isinstance(x, str) for x in labels)):
        return data.values
    if labels == list(range(len(labels))) and not set(wanted) <= set(level):
        return data.values
    counts, positions = Counter(level), {label: i for i, label in enumerate(level)}
    for name in wanted:
        if counts[name] != 1:
            raise SampleError(f"expected exactly one column {name!r} among {labels!s:.300}")
    order = [positions[name] for name in wanted]
    if isinstance(data.values, np.ndarray):
        return data.values[:, order]
    return [[row[i] for i in order] for row in data.values]


def _levels(labels: list[Any]) -> list[list[str]]:
    """The ways to read labels as text: each level of a MultiIndex, and then all of them joined."""
    if not labels or not all(isinstance(label, tuple) for label in labels):
        return [[str(label) for label in labels]]
    levels = [[str(part) for part in level] for level in zip(*labels, strict=False)]
    return [*levels, [" ".join(map(str, label)) for label in labels]]


def _values_of(column: Any) -> Any:
    """An array would lose the times' zone."""
    return column.to_list() if getattr(column.dtype, "time_zone", None) else column.to_numpy()


def _holds_times(values: Any) -> bool:
    first = next(iter(values), None)
    is_object = hasattr(first, "toordinal") or hasattr(first, "to_timestamp")
    return is_object or isinstance(first, np.datetime64)


def _from_columns(columns: dict[Any, Any]) -> Labelled:
    dated = next((label for label, column in columns.items() if _holds_times(column)), None)
    times = None if dated is None else columns.pop(dated)
    arrays = [np.asarray(column) for column in columns.values()]
    if len({len(array) for array in arrays}) != 1:
        raise SampleError("the columns must be there, and of one length")
    numeric = all(array.dtype.kind in "fiu" for array in arrays)
    values = np.column_stack([array if numeric else array.astype(object) for array in arrays])
    return Labelled(values, list(columns), times)


def _from_records(records: Sequence[Any]) -> Labelled:
    first = records[0]
    for k, record in enumerate(records):
        if not isinstance(record, Mapping) or record.keys() != first.keys():
            raise SampleError(f"row {k + 1}: expected the keys {list(first)!s:.300}")
    dated = next((key for key in first if _holds_times([first[key]])), None)
    labels = [key for key in first if key != dated]
    times = None if dated is None else [record[dated] for record in records]
    return Labelled([[record[key] for key in labels] for record in records], labels, times)
