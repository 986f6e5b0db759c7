"""Things that are known of a sample in advance: a number or a word, for it or for each item.

Numbers are kept as ``features.NAME`` and words as ``categories.NAME``, so that joining batches
never turns the one into the other.
"""

from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Indices
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch, Fields, is_blank
from onda_core.intake.labels import in_order, take_apart
from onda_core.intake.parse import places_by_time
from onda_core.intake.times import NO_TIME, read_times
from onda_core.intake.values import MAX_MAGNITUDE

LONGEST_WORD, MOST_FEATURES = 40, 32
_NUMBER = Real | Decimal | np.bool_


def read_features(
    given: Any, count: int | None, width: int, names: Sequence[str] | None, times: Indices | None
) -> Fields:
    """From a frame, a table of values by name, or such a table for each sample."""
    if isinstance(given, list) and all(isinstance(row, Mapping | None) for row in given):
        keys = dict.fromkeys(key for row in given for key in row or ())
        check_count(keys)  # first, since the table below has each name for each row
        given = {key: [(row or {}).get(key) for row in given] for key in keys}
    if hasattr(given, "columns") and not isinstance(given, Mapping):
        given = {name: given[name] for name in given.columns}
    if not isinstance(given, Mapping):
        raise SampleError('features must be a table by name, such as {"promotion": [0, 1]}')
    check_count(given)
    fields = {}
    for name, values in given.items():
        try:
            array = _typed(_shaped(values, count, width, names, times))
        except ValueError as error:
            raise SampleError(f"the feature {name!r:.80}: {error!s:.300}") from None
        fields[feature_key(str(name), array)] = array
    return fields


def check_count(names: Collection[Any]) -> None:
    """Refuse more features than any spec can have."""
    if len(names) > MOST_FEATURES:
        raise SampleError(
            f"there are {len(names):,} different features, such as {next(iter(names))!r:.80}, and "
            f"forecast.features may name at most {MOST_FEATURES}"
        )


def feature_key(name: str, values: NDArray[Any]) -> str:
    return f"{'categories' if values.dtype.kind == 'U' else 'features'}.{name}"


def features_in(batch: Batch) -> Fields:
    """By name. Where one has both numbers and words, as numbers."""
    return {**batch.group("categories"), **batch.group("features")}


def plain_features(fields: Fields) -> dict[str, Any]:
    named = features_in(Batch(np.zeros(0), fields)).items()
    return {
        name: np.where(is_blank(v), np.array(None), v.astype(object)).tolist() for name, v in named
    }


def _shaped(
    values: Any, count: int | None, width: int, names: Sequence[str] | None, times: Indices | None
) -> NDArray[Any]:
    is_by_item = isinstance(values, Mapping) or getattr(values, "ndim", 0) == 2
    is_by_item |= isinstance(values, list) and any(isinstance(row, Mapping) for row in values)
    data = take_apart(values, width if is_by_item else 1, names if is_by_item else None)
    array = in_order(data, names, bool(names)) if is_by_item else values
    array = np.atleast_1d(np.array(array, object) if isinstance(array, list | tuple) else array)
    if times is not None and data.times is not None and NO_TIME not in times:
        array = array[places_by_time(times, read_times(data.times, len(array))["times"])]
    if count == 1 and array.shape == (width,) and width > 1:
        array = array[None]
    if array.shape[1:] not in ((), (width,)) or count not in (None, len(array)) or not len(array):
        each = "a value" if count is None else f"{count} values, one"
        raise ValueError(
            f"expected {each} for each sample, or as many rows of {width}; got the shape "
            f"{array.shape}"
        )
    return array


def _typed(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "biuf":
        array = _words_or_numbers(array)
    if array.dtype.kind == "U":
        return array
    if (wrong := np.abs(array := array.astype(float)) > MAX_MAGNITUDE).any():
        row = np.argwhere(wrong)[0][0] + 1
        raise ValueError(f"row {row} has {array[wrong][0]:g}, which is not a finite number")
    return array


def _words_or_numbers(array: NDArray[Any]) -> NDArray[Any]:
    cells = [None if str(cell) in ("", "nan", "<NA>") else cell for cell in array.flat]
    kind = _NUMBER if any(isinstance(cell, _NUMBER) for cell in cells) else str
    for k, cell in enumerate(cells):
        if not (cell is None or isinstance(cell, kind)):
            row = k // max(1, array.size // len(array)) + 1
            raise ValueError(
                f"row {row} has {cell!r:.40}, which is not a number; give it only numbers, or "
                "only words"
            )
    if kind is str and any(cells):
        words = [(cell or "").strip()[:LONGEST_WORD] for cell in cells]
        return np.array(words).reshape(array.shape)
    return np.array(cells, float).reshape(array.shape)
