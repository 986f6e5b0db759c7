"""Parquet and Arrow, as columns for the same rules that text meets."""

from collections.abc import Sequence
from typing import Any

from app.errors import TooLargeError, UnreadableError
from app.tables.draft import Draft
from app.tables.table import ReadOptions
from onda_core.errors import SampleError

_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
MARKS = (_PARQUET, _ARROW_FILE, _ARROW_STREAM)
_BYTES_PER_ROW = 200
"""With the limit on rows, this bounds what a small, compressed body may unpack to."""


def split_arrow(data: bytes, options: ReadOptions) -> Draft:
    try:
        import pyarrow as pa
    except ImportError:
        raise UnreadableError(
            'Parquet and Arrow need the extra "parquet": pip install ".[parquet]"'
        ) from None
    try:
        table = _unpack(data, options)
        columns: list[Sequence[str]] = [_cells(column) for column in table.columns]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise UnreadableError(
            f"this is not a readable Parquet or Arrow table: {error!s:.200}"
        ) from None
    if not (table.num_rows and columns):
        raise SampleError("the batch is empty: send at least one row")
    header = [_name(name) for name in table.column_names]
    lines = list(range(1, table.num_rows + 1))
    return Draft(
        options._replace(decimal=options.decimal or "."), [], lines, header=header, columns=columns
    )


def _unpack(data: bytes, options: ReadOptions) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    if data.startswith(_PARQUET):
        file = parquet.ParquetFile(pa.BufferReader(data))
        schema, parts = file.schema_arrow, file.iter_batches(4096, use_threads=False)
    elif data.startswith(_ARROW_FILE):
        file = pa.ipc.open_file(data)
        schema, parts = file.schema, map(file.get_batch, range(file.num_record_batches))
    else:
        parts = pa.ipc.open_stream(data)
        schema = parts.schema
    batches, rows, size = [], 0, 0
    for batch in parts:
        options.checkpoint()
        batches.append(batch)
        rows, size = (
            rows + batch.num_rows,
            size + max(batch.nbytes, 8 * batch.num_rows * len(schema)),
        )
        if rows > options.max_rows or size > _BYTES_PER_ROW * options.max_rows:
            raise TooLargeError("the table unpacks to more than a batch may hold; send it in parts")
    return pa.Table.from_batches(batches, schema)


def _cells(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):  # to UTC
        column = column.cast(pa.timestamp("us"), safe=False)
    if pa.types.is_floating(column.type):  # as 7.0, so that it is never taken for a code
        return [repr(value) if value is not None else "" for value in column.to_pylist()]
    return column.cast(pa.string()).fill_null("").to_pylist()


def _name(name: str) -> str:
    """pandas writes an index without a name, and the levels of a MultiIndex, in its own way."""
    if name.startswith("__index_level_"):
        return ""
    return (
        name[2:-2].replace("', '", " ").strip()
        if name.startswith("('") and name.endswith("')")
        else name
    )
