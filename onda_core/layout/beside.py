"""Columns that are no items, but say something of them: flags, features and forecasts.

A column named ``NAME`` has a feature of the whole sample, and ``NAME:ITEM`` a value for one item.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Indices
from onda_core.errors import SampleError
from onda_core.intake.batch import Fields, is_blank
from onda_core.intake.features import LONGEST_WORD, feature_key
from onda_core.intake.fields import FIELDS
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.layout.cells import Cells, factorise
from onda_core.names import fold

_ARRAYS = [name for field in FIELDS for name in field.arrays]
FLAG_WORDS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_FLAGS = FLAG_WORDS | {"t": 1, "y": 1, "1": 1, "1.0": 1, "f": 0, "n": 0, "0": 0, "0.0": 0, "": 0}
"""With the short forms, which could be names anywhere but in a column of flags."""


def columns_beside(header: Sequence[str], features: Sequence[str]) -> dict[int, tuple[str, str]]:
    """Each such column's place, with its field or feature, and its folded item or else ""."""
    if not features and not any(":" in name for name in header):
        return {}
    folded = [fold(name.removeprefix("'")) for name in header]
    present, found = set(folded), {}
    for name in (*_ARRAYS, *features):
        prefix = fold(name) + ":"
        for i, column in enumerate(folded):
            if column.startswith(prefix) and (item := fold(column.removeprefix(prefix))) in present:
                found[i] = name, item
            elif column == fold(name) and name in features:
                found[i] = name, ""
    return found


def wide_fields(
    cells: Cells,
    beside: dict[int, tuple[str, str]],
    items: Sequence[str],
    row_of: Indices,
    size: int,
) -> Fields:
    """Return the fields of a table that has a column for each item."""
    fields, places = {}, {fold(item): k for k, item in enumerate(items)}
    for name in dict.fromkeys(name for name, _ in beside.values()):
        own = {i: item for i, (field, item) in beside.items() if field == name}
        if shared := [i for i, item in own.items() if not item]:
            values = _by_cell(_read(cells, shared[0], name), row_of, size)
        elif chosen := {i: places[item] for i, item in own.items() if item in places}:
            columns = [_read(cells, i, name) for i in chosen]
            if any(column.dtype.kind == "U" for column in columns):
                columns = [np.where(is_blank(column), "", column.astype(str)) for column in columns]
            cell_of = np.concatenate([row_of * len(items) + place for place in chosen.values()])
            values = _by_cell(np.concatenate(columns), cell_of, size * len(items)).reshape(size, -1)
        else:
            continue
        fields[name if name in _ARRAYS else feature_key(name, values)] = values
    return fields


def long_fields(
    cells: Cells,
    sold_out: str | None,
    features: Sequence[str],
    cell_of: Indices,
    shape: tuple[int, int],
) -> Fields:
    """Return the fields of a table that has a line for each item.

    A feature on which the items agree is the sample's.
    """
    fields, size = {}, shape[0] * shape[1]
    if sold_out:
        flags = _flags(cells, cells.find(sold_out, "layout.sold_out"))
        fields[SOLD_OUT] = _by_cell(flags, cell_of, size).reshape(shape)
    for count, name in enumerate(filter(cells.has, features), 2):
        lines = _read(cells, cells.find(name, "forecast.features"), name)
        cells.reserve(size * count * max(1, lines.itemsize // 8))
        values = _by_cell(lines, cell_of, size).reshape(shape)
        first = values[np.arange(shape[0]), is_blank(values).argmin(axis=1)]
        is_shared = (is_blank(values) | (values == first[:, None])).all()
        fields[feature_key(name, values)] = first if is_shared else values
    return fields


def _read(cells: Cells, column: int, name: str) -> NDArray[Any]:
    if name == SOLD_OUT:
        return _flags(cells, column)
    if name in _ARRAYS or cells.columns[column].dtype.is_numeric():
        return cells.numbers([column])[:, 0]
    distinct, codes = cells.words(column)
    words = distinct.to_list()
    if all(word.lower() in _FLAGS for word in words):
        return np.array([_FLAGS[w.lower()] if w else np.nan for w in words], float)[codes]
    # Where most are numbers, the others are slips, and are refused with their line.
    if 2 * distinct.str.contains(r"^[-+\d.,%eE ]*\d[ %]*$").sum() > (distinct != "").sum():
        return cells.numbers([column])[:, 0]
    words = [word.removeprefix("'")[:LONGEST_WORD] for word in words]
    cells.reserve(len(codes) * max(map(len, words)) // 2)
    return np.array(words)[codes]


def _flags(cells: Cells, column: int) -> NDArray[np.bool_]:
    distinct, codes = factorise(cells.columns[column])
    for k, word in enumerate(distinct):
        if word.lower() not in _FLAGS:
            where = cells.where(int(np.argmax(codes == k)), column)
            raise SampleError(f"{where}: {word!r:.40} is neither true nor false")
    return np.array([_FLAGS[word.lower()] for word in distinct], bool)[codes]


def _by_cell(lines: NDArray[Any], cell_of: Indices, size: int) -> NDArray[Any]:
    """Combine the lines that fall in one cell, to any flag, the last word or the mean number."""
    if lines.dtype.kind == "b":
        return np.bincount(cell_of, lines, size) > 0
    is_known = ~is_blank(lines)
    lines, cell_of = lines[is_known], cell_of[is_known]
    values = np.full(size, "" if lines.dtype.kind == "U" else np.nan, lines.dtype)
    values[cell_of] = lines
    if lines.dtype.kind == "f":  # around one of them, so that equal lines give just their value
        counts = np.bincount(cell_of, minlength=size).clip(1)
        values += np.bincount(cell_of, lines - values[cell_of], size) / counts
    return values
