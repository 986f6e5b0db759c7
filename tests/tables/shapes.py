"""Tables in the shapes that people export, each with what it must read as."""

import io
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

CVAR = {"cost": {"kind": "mean_cvar"}}
SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}

_RNG = np.random.default_rng(3)
DAYS = [date(2024, 1, 15) + timedelta(k) for k in range(12)]
RETURNS = _RNG.normal(0, 2, (12, 2)).round(2)
PRICES = (50 + _RNG.normal(0, 1, (12, 2)).cumsum(axis=0)).round(2)
GROWTH = PRICES[1:] / PRICES[:-1] - 1
SALES = _RNG.integers(3, 60, (12, 2))
VOLUME = _RNG.integers(10**5, 10**7, 12)
MONTHS = [202401 + k for k in range(12)]


class Shape(NamedTuple):
    data: str | bytes
    rows: np.ndarray
    columns: tuple = ("oak", "elm")
    options: dict = {}  # noqa: RUF012
    spec: dict = CVAR
    as_of: str | None = "2024-01-26"
    refusal: str | None = None
    """Without its options, it is refused with this."""


def text(header, *columns, delimiter=","):
    lines = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *lines]) + "\n"


def changed(values, cells, mark):
    cut = values.astype(object)
    cut[cells] = mark
    return cut.T


