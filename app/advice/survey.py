"""What a file holds, and the reader's options that it needs."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np

from app.tables.read import read_table
from app.tables.table import AdvisedError, ReadOptions, Table, fold
from onda_core.arrays import Matrix
from onda_core.intake.returns import simple_returns

Content = Literal["prices", "returns", "demand"]

DEMAND = {
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "forecast": {"kind": "seasonal"},
}
_RETURNS = {"cost": {"kind": "mean_cvar"}, "forecast": {"kind": "volatility"}}
_SALES = re.compile(r"demand|sales|sold|units sold|quantity|qty")
_CIRCUMSTANCE = re.compile(
    r"(is|has) .*|.*\b(temp|temperature|rain|rainfall|precipitation|wind|clouds|sunshine|humidity"
    r"|holiday|schoolholiday|weekend|promo|promotion|discount|price)\b.*"
)


class Survey(NamedTuple):
    content: Content
    table: Table
    options: ReadOptions

    @property
    def samples(self) -> Matrix:
        rows = self.table.rows
        return simple_returns(rows) if self.options.stream_takes_prices else rows


def survey(
    data: bytes, given: ReadOptions, content: Content | None, is_market: bool = False
) -> Survey:
    """It is read twice, because which columns the reader takes depends on what they are for."""
    if content is None:
        content = "prices" if given.prices else _content_of(_first_look(data, given), is_market)
    spec: dict[str, Any] = DEMAND if content == "demand" else _RETURNS
    if content == "prices" and not given.prices:
        spec = spec | {"samples": {"prices": True}}
    table, options = _read_as_advised(data, given._replace(spec=spec))
    if content == "demand" and not (options.select or options.long or options.transpose):
        items = _items_among(table.columns or [])
        if items and items != table.columns:
            table, options = _read_as_advised(data, given._replace(spec=spec, select=items))
    return Survey(content, table, options)


def _items_among(columns: list[str]) -> list[str]:
    """A table of sales often has the day's weather and holidays beside them."""
    words = {name: fold(name).replace("_", " ") for name in columns}
    items = [name for name in columns if not _CIRCUMSTANCE.fullmatch(words[name])]
    return [name for name in items if _SALES.fullmatch(words[name])] or items


def _first_look(data: bytes, given: ReadOptions) -> Matrix:
    """With NaN for the gaps."""
    stand_in = -1.2345e99
    table, _ = _read_as_advised(data, given._replace(fill=stand_in))
    items = set(_items_among(table.columns or []))
    rows = table.rows[
        -2000:, [name in items for name in table.columns or ()] if items else slice(None)
    ]
    return np.where(rows == stand_in, np.nan, rows)


def _read_as_advised(data: bytes, options: ReadOptions) -> tuple[Table, ReadOptions]:
    while True:
        try:
            return read_table(data, options), options
        except AdvisedError as refusal:
            if any(getattr(options, name) not in (None, False) for name in refusal.options):
                raise
            options = options._replace(**refusal.options)
            options = options._replace(spec=_RETURNS) if options.prices else options


def _content_of(rows: Matrix, is_market: bool) -> Content:
    """Returns fall about as often as they rise. Prices wander, where demand comes back."""
    values = rows[~np.isnan(rows)]
    are_counts = (values == values.round()).all()
    if (values < 0).sum() > 0.2 * np.count_nonzero(values) or (is_market and (values < 0).any()):
        return "returns"
    if is_market:
        return "prices" if np.median(values) > 0.5 else "returns"
    if (values < 0).any():
        return "demand"
    with np.errstate(all="ignore"):
        moves = np.diff(np.log(rows), axis=0)
    moves[~np.isfinite(moves)] = np.nan
    pairs = moves[1:] * moves[:-1]
    if np.isnan(pairs).all() or np.nanmedian(np.abs(moves)) > (0.03 if are_counts else 0.1):
        return "demand"
    if len(rows) < 30:
        return "demand" if are_counts else "prices"
    turns = (pairs < 0).sum() / max(1, (np.abs(pairs) > 0).sum())
    has_stalls = (moves == 0).sum() > 0.3 * (~np.isnan(moves)).sum()
    return "prices" if turns < 0.58 and not has_stalls else "demand"
