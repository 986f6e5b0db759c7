"""A user's frame, in a layout."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from onda_core.errors import SampleError
from onda_core.intake.times import SECOND
from onda_core.layout.cells import Cells
from onda_core.layout.guarded_polars import claim_polars, pl
from onda_core.layout.samples import samples_of
from onda_core.layout.sheet import Sheet
from onda_core.layout.table import Layout
from onda_core.names import Names, fold

_MOST_CELLS = 200_000_000
_PART_OF_AN_HOUR = re.compile(r"([-+])(\d\d):?((?!00)\d\d)")
"""An offset such as India's +05:30, for which polars has no zone."""


def read_frame(
    frame: Any, layout: Layout, known: Names, width: int, features: Sequence[str]
) -> Sheet | None:
    """None if it has a column for each known item instead, as an export does."""
    claim_polars()
    cells = _of_pandas(frame, layout) if hasattr(frame, "iloc") else _of_others(frame)
    is_laid_out = all(map(cells.has, layout.required)) and not layout.across
    if known and not is_laid_out and all(map(cells.has, known)):
        return None
    cells.reserve = _reserve
    sheet = samples_of(cells, layout, known, features)
    if len(gaps := np.argwhere(np.isnan(sheet.rows))):
        raise SampleError(
            f"{sheet.where(*gaps[0])}: the value is missing; fill it in, or set layout.absent"
        )
    if sheet.rows.shape[1] != width:
        raise SampleError(
            f"the frame has {sheet.rows.shape[1]} items, not {width}; give the spec its columns"
        )
    sheet.notes = [note for note in sheet.notes if not note.startswith("filled")]
    return sheet


def _reserve(cells: int) -> None:
    if cells > _MOST_CELLS:
        raise SampleError(f"the layout would make {cells:,} cells of this; check layout.every")


def _of_others(frame: Any) -> Cells:
    if hasattr(frame, "column_names"):  # Arrow's table or batch
        return Cells(frame.column_names, list(map(series_of_arrow, frame.columns)))
    frame = pl.DataFrame(frame)
    return Cells(frame.columns, frame.get_columns())


def series_of_arrow(column: Any) -> pl.Series:
    """Return an Arrow column for polars. Times at an offset of part of an hour become text."""
    offset = _PART_OF_AN_HOUR.fullmatch(getattr(column.type, "tz", None) or "")
    if offset is None:
        return pl.Series(column)
    sign, hours, minutes = offset.groups()
    in_utc = pl.Series(column.cast("int64"))
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
    micros = in_utc * (SECOND // per_second) if per_second <= SECOND else in_utc // 1000
    ahead = int(f"{sign}1") * (60 * int(hours) + int(minutes)) * 60 * SECOND
    clock = (micros + ahead).cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.f")
    return clock + f"{sign}{hours}:{minutes}"


def _of_pandas(frame: Any, layout: Layout) -> Cells:
    """The index counts where the layout names it; or as the times or items that it lacks."""
    names = [
        name.isoformat() if hasattr(name, "isoformat") else str(name) for name in frame.columns
    ]
    columns = [column for _, column in frame.items()]
    lacking = [name for name in layout.required if fold(name) not in set(map(fold, names))]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_stand_in = name is None and (values.dtype.kind == "M" or hasattr(values, "to_timestamp"))
        if is_stand_in and layout.time in lacking:
            name = layout.time
        if fold(str(name)) in map(fold, lacking) or (
            layout.across and not layout.item and values.dtype.kind == "O"
        ):
            names, columns = [str(name), *names], [values.to_series(), *columns]
    return Cells(names, list(map(_series, columns)))


def _series(column: Any) -> pl.Series:
    """Without pyarrow, which polars would need for it."""
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    if getattr(column.dtype, "tz", None):
        texts = [None if time != time else time.isoformat() for time in column]
        return pl.Series(texts, dtype=pl.String)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return pl.Series(column.to_numpy())
    if column.dtype.kind == "M":
        return pl.Series(column.to_numpy().astype("datetime64[us]"))
    codes, distinct = column.factorize()
    return pl.Series([*map(str, distinct), ""]).cast(pl.Categorical).gather(codes)
