"""OnDA's orders beside a spreadsheet's rules, in the random shops of ``benchmarks.shops``."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import run_parts
from benchmarks.shops import RHYTHMS, Shop, random_shop
from onda_core import Assimilator
from onda_core.arrays import Matrix, Vector

SHORTAGE = 4
_KINDS = ("pooled", "seasonal")
SETTINGS = {
    "Demand is known": {},
    "Sold-out cells": {"sees_sales": True},
    "Stock, lead time 1": {"lead_time": 1},
    "Stock and sold-out cells": {"lead_time": 1, "sees_sales": True},
}


def latest(past: Matrix, period: int, ahead: int) -> Matrix:
    """Return the latest 28 samples, as the likely demand of the sample so far ``ahead``."""
    return past[-28:]


def same_phase(past: Matrix, period: int, ahead: int) -> Matrix:
    """Return the latest 8 samples at the same phase of the season."""
    return past[len(past) + ahead - period :: -period][:8]


def adjusted(past: Matrix, period: int, ahead: int) -> Matrix:
    """Return the latest 14 samples, moved to the coming phase by the season of all items."""
    totals = past.sum(axis=1)
    season = np.array([np.median(totals[k::period][-26:]) for k in range(period)])
    open_rows = np.flatnonzero(season[np.arange(len(past)) % period] > 0)[-14:]
    if not len(open_rows):
        return past[-14:]
    coming = season[(len(past) + ahead) % period]
    return past[open_rows] * coming / season[open_rows % period, None]


class Shelves:
    """A shop's stock. Without a lead time, nothing is kept from one sample to the next."""

    def __init__(self, usual: Vector, lead_time: int | None) -> None:
        self._keeps = lead_time is not None
        self.on_hand, self.arriving = 0 * usual, np.tile(usual, (lead_time or 0, 1))

    def supply(self, order: Vector, demand: Vector) -> Vector:
        """Place the order, serve the demand, and return what there was to serve it with."""
        coming = np.vstack([self.arriving, order])
        there = self.on_hand + coming[0]
        self.on_hand, self.arriving = np.maximum(there - demand, 0) * self._keeps, coming[1:]
        return there


def rule_cost(
    rule: Callable[[Matrix, int, int], Matrix], shop: Shop, demand: Matrix, lead_time: int | None
) -> float:
    """Return the cost of ordering up to the rule's quantile. A rule always sees true demand."""
    period, first = int(RHYTHMS[shop.rhythm].periods[0]), shop.first_scored
    shelves, total = Shelves(shop.mean[first], lead_time), 0.0
    for sample in range(first, len(demand)):
        likely = [rule(demand[:sample], period, ahead) for ahead in range((lead_time or 0) + 1)]
        left = shelves.on_hand
        for arrival, rows in zip(shelves.arriving, likely, strict=False):
            left = np.maximum(left + arrival - rows.mean(axis=0), 0)
        wanted = np.quantile(likely[-1], SHORTAGE / (1 + SHORTAGE), axis=0)
        supply = shelves.supply(np.maximum(wanted - left, 0), demand[sample])
        total += shop.expected_cost(supply, sample, SHORTAGE)
    return total


class Outcome(NamedTuple):
    cost: float
    """OnDA's expected cost over that of the rule that was best in hindsight."""
    promise: float
    """The certificates that had a confidence over their expected cost; NaN without any."""


def outcome(
    seed: int, kind: str, lead_time: int | None = None, sees_sales: bool = False
) -> Outcome:
    """Run one shop. If it ``sees_sales``, OnDA is told only those once it makes the orders."""
    rng = np.random.default_rng(seed)
    shop = random_shop(rng)
    demand, rhythm, first = shop.draw(rng), RHYTHMS[shop.rhythm], shop.first_scored
    times = pd.date_range("2023-01-02", periods=len(demand), freq=rhythm.every)
    spec: dict[str, Any] = {
        "dimension": demand.shape[1],
        "cost": {"kind": "newsvendor", "holding": 1, "shortage": SHORTAGE},
        "forecast": {
            "kind": kind,
            "period": rhythm.periods if kind == "pooled" else rhythm.periods[0],
        },
        "window": 365,
        "reserve": {},
    }
    if lead_time is not None:
        spec["inventory"] = {"lead_time": lead_time}
    onda, shelves = Assimilator.from_spec(spec), Shelves(shop.mean[first], lead_time)
    onda.add(demand[:first], times[:first])
    costs, promises = [], [np.nan] * (lead_time or 0)
    for sample in range(first, len(demand)):
        if lead_time is not None:
            onda.stock(shelves.on_hand, shelves.arriving)
        result = onda.solve()
        promises.append(result.certificate if result.confidence else np.nan)
        supply = shelves.supply(result.decision, demand[sample])
        costs.append(shop.expected_cost(supply, sample, SHORTAGE))
        sales = np.minimum(demand[sample], supply if sees_sales else np.inf)
        flags = (sales >= supply)[None] if sees_sales else None
        onda.add(sales[None], times[sample : sample + 1], sold_out=flags)
    best = min(rule_cost(rule, shop, demand, lead_time) for rule in (latest, same_phase, adjusted))
    claimed = np.flatnonzero(~np.isnan(promises[: len(costs)]))
    promise = (
        np.take(promises, claimed).sum() / np.take(costs, claimed).sum() if len(claimed) else np.nan
    )
    return Outcome(sum(costs) / best, promise)


def events(shops: int = 300, first_seed: int = 10_000) -> Iterator[list[str]]:
    """Run the forecasts that the command line names, or both.

    Their constants were chosen on seeds below 1,000.
    """
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for kind in [kind for kind in _KINDS if kind in sys.argv] or _KINDS:
            for name, setting in SETTINGS.items():
                run = partial(outcome, kind=kind, **setting)
                costs, promises = np.array(list(pool.map(run, first_seed + np.arange(shops)))).T
                figures = [*np.quantile(costs, [0.5, 0.9, 0.99]), np.nanmedian(promises)]
                yield [f"`{kind}`", name, *(f"{figure:.2f}" for figure in figures)]


if __name__ == "__main__":
    run_parts({events: ["Forecast", "Setting", "Median", "90%", "99%", "Median promise"]})
