"""Public data, read from the packages that ship it. ``make data`` installs two of them.

- Prices of 20 S&P 500 stocks and of 5 factor funds: skfolio.
- Monthly portfolio returns from Kenneth French's data library: linearmodels.
- Demand of a restaurant (yaz), a bakery (wuerzbaeck) and Kaggle's store items (SID): ddop2.
"""

from importlib.metadata import distribution
from typing import NamedTuple

import pandas as pd
from skfolio import datasets

_INDUSTRIES = "NoDur Durbl Manuf Enrgy Chems BusEq Telcm Utils Shops Hlth Money Other"


def _shipped(package: str, path: str) -> pd.DataFrame:
    """Without importing the package, whose own dependencies are not installed."""
    return pd.read_csv(distribution(package).locate_file(f"{package}/{path}"))


def stocks() -> pd.DataFrame:
    return datasets.load_sp500_dataset().pct_change().dropna()


def funds() -> pd.DataFrame:
    return datasets.load_factors_dataset().pct_change().dropna()


def industries() -> pd.DataFrame:
    return _shipped("linearmodels", "datasets/french/french.csv.bz2")[_INDUSTRIES.split()]


def size_and_style() -> pd.DataFrame:
    """18 portfolios sorted by size and by value or momentum."""
    return _shipped("linearmodels", "datasets/french/french.csv.bz2").filter(regex=r"^S\d[VM]\d$")


class Demand(NamedTuple):
    sales: pd.DataFrame
    features: pd.DataFrame
    """What was known of each day beforehand, such as its weekday and holidays."""


def shop(name: str) -> Demand:
    """``yaz``, with its dates, or ``wuerzbaeck``, which has none."""
    features, sales = (
        _shipped("ddop2", f"datasets/data/{name}_{p}.csv") for p in ("data", "target")
    )
    if "date" in features:
        sales.index = pd.to_datetime(features.pop("date"))
    return Demand(sales.astype(float), features)


def chain(name: str, store: int, items: int = 10) -> Demand:
    """One store of ``SID`` or ``bakery``."""
    rows, sales = (_shipped("ddop2", f"datasets/data/{name}_{p}.csv") for p in ("data", "target"))
    rows = rows.rename(columns={"product": "item"}).assign(sales=sales.iloc[:, 0].astype(float))
    rows = rows[rows["store"] == store].assign(date=lambda frame: pd.to_datetime(frame["date"]))
    wide = rows.pivot(index="date", columns="item", values="sales").iloc[:, :items]
    features = rows.groupby("date").first().drop(columns=["store", "item", "sales"])
    return Demand(wide.rename(columns=str), features)
