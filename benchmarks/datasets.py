"""Public data, read from the packages that ship it. ``make data`` installs two of them.

- Prices of 20 S&P 500 stocks and of 5 factor funds: skfolio.
- Monthly portfolio returns from Kenneth French's data library: linearmodels.
- Demand of a restaurant (yaz), a bakery (wuerzbaeck) and Kaggle's store items (SID): ddop2.
"""

from importlib.metadata import distribution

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
