"""What decisions really cost on real data, each made from earlier rows only."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from sklearn.covariance import ledoit_wolf
from sklearn.ensemble import RandomForestRegressor

from app.examples import example_spec
from benchmarks import datasets, peers
from benchmarks.common import run_parts
from onda_core import Assimilator
from onda_core.arrays import Matrix, Vector

Rule = Callable[[Matrix], Vector]
"""From all the rows so far to a decision."""

MARKETS = (
    ("20 stocks", datasets.stocks, 1000, 42),
    ("20 stocks", datasets.stocks, 250, 42),
    ("5 factor funds", datasets.funds, 500, 21),
    ("12 industries, monthly", datasets.industries, 120, 6),
)
FURTHER_MARKETS = (("18 size and style portfolios, monthly", datasets.size_and_style, 120, 6),)


def streaming(spec: dict[str, Any]) -> Rule:
    onda = Assimilator.from_spec(spec)

    def decide(past: Matrix) -> Vector:
        onda.add(past[onda.n :])
        return onda.solve().decision

    return decide


def least_variance(returns: Matrix) -> Vector:
    x = cp.Variable(returns.shape[1], nonneg=True)
    risk = cp.quad_form(x, 1e4 * ledoit_wolf(returns)[0], assume_PSD=True)
    cp.Problem(cp.Minimize(risk), [cp.sum(x) == 1]).solve("CLARABEL")
    return x.value


def mean_plus_cvar(rule: Rule, returns: Matrix, window: int, held: int) -> float:
    starts = range(window, len(returns), held)
    losses = np.sort(np.concatenate([-returns[k : k + held] @ rule(returns[:k]) for k in starts]))
    return losses.mean() + losses[-int(np.ceil(0.05 * len(losses))) :].mean()


def market_ratios(returns: Matrix, window: int, held: int) -> list[float]:
    assets = returns.shape[1]
    spec = {"dimension": assets, "window": window, "cost": {"kind": "mean_cvar"}}
    average, *others = (
        mean_plus_cvar(rule, returns, window, held)
        for rule in (
            streaming(spec | {"radius": {"kind": "fixed", "value": 0}}),
            lambda _: np.full(assets, 1 / assets),
            lambda past: least_variance(past[-window:]),
            streaming(spec),
            streaming(spec | {"transport": {"kind": "mahalanobis"}}),
            streaming(example_spec("stocks") | spec),
        )
    )
    return [other / average for other in others]


def portfolios() -> Iterator[list[object]]:
    found = []
    for name, load, window, held in (*MARKETS, *FURTHER_MARKETS):
        found.append(market_ratios(load().to_numpy(), window, held))
        yield [name, f"{window:,}, {held}", *(f"{ratio:.3f}" for ratio in found[-1])]
        if len(found) == len(MARKETS):
            yield ["Mean of those", "", *(f"{ratio:.3f}" for ratio in np.mean(found, axis=0))]


FIRST_DAY = 200
SHOPS = {
    "`yaz`, 7 items": partial(datasets.shop, "yaz"),
    "`wuerzbaeck`, 3 items": partial(datasets.shop, "wuerzbaeck"),
    "`SID`, store 1, 10 items": partial(datasets.chain, "SID", 1),
    "`SID`, store 7, 10 items": partial(datasets.chain, "SID", 7),
    "`bakery`, store 2, 3 items": partial(datasets.chain, "bakery", 2),
}
NEWSVENDOR = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
SEASONAL = {"forecast": {"kind": "seasonal", "period": 7}}


def daily_cost(rule: Rule, sales: Matrix) -> float:
    short = sales[FIRST_DAY:] - [rule(sales[:day]) for day in range(FIRST_DAY, len(sales))]
    return np.maximum(4 * short, -short).sum(axis=1).mean()


def weekday_quantile(demand: datasets.Demand) -> Rule:
    index = demand.sales.index
    days = np.asarray(getattr(index, "day_of_week", demand.features.get("weekday")))
    return lambda past: peers.quantile(past[days[: len(past)] == days[len(past)]], 0.8)


def forest_weights(demand: datasets.Demand) -> Rule:
    """Bertsimas and Kallus's rule, as in ddop: past days count by how often they share a leaf.

    It sees all the features, and is fitted again every 28 days.
    """
    features, fitted = pd.get_dummies(demand.features).to_numpy(float), {}

    def decide(past: Matrix) -> Vector:
        if (len(past) - FIRST_DAY) % 28 == 0:
            forest = RandomForestRegressor(
                100, min_samples_leaf=5, max_features=0.5, random_state=0
            )
            fitted["leaves"] = forest.fit(features[: len(past)], past).apply(features)
        shared = fitted["leaves"][: len(past)] == fitted["leaves"][len(past)]
        weights = (shared / shared.sum(axis=0)).sum(axis=1)
        return np.quantile(past, 0.8, axis=0, weights=weights, method="inverted_cdf")

    return decide


def with_dates(spec: dict[str, Any], sales: pd.DataFrame) -> Rule:
    onda = Assimilator.from_spec(spec | {"dimension": sales.shape[1]})
    times = sales.index.to_numpy() if isinstance(sales.index, pd.DatetimeIndex) else None

    def decide(past: Matrix) -> Vector:
        onda.add(past[onda.n :], None if times is None else times[onda.n : len(past)])
        return onda.solve().decision

    return decide


def shops() -> Iterator[list[object]]:
    for name, load in SHOPS.items():
        demand = load()
        average, *others = (
            daily_cost(rule, demand.sales.to_numpy())
            for rule in (
                lambda past: peers.quantile(past, 0.8),
                weekday_quantile(demand),
                forest_weights(demand),
                with_dates(NEWSVENDOR | SEASONAL, demand.sales),
                with_dates(example_spec("bakery"), demand.sales),
            )
        )
        yield [name, *(f"{other / average:.3f}" for other in others)]


def steady() -> Iterator[list[object]]:
    rng, size = np.random.default_rng(0), (1000, 20)
    for name, sales in (
        ("Poisson(20)", rng.poisson(20, size)),
        ("Lognormal", rng.lognormal(3, 0.5, size)),
        ("No sale on most days", rng.poisson(3, size) * (rng.random(size) < 0.3)),
    ):
        frame = pd.DataFrame(sales, dtype=float)
        plain, seasonal = (
            daily_cost(with_dates(NEWSVENDOR | t, frame), frame.to_numpy()) for t in ({}, SEASONAL)
        )
        yield [name, f"{seasonal / plain:.3f}"]


if __name__ == "__main__":
    run_parts(
        {
            portfolios: [
                "Returns",
                "Window, rows held",
                "1/N",
                "Least variance",
                "`l1`",
                "`mahalanobis`",
                "`stocks`",
            ],
            shops: ["Demand", "Weekday quantile", "Forest weights", "`period = 7`", "`bakery`"],
            steady: ["Independent demand", "`seasonal` over no forecast"],
        }
    )
