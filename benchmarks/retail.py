"""Orders under ``pooled`` and from sales alone, each made from earlier rows only."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.common import run_parts, timed, update_times
from benchmarks.decisions import FIRST_DAY, forest_weights
from onda_core import Assimilator
from onda_core.arrays import Matrix, Vector

SEASONAL = {"kind": "seasonal", "period": 7}
POOLED = {"kind": "pooled", "period": [7, 365.25]}


def shops() -> Iterator[tuple[str, datasets.Demand]]:
    yield "`yaz`", datasets.shop("yaz")
    yield "`wuerzbaeck`", datasets.shop("wuerzbaeck")
    for name, store in (("SID", 1), ("SID", 7), ("bakery", 2), ("bakery", 3)):
        yield f"`{name}`, store {store}", datasets.chain(name, store)


def costs_of(orders: Matrix, demand: Matrix, shortage: float) -> Vector:
    return np.maximum(orders - demand, shortage * (demand - orders)).sum(axis=1)


def _history(demand: Matrix, sees: str) -> Any:
    so_far = demand.cumsum(axis=0) / np.arange(1, len(demand) + 1)[:, None]
    return {"half": np.ceil(demand / 2), "flat": np.ceil(so_far / 2)}.get(sees, np.inf)


def run_shop(
    demand: datasets.Demand, forecast: dict[str, Any], shortage: float = 4, sees: str = "demand"
) -> tuple[Vector, Vector]:
    """Each day's true cost and promise. It ``sees`` "demand", or "sales" with their flags; under
    "half", its history too is of sales, of half of each day's demand."""
    rows, index = demand.sales.to_numpy(), demand.sales.index
    cost = {"kind": "newsvendor", "holding": 1, "shortage": shortage}
    spec = {"cost": cost, "forecast": forecast, "window": 365, "reserve": {"horizon": 30}}
    onda = Assimilator.from_spec(spec | {"dimension": rows.shape[1]})
    known = {name: demand.features[name].to_numpy() for name in forecast.get("features", ())}

    def tell(days: slice, stock: Any) -> None:
        onda.add(
            np.minimum(rows[days], stock),
            index[days] if isinstance(index, pd.DatetimeIndex) else None,
            sold_out=None if sees == "demand" else rows[days] >= stock,
            features={name: values[days] for name, values in known.items()} or None,
        )

    tell(slice(FIRST_DAY), _history(rows[:FIRST_DAY], sees))
    orders, promises = [], []
    for day in range(FIRST_DAY, len(rows)):
        if known:
            onda.expect(features={name: values[day : day + 1] for name, values in known.items()})
        result = onda.solve()
        orders.append(result.decision)
        promises.append(result.certificate)
        tell(slice(day, day + 1), np.inf if sees == "demand" else result.decision)
    return costs_of(np.array(orders), rows[FIRST_DAY:], shortage), np.array(promises)


def orders() -> Iterator[list[str]]:
    for name, demand in shops():
        rows, decide = demand.sales.to_numpy(), forest_weights(demand)
        forest = np.array([decide(rows[:day]) for day in range(FIRST_DAY, len(rows))])
        base, plain = run_shop(demand, SEASONAL), run_shop(demand, POOLED)
        cost, promise = run_shop(demand, POOLED | {"features": list(demand.features)})
        means = [costs_of(forest, rows[FIRST_DAY:], 4).mean(), plain[0].mean(), cost.mean()]
        quarters = [
            cost[k : k + 91].sum() / promise[k : k + 91].sum() for k in range(0, len(cost) - 90, 91)
        ]
        yield [name, *(f"{m / base[0].mean():.3f}" for m in means), f"{max(quarters):.2f}"]


def sales() -> Iterator[list[str]]:
    for name, demand in shops():
        cells = []
        for shortage in (1, 4, 19):
            told = run_shop(demand, SEASONAL, shortage)[0]
            cost, promise = run_shop(demand, SEASONAL, shortage, "sales")
            cells.append(f"{cost.mean() / told.mean():.3f}, {promise.mean() / cost.mean():.2f}")
        start = demand._replace(sales=demand.sales[: FIRST_DAY + 120])
        told, *short = np.array([
            [run_shop(start, forecast, 4, sees)[0][60:].mean() for forecast in (SEASONAL, POOLED)]
            for sees in ("demand", "half", "flat")
        ])  # fmt: skip
        yield [name, *cells, *("{:.2f}, {:.2f}".format(*costs / told) for costs in short)]


def speed() -> Iterator[list[str]]:
    for items in (1000, 10_000):
        rows = np.random.default_rng(0).poisson(np.geomspace(0.2, 200, items), (430, items)) * 1.0
        cold, warm = [], []
        for forecast in (SEASONAL, POOLED):
            cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
            onda = Assimilator.from_spec({"dimension": items, "cost": cost, "forecast": forecast})
            cold.append(timed(lambda: (onda.add(rows[:400]), onda.solve()))[0])  # noqa: B023
            warm.append(np.mean(update_times(onda, rows[400:])[0]))
        yield [
            f"{items:,}",
            f"{warm[1] / warm[0]:.1f}",
            f"{cold[1] / cold[0]:.1f}",
            f"{cold[1]:.2g} s",
        ]


if __name__ == "__main__":
    run_parts({
        orders: ["Demand", "Forest", "`pooled`", "With features", "Worst quarter"],
        sales: ["Demand", "Shortage 1", "4", "19", "Half of each day", "Half of the mean"],
        speed: ["Items", "Update", "Cold start", "Cold start"],
    })  # fmt: skip
