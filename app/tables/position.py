"""A position in a table: one row under a header, or a line for each name."""

import re
from contextlib import suppress

import numpy as np

from app.tables.cells import is_number
from app.tables.options import ReadOptions
from app.tables.read import read_cells, read_table
from app.tables.stock import is_of_numbers
from onda_core.errors import SampleError
from onda_core.layout.cells import Cells
from onda_core.layout.samples import items_in
from onda_core.layout.table import Layout
from onda_core.names import fold

_WORTH = re.compile(r"value|amount|weight|worth")
_NAME = re.compile(r"symbol|ticker")


def read_position_list(data: bytes, options: ReadOptions) -> list[float] | dict[str, float]:
    cells = None
    with suppress(SampleError):
        _, cells = read_cells(data, options, Layout())
    if cells and (found := _by_line(cells)):
        return found
    for attempt in (options, options._replace(transpose=True)):
        with suppress(SampleError):
            if len((table := read_table(data, attempt)).rows) == 1:
                values = table.rows[0].tolist()
                return dict(zip(table.columns, values, strict=True)) if table.columns else values
    raise SampleError(
        "a position is one row under a header, or a name and a number on each line; among several "
        "columns of numbers, call the one that counts value or weight"
    )


def _by_line(cells: Cells) -> dict[str, float] | None:
    """Under a header. A broker also lists shares and their price, which are no position."""
    words = list(map(fold, cells.header))
    named = [i for i, name in enumerate(cells.header) if name]
    numbers = [i for i in named if is_of_numbers(cells, i)]
    texts = [i for i in named if i not in numbers]
    worth = [i for i in numbers if _WORTH.search(words[i])]
    worth = worth or (numbers if len(numbers) == 1 < len(cells.columns[0]) else [])
    if len(worth) != 1 or not texts or is_number(cells.header[worth[0]]):
        return None
    names, owners = items_in(cells, [min(texts, key=lambda i: not _NAME.search(words[i]))])
    amounts = cells.numbers(worth)[:, 0]
    if len(gaps := np.flatnonzero(~np.isfinite(amounts))):
        raise SampleError(f"{cells.where(int(gaps[0]), worth[0])}: the amount is missing")
    return dict(zip(names, np.bincount(owners, amounts).tolist(), strict=True))
