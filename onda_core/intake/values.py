"""Checking samples before they change anything."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from onda_core.arrays import Matrix
from onda_core.errors import CellError, SampleError
from onda_core.model.ball import Box

MAX_MAGNITUDE = 1e100


def to_matrix(samples: Any, width: int | None, columns: Sequence[str] | None = None) -> Matrix:
    """One row or many as a (k, m) array. Text and booleans are not numbers."""
    if isinstance(samples, np.ndarray) and samples.ndim and samples.dtype.kind in "fiu":
        if type(samples) is np.ndarray and samples.shape == (width,):  # as most often
            return samples.astype(float)[None]
        rows = np.atleast_2d(np.ma.filled(samples.astype(float, copy=False), np.nan))
        if rows.ndim == 2 and rows.size and width in (None, rows.shape[1]):
            return np.require(rows, float, ["C", "W", "E"])
    if isinstance(samples, np.ndarray):
        samples = samples.tolist()
    if not isinstance(samples, list | tuple):
        raise SampleError("samples must be a row of numbers or a list of rows")
    if not samples:
        raise SampleError("the batch is empty: send at least one row")
    listed = samples if isinstance(samples[0], list | tuple | np.ndarray) else [samples]
    width = width or len(listed[0]) or 1
    plain = set(map(type, listed)) == {list} and set(map(len, listed)) == {width}
    if not (plain and set(map(type, chain.from_iterable(listed))) <= {float, int}):
        _check_cells(listed, width, columns)
    try:
        cells = np.fromiter(chain.from_iterable(listed), float, len(listed) * width)
    except OverflowError:
        raise SampleError("a sample holds an integer too large for a float") from None
    return cells.reshape(-1, width)


def check_values(
    rows: Matrix,
    support: Box | None,
    columns: Sequence[str] | None,
    limit: float = MAX_MAGNITUDE,
    first_row: int = 0,
) -> None:
    """Refuse the first value that is not finite, is too large or lies outside the support."""
    # For a few values, Python is several times faster than NumPy.
    is_small = rows.size <= 32 and sum(map(abs, rows.ravel().tolist())) <= limit
    if not (is_small or np.abs(rows).max() <= limit):
        k, i = np.argwhere(~(np.abs(rows) <= limit))[0]
        value = rows[k, i]
        cause = "NaN" if np.isnan(value) else "Infinity" if np.isinf(value) else None
        if cause:
            refuse(first_row + k, i, columns, f"{cause} is not a finite number")
        refuse(first_row + k, i, columns, f"{value:g} is beyond the largest magnitude, {limit:g}")
    if support is not None and not support.is_everything:
        outside = (rows < support.lower) | (rows > support.upper)
        if outside.any():
            k, i = np.argwhere(outside)[0]
            value, span = float(rows[k, i]), f"[{support.lower[i]:g}, {support.upper[i]:g}]"
            refuse(first_row + k, i, columns, f"{value!r} is outside the support {span}")


def column_label(column: int, names: Sequence[str] | None, longest: int | None = None) -> str:
    """As in "column 2 (rye)". A file's header may hold anything, so its names are cut short."""
    name = names and names[column][:longest]
    return f"column {column + 1}" + (f" ({name})" if name else "")


def refuse(row: int, column: int, columns: Sequence[str] | None, cause: str) -> NoReturn:
    raise CellError(f"row {row + 1}, {column_label(column, columns)}: {cause}", row, column, cause)


def _check_cells(rows: Sequence[Any], width: int, columns: Sequence[str] | None) -> None:
    for k, row in enumerate(rows):
        if not isinstance(row, list | tuple) and np.ndim(row) != 1:
            raise SampleError(f"row {k + 1}: expected a list of {width} numbers")
        if len(row) != width:
            raise SampleError(f"row {k + 1}: expected {width} values, got {len(row)}")
        for i, cell in enumerate(row):
            if cell is None:
                refuse(k, i, columns, "the value is missing")
            if isinstance(cell, bool) or not isinstance(cell, Real | Decimal):
                kind = "text" if isinstance(cell, str) else type(cell).__name__
                refuse(k, i, columns, f"expected a number, got {kind} {cell!r:.40}")
