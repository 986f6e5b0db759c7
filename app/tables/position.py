"""A position in a table: one row under a header, or a line for each name."""

import re
from contextlib import suppress

from app.tables.options import ReadOptions
from app.tables.read import read_cells, read_table
from app.tables.stock import is_of_numbers
from onda_core.errors import SampleError
from onda_core.layout.samples import items_in
from onda_core.layout.table import Layout
from onda_core.names import fold

_WORTH = re.compile(r"value|amount|weight|worth")
_NAME = re.compile(r"symbol|ticker")


def read_position_list(data: bytes, options: ReadOptions) -> list[float] | dict[str, float]:
    with suppress(SampleError):
        if found := _of_a_broker(data, options):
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


def _of_a_broker(data: bytes, options: ReadOptions) -> dict[str, float] | None:
    """Its lines also have the shares and their price, which are no position."""
    _, cells = read_cells(data, options, Layout())
    if cells is None or len(cells.header) < 3:
        return None
    words, columns = list(map(fold, cells.header)), range(len(cells.header))
    texts = [i for i in columns if not is_of_numbers(cells, i)]
    worth = [i for i in columns if i not in texts and _WORTH.search(words[i])]
    if len(worth) != 1 or not texts:
        return None
    names, owners = items_in(cells, [min(texts, key=lambda i: not _NAME.search(words[i]))])
    sums = dict.fromkeys(names, 0.0)
    for owner, amount in zip(owners.tolist(), cells.numbers(worth)[:, 0].tolist(), strict=True):
        sums[names[owner]] += amount
    return sums
