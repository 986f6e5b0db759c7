"""OnDA beside a planner's rules, on real data. ``DATA`` names the folder with the files.

The shops have lead time 1, holding 1 and shortage 9. They start empty, lose what they cannot sell,
and see only their sales. The first three periods are not scored.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import run_parts
from benchmarks.inventory import Shop, follow
from onda_core.arrays import Matrix, Vector

_UNSCORED = 3


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["DATA"]) / f"{name}.csv")


def smoothed_with_a_season(sales: Matrix) -> Vector:
    """Return the level to order up to, by exponential smoothing and all items' first season.

    It is two weeks' forecast, plus the 85% quantile of that forecast's errors.
    """
    totals = sales[:52].sum(axis=1)
    season = np.resize(totals / totals.mean(), len(sales) + 2)
    levels = pd.DataFrame(sales / season[:-2, None]).ewm(alpha=0.2, adjust=False).mean().to_numpy()
    factors = (season[1:-1] + season[2:])[:, None]
    errors = (sales[1:-1] + sales[2:]) / factors[:-2] - levels[:-2]
    return factors[-1] * (levels[-1] + np.quantile(errors, 0.85, axis=0))


def teunter_syntetos_babai(sales: Matrix) -> Vector:
    """Return the level to order up to: the 70% quantile of a negative binomial for two months."""
    chance = pd.DataFrame(sales > 0).ewm(alpha=0.2, adjust=False).mean().to_numpy()[-1]
    sizes = pd.DataFrame(np.where(sales > 0, sales, np.nan))
    size = sizes.ewm(alpha=0.2, adjust=False, ignore_na=True).mean().fillna(0).to_numpy()[-1]
    mean = np.maximum(2 * chance * size, 1e-9)
    return stats.nbinom.ppf(0.7, mean / 0.5, 1 / 1.5)  # whose variance is 1.5 times its mean


def rule_cost(rule: Callable[[Matrix], Vector], demand: Matrix, start: int) -> float:
    shop, sales = Shop(demand.shape[1], 1, 1, 9), demand.copy()
    for period in range(start, len(demand)):
        short = rule(sales[:period]) - shop.on_hand - shop.arriving.sum(axis=0)
        sales[period] = shop.sell(np.maximum(short.round(), 0), demand[period])
    return float(np.mean(shop.costs[_UNSCORED:]))


def closed_loops() -> Iterator[list[str]]:
    for name, demand, start, period, rule in (
        ("Jewellery", read("jewellery"), 62, 52, smoothed_with_a_season),
        ("Car parts", read("car_parts").iloc[:, ::3], 27, 12, teunter_syntetos_babai),
    ):
        spec = {
            "cost": {"kind": "newsvendor", "holding": 1, "shortage": 9},
            "forecast": {"kind": "pooled", "period": period},
            "inventory": {"lead_time": 1},
            "samples": {"sales": True},
            "decision": {"step": 1},
        }
        costs, promises, _ = follow(spec, demand, start)
        cost, promise = costs[_UNSCORED:].mean(), promises[_UNSCORED:].mean()
        by_rule = rule_cost(rule, demand.to_numpy(float), start)
        yield [name, f"{by_rule:,.0f}", f"{cost:,.0f}", f"{promise / cost:.2f}"]


if __name__ == "__main__":
    run_parts({closed_loops: ["Demand", "The rule's cost", "OnDA's cost", "Promised ÷ realised"]})
