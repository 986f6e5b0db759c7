"""Parquet and Arrow, as columns for the same rules that text meets."""

import json
import re
from typing import Any

import numpy as np

from app.errors import UnreadableError
from app.tables.draft import Draft, Typed
from app.tables.limits import BYTES_PER_CELL, size_of_table
from app.tables.options import ReadOptions
from onda_core.errors import SampleError
from onda_core.layout.frames import series_of_arrow
from onda_core.layout.guarded_polars import pl

_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
MARKS = (_PARQUET, _ARROW_FILE, _ARROW_STREAM)
_FRAMES = 0xFD2FB528, 0x184D2204
"""What a zstd and an LZ4 frame begin with."""
_PERIOD_UNITS = {"Y": "Y", "A": "Y", "Q": "3M", "M": "M", "W": "W", "D": "D", "h": "h", "min": "m"}
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def split_arrow(data: bytes, options: ReadOptions) -> Draft:
    try:
        import pyarrow as pa
    except ImportError:
        raise UnreadableError(
            'Parquet and Arrow need the extra "parquet": pip install ".[parquet]"'
        ) from None
    draft = Draft(options._replace(decimal=options.decimal or "."), [], [])
    try:
        table = _unpack(data, draft)
        draft.columns = [Typed(_series(field, table[i])) for i, field in enumerate(table.schema)]
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError, UnicodeError, KeyError) as error:
        raise UnreadableError(
            f"this is not a readable Parquet or Arrow table: {error!s:.200}"
        ) from None
    if not (table.num_rows and draft.columns):
        raise SampleError("the batch is empty: send at least one row")
    draft.header, draft.lines = list(map(_name, table.column_names)), range(1, table.num_rows + 1)  # type: ignore[assignment]
    return draft


def _unpack(data: bytes, draft: Draft) -> Any:
    """Each size is checked before that much is made."""
    import pyarrow as pa
    from pyarrow import parquet

    options, reader = draft.options, pa.BufferReader(data)
    is_long = options.long or options.spec.get("layout", {}).get("item") or options.may_be_long

    def reserve(rows: int, size: int) -> None:
        cells = size_of_table(rows, rows * len(kept), bool(is_long))
        options.reserve(max(cells, size // BYTES_PER_CELL))

    if data.startswith(_PARQUET):
        about = parquet.read_metadata(reader)
        kept = _of_use(schema := about.schema.to_arrow_schema(), draft)
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        parts = [group.column(i) for group in groups for i in range(group.num_columns)]
        size = sum(part.total_uncompressed_size for part in parts)
        reserve(sum(group.num_rows for group in groups), size)
        # Text stays a dictionary. Where it is stored by prefixes, any cell may be as long as all.
        prefixed = [part for part in parts if "DELTA_BYTE_ARRAY" in part.encodings]
        texts = {field.name for field in schema if "string" in str(field.type)}.intersection(kept)
        texts -= {part.path_in_schema for part in prefixed}
        step = min([2**20, *(2**26 // max(1, p.total_uncompressed_size) for p in prefixed)])
        file = parquet.ParquetFile(reader, read_dictionary=list(texts))
        batches = file.iter_batches(max(1, step), columns=kept, use_threads=False)
    else:
        kept = []
        reserve(0, _size_of_buffers(data))
        if data.startswith(_ARROW_FILE):
            file = pa.ipc.open_file(data)
            whole = map(file.get_batch, range(file.num_record_batches))
        else:
            file = whole = pa.ipc.open_stream(data)
        kept = _of_use(file.schema, draft)
        batches = (batch.select(kept) for batch in whole)
    found, rows, size = [], 0, 0
    for batch in batches if kept else ():
        options.checkpoint()
        reserve(rows := rows + batch.num_rows, size)
        reserve(rows, size := size + sum(map(_size_of_text, batch.columns)))
        found.append(batch)
    return pa.Table.from_batches(found) if found else pa.table({})


def _size_of_buffers(data: bytes) -> int:
    """In Arrow's formats, a compressed buffer is aligned, and follows its own true size."""
    words = np.frombuffer(data, "<u8", len(data) // 8)
    sizes = words[:-1][np.isin(words[1:] & 0xFFFFFFFF, _FRAMES)]
    return int(sizes.sum(dtype=float))


def _size_of_text(column: Any) -> int:
    """Once each cell has its own copy."""
    is_coded = hasattr(column, "dictionary")
    if "string" not in str((values := column.dictionary if is_coded else column).type):
        return 0
    lengths = pl.Series(values).str.len_bytes().cast(pl.Int64)
    return int((lengths.gather(pl.Series(column.indices)) if is_coded else lengths).sum())


def _of_use(schema: Any, draft: Draft) -> list[str]:
    """Not lists or bytes, nor an index of whole numbers that pandas has kept."""
    import pyarrow as pa

    if len(set(schema.names)) < len(schema):
        raise SampleError("the header names a column twice")
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    kept = []
    for field in schema:
        kind = getattr(field.type, "storage_type", getattr(field.type, "value_type", field.type))
        is_opaque = (
            pa.types.is_nested(field.type) or pa.types.is_nested(kind) or "binary" in str(kind)
        )
        is_count = field.name in index and not _name(field.name) and pa.types.is_integer(field.type)
        if is_opaque or (is_count and not _frequency(field)):
            draft.note(f"skipped the column {field.name!r:.40}, which holds no samples")
        else:
            kept.append(field.name)
    draft.labels = [name for name in kept if name in index]
    return kept


def _series(field: Any, column: Any) -> pl.Series:
    import pyarrow as pa

    if isinstance(column.type, pa.BaseExtensionType):
        column = pa.chunked_array([chunk.storage for chunk in column.chunks])
    series = series_of_arrow(column)
    if frequency := _frequency(field):
        return pl.Series(_starts(series.fill_null(np.iinfo(np.int64).min).to_numpy(), frequency))
    return series.cast(pl.Float64) if series.dtype.is_decimal() else series


def _frequency(field: Any) -> str | None:
    """Return the frequency of a column of pandas' periods; None for any other column.

    pyarrow knows that type only if pandas has been loaded.
    """
    about = (field.metadata or {}).get(b"ARROW:extension:metadata", b"{}")
    return getattr(field.type, "freq", None) or (
        json.loads(about).get("freq") if about[:1] == b"{" else None
    )


def _starts(ordinals: Any, frequency: str) -> Any:
    """pandas counts periods from 1970, by the year, or the weekday, in which they end."""
    unit, _, end = frequency.partition("-")
    starts = ordinals.astype(f"datetime64[{_PERIOD_UNITS[unit]}]")
    if unit == "W":
        starts = starts.astype("datetime64[D]") - 10 + _WEEKDAYS.index(end)
    elif end:
        starts = starts.astype("datetime64[M]") - 11 + _MONTHS.index(end)
    return starts.astype("datetime64[us]")


def _name(name: str) -> str:
    """pandas writes an index without a name, and the levels of a MultiIndex, in its own way."""
    if levels := re.fullmatch(r"\('(.*)'\)", name):
        return levels[1].replace("', '", " ").strip()
    return "" if name.startswith("__index_level_") else name
