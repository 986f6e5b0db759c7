"""A position in a table: one row under a header, or a line for each name."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from app.tables.cells import is_missing, is_number
from app.tables.options import ReadOptions
from app.tables.read import read_cells, read_table
from onda_core.errors import SampleError
from onda_core.layout.cells import Cells, factorise
from onda_core.layout.samples import items_in
from onda_core.layout.table import Layout
from onda_core.names import fold

_WORTH = re.compile(r"value|amount|weight|worth")
_SHARES = re.compile(r"shares|quantity|qty|units")
_MONEY = re.compile(r"-?(\D{0,3}[^\w\s]|\D{1,3} ) ?\d[\d.,' ]*|-?\d[\d.,' ]* \D{1,4}")
_NAME = re.compile(r"symbol|ticker")


def read_position_list(data: bytes, options: ReadOptions) -> list[float] | dict[str, float]:
    """Read a position from a table. The amounts of a name that comes twice are added up."""
    cells = None
    with suppress(SampleError):
        _, cells = read_cells(data, options, Layout())
    if cells and (found := _by_line(cells)):
        return found
    for attempt in (options, options._replace(transpose=True)):
        with suppress(SampleError):
            table = read_table(data, attempt)
            if len(table.rows) == 1:
                amounts = table.rows[0].tolist()
                return _added_up(table.columns, amounts) if table.columns else amounts
    raise SampleError(
        "a position is one row under a header, or a name and a number on each line; among several "
        "columns of numbers, call the one that counts value or weight"
    )


def _by_line(cells: Cells) -> dict[str, float] | None:
    """Read lines under a header. A broker also lists shares and prices, which are no position."""
    words = list(map(fold, cells.header))
    named = [i for i, name in enumerate(cells.header) if name]
    numbers = [i for i in named if _is_of_numbers(cells, i)]
    texts = [i for i in named if i not in numbers]
    worth = [i for i in numbers if _WORTH.search(words[i])]
    if not worth and len(numbers) == 1 < len(cells.columns[0]):
        worth = numbers
        if _SHARES.search(words[worth[0]]):
            _refuse_unread_money(cells, texts[1:])
    if len(worth) != 1 or not texts or is_number(cells.header[worth[0]]):
        return None
    names, owners = items_in(cells, [min(texts, key=lambda i: not _NAME.search(words[i]))])
    amounts = cells.numbers(worth)[:, 0]
    if len(gaps := np.flatnonzero(~np.isfinite(amounts))):
        raise SampleError(f"{cells.where(int(gaps[0]), worth[0])}: the amount is missing")
    return dict(zip(names, np.bincount(owners, amounts).tolist(), strict=True))


def _is_of_numbers(cells: Cells, column: int) -> bool:
    """Tell whether most cells are numbers, with or without a currency.

    A value in a currency that the reader does not know counts too. It is then refused by its cell,
    where passing over it would leave the count of shares to stand for the position.
    """
    distinct = factorise(cells.columns[column])[0].head(1000)
    present = [cell for cell in distinct if not is_missing(cell)]
    if _WORTH.search(fold(cells.header[column])):
        amounts = [cell for cell in present if re.search(r"\d", cell)]
    else:
        amounts = list(filter(is_number, present))
    return 2 * len(amounts) >= len(present)


def _refuse_unread_money(cells: Cells, columns: list[int]) -> None:
    """Refuse a column that looks like money, so that shares are not taken in its place."""
    for i in columns:
        some = factorise(cells.columns[i])[0].head(50)
        if 2 * sum(_MONEY.fullmatch(cell) is not None for cell in some) > len(some):
            raise SampleError(
                f"the column {cells.header[i]!r:.60} looks like money, as in {some[0]!r:.40}; "
                "write its amounts as plain numbers, and call it value"
            )


def _added_up(names: Iterable[str], amounts: Iterable[float]) -> dict[str, float]:
    spellings: dict[str, str] = {}
    totals: dict[str, float] = {}
    for name, amount in zip(names, amounts, strict=True):
        first_spelling = spellings.setdefault(fold(name), name)
        totals[first_spelling] = totals.get(first_spelling, 0.0) + amount
    return totals