def binary(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


def arrow(new_writer):
    table = pa.table({"day": DAYS, "oak": RETURNS[:, 0], "elm": RETURNS[:, 1]})

    def write(sink):
        with new_writer(sink, table.schema) as writer:
            writer.write_table(table)

    return binary(write)


_DATED = text("Date,oak,elm", DAYS, *RETURNS.T)
_EPOCHS = [1705276800 + 86400 * k for k in range(12)]
_PRICES, _OAK = {"prices": True}, PRICES[:, 0]
_LONG = [np.tile(DAYS, 2), np.repeat(["oak", "elm"], 12), SALES.T.ravel()]
_FRAME = pd.DataFrame(RETURNS, pd.DatetimeIndex(DAYS), ["oak", "elm"])
_ONE = {"rows": GROWTH[:, :1], "options": _PRICES}
_NAMED_MONTHS = pd.date_range("2024-01", periods=12, freq="MS").strftime("%b-%y")

SHAPES = {
    "months as numbers": Shape(
        text("Code,oak,elm", MONTHS, *RETURNS.T), RETURNS, as_of="2024-12-01"
    ),
    "days as numbers, last": Shape(
        text("oak,elm,when", *RETURNS.T, [f"{d:%Y%m%d}" for d in DAYS]), RETURNS
    ),
    "years": Shape(text("FY,oak,elm", range(2001, 2013), *RETURNS.T), RETURNS, as_of="2012-01-01"),
    "a spreadsheet's days": Shape(text("d,oak,elm", range(45306, 45318), *RETURNS.T), RETURNS),
    "year and month": Shape(
        text("Year,Month,oak,elm", [2024] * 12, range(1, 13), *RETURNS.T),
        RETURNS,
        as_of="2024-12-01",
    ),
    "a date and a clock": Shape(
        text(
            "Date;Time;oak;elm;;,,",
            [f"{d:%d/%m/%Y}" for d in DAYS],
            ["18.30.00"] * 12,
            *RETURNS.T,
            [";,"] * 12,
            delimiter=";",
        )
        + ";;;;;,,\n" * 30,
        RETURNS,
        as_of="2024-01-26T18:30:00Z",
    ),
    "zones": Shape(
        text("t,oak,elm", [f"{d} 00:00:00-05:00" for d in DAYS], *RETURNS.T),
        RETURNS,
        as_of="2024-01-26T05:00:00Z",
    ),
    "milliseconds, newest first": Shape(
        text("unix,oak,elm", [1000 * t for t in _EPOCHS[::-1]], *PRICES[::-1].T),
        GROWTH,
        options=_PRICES,
    ),
    "prices out of order": Shape(
        text("Date,oak,elm", np.roll(DAYS, 5), *np.roll(PRICES, 5, 0).T), GROWTH, options=_PRICES
    ),
    "an identifier": Shape(
        text("Date,store_id,oak,elm", DAYS, [31] * 12, *SALES.T), SALES, spec=SHOP
    ),
    "an item that is called volume": Shape(
        text("Date,oak,Volume", DAYS, *SALES.T), SALES, ("oak", "Volume"), spec=SHOP
    ),
    "stacked tables": Shape(
        f"Returns\n\n{_DATED}\n Annual\n,oak,elm\n2023,9.5,8.5\n2024,1.5,2.5\n", RETURNS
    ),
    "a second table of another width": Shape(f"{_DATED}\nfirm,a,b,c\nx,1,2,3\ny,4,5,6\n", RETURNS),
    "a footer": Shape(f"{_DATED}\nCopyright 2024, Some Firm\n", RETURNS),
    "units": Shape(_DATED.replace("elm\n", "elm\n,%,%\n"), RETURNS),
    "units, by name": Shape(
        text("Date,oak,elm\nyyyy-mm-dd,kg,pcs", DAYS, *SALES.T),
        SALES,
        spec=SHOP | {"columns": ["oak", "elm"]},
    ),
    "open, high, low and close": Shape(
        text(
            "Date,Open,High,Low,Close,Adj Close,Volume",
            DAYS,
            _OAK + 1,
            _OAK + 2,
            _OAK - 2,
            _OAK + 9,
            _OAK,
            VOLUME,
        ),
        columns=("Adj Close",),
        **_ONE,
    ),
    "volumes in millions": Shape(
        text(
            "Date,Price,Open,High,Vol.,Change %",
            DAYS,
            _OAK,
            _OAK + 1,
            _OAK + 2,
            ["1.5M", "2.3K"] * 6,
            ["0.5%"] * 12,
        ),
        columns=("Price",),
        **_ONE,
    ),
    "a volume beside assets": Shape(
        text("Date,oak,elm,Total volume", DAYS, *PRICES.T, VOLUME), GROWTH, options=_PRICES
    ),
    "fields above tickers": Shape(
        text(
            "Price,Close,Close,Volume,Volume\nTicker,oak,elm,oak,elm\nDate,,,,",
            DAYS,
            *PRICES.T,
            VOLUME,
            VOLUME,
        ),
        GROWTH,
        options=_PRICES,
    ),
    "tickers above fields": Shape(
        text(
            "Ticker,oak,oak,elm,elm\nPrice,Close,High,Close,High\nDate,,,,",
            DAYS,
            _OAK,
            _OAK + 1,
            PRICES[:, 1],
            _OAK,
        ),
        GROWTH,
        options=_PRICES,
    ),
    "tickers and fields joined": Shape(
        text(
            "Date,oak.Close,oak.Volume,elm.Close,elm.Volume",
            DAYS,
            _OAK,
            VOLUME,
            PRICES[:, 1],
            VOLUME,
        ),
        GROWTH,
        options=_PRICES,
    ),
    "tickers that sound like fields": Shape(
        text("Date,LOW,OPEN", DAYS, *PRICES.T), GROWTH, ("LOW", "OPEN"), _PRICES
    ),
    "a gap in prices": Shape(
        text("Date,oak,elm", DAYS, *changed(PRICES, np.s_[4:6, 1], "")),
        np.delete(GROWTH, [3, 4, 5], 0),
        options=_PRICES | {"skip_missing": True},
        refusal="--skip-missing",
    ),
    **{
        f"{mark} for a gap": Shape(
            text("Date,oak,elm", DAYS, *changed(RETURNS, np.s_[:3, 1], mark)),
            RETURNS[3:],
            options={"missing": str(mark), "skip_missing": True},
            refusal=f"--missing {mark}",
        )
        for mark in (-99.99, -999, -200, 9999)
    },
    "a late listing": Shape(
        text("Date,oak,elm", DAYS, *changed(PRICES, np.s_[:3, 1], 0)),
        GROWTH[3:],
        options=_PRICES | {"missing": "0", "skip_missing": True},
    ),
    "one row per date and item": Shape(
        text("date,item,sales", *_LONG),
        SALES,
        options={"long": "item,sales"},
        spec=SHOP,
        refusal="--long item,sales",
    ),
    "per date, store and item": Shape(
        text("date,store,item,qty", _LONG[0], np.repeat([1, 2], 12), [7] * 24, _LONG[2]),
        SALES,
        ("1+7", "2+7"),
        {"long": "store+item,qty"},
        SHOP,
        refusal="--long store,qty",
    ),
    "days without a sale": Shape(
        text("date,item,sales", *(column[:-1] for column in _LONG)),
        changed(SALES, (11, 1), 0).T.astype(int),
        options={"long": "item,sales", "fill": 0},
        spec=SHOP,
        refusal="--long item,sales",
    ),
    "items in rows": Shape(
        text("Part,Group," + ",".join(_NAMED_MONTHS), ["oak", "elm"], ["wood"] * 2, *SALES),
        SALES,
        options={"transpose": True},
        spec=SHOP,
        as_of="2024-12-01",
        refusal="--transpose",
    ),
    "article numbers over doubles": Shape(
        text("400123,400456", *(SALES.T + 0.0)), SALES, ("400123", "400456"), spec=SHOP, as_of=None
    ),
    "article numbers over whole numbers": Shape(
        text("400123,400456", *SALES.T),
        SALES,
        ("400123", "400456"),
        {"header": True},
        SHOP,
        None,
        "--header",
    ),
    "parquet": Shape(binary(_FRAME.to_parquet), RETURNS),
    "parquet, long": Shape(
        binary(pd.DataFrame(dict(zip(("date", "item", "sales"), _LONG, strict=True))).to_parquet),
        SALES,
        options={"long": "item,sales"},
        spec=SHOP,
        refusal="--long item,sales",
    ),
    "an arrow file": Shape(arrow(pa.ipc.new_file), RETURNS),
    "an arrow stream": Shape(arrow(pa.ipc.new_stream), RETURNS),
}
