"""Orders under a buyer's terms. ``RELEASE`` names a checkout of 051b132, for the part ``speed``."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import exact_orders
from benchmarks.buyer_shop import LEAD_TIME, UNSCORED, HandRule, Onda, Run, Terms, trade
from benchmarks.common import run_parts
from benchmarks.exact_orders import Case
from benchmarks.retail import POOLED, shops
from onda_core import Assimilator
from onda_core.arrays import Matrix, Vector

START, DAYS = 365, 730
"""A shop's first day on its own orders, and the most days that follow."""
TUE_FRI = (1, 4)
OPTIMA = {
    "Packs of 36": (Case(4, 1, 19, 2, pack=36), 72),
    "Packs of 6": (Case(1, 0.2, 1, 2, pack=6), 24),
    "Packs of 12": (Case(5, 1, 9, 1, pack=12), 48),
    "At least 40": (Case(4, 1, 19, 1, least=40), 70),
    "32 an order": (Case(5, 1, 9, 1, order_cost=32), 50),
    "100 an order": (Case(5, 1, 19, 2, order_cost=100), 60),
    "One delivery a week": (Case(4, 1, 19, 2, weekdays=(2,)), 50),
    "Two deliveries a week": (Case(4, 1, 19, 2, weekdays=TUE_FRI), 40),
    "The same, in packs of 12": (Case(4, 0.2, 9, 1, pack=12, weekdays=TUE_FRI), 60),
    "Shelf life 2, waste 7": (Case(4, 1, 5, 1, shelf_life=2, waste=7), 14),
    "Shelf life 2, waste 3": (Case(4, 0.1, 5, 1, shelf_life=2, waste=3), 14),
    "Shelf life 3, waste 3": (Case(4, 0.1, 5, 1, shelf_life=3, waste=3), 14),
    "Weekly packs of 24": (Case(3, 0.1, 4, 2, pack=24, weekdays=(0,)), 72),
    "15 an order, twice a week": (Case(3, 0.1, 4, 1, order_cost=15, weekdays=(0, 3)), 70),
    "3 an order, of a slow item": (Case(0.3, 0.05, 5, 1, order_cost=3), 20),
    "Shelf life 3, waste 2, 5 an order": (Case(3, 0.1, 5, 1, 1, 0, 5, shelf_life=3, waste=2), 16),
    "Shelf life 4, waste 2, packs of 6": (Case(3, 0.1, 5, 1, 6, shelf_life=4, waste=2), 12),
}
"""Each problem, with the most units that its exact solution needs to allow for."""
LATE = (0.5, 0.0, 0.25, 0.25)
TERMS = {
    "One delivery a week": Terms(is_weekly=True),
    "Packs of ten days' sales": Terms(pack=10),
    "A fixed cost for each order": Terms(order_cost=25),
    "Half of the deliveries late": Terms(late=LATE),
    "A supplier's fee": Terms(fee=12),
    "A supplier's minimum": Terms(minimum=6),
    "A shelf life of 3 days": Terms(shelf_life=3, waste=5),
}


def optima() -> Iterator[list[str]]:
    for name, (case, most) in OPTIMA.items():
        best = exact_orders.optimum(case, most)
        cost = exact_orders.long_run_cost(case, exact_orders.learnt_policy(case, case.spec()))
        yield [name, *(f"{value:g}" for value in case[:4]), f"{best:.3f}", f"{cost / best:.3f}"]


def dated_shops() -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the shops' demand. The one without dates gets a row for each day."""
    for name, (sales, _) in shops():
        if not isinstance(sales.index, pd.DatetimeIndex):
            sales.index = pd.date_range("2015-01-05", periods=len(sales))
        yield name, sales[: START + DAYS].round()


def promise_over_cost(onda: Onda, run: Run, terms: Terms) -> float:
    """Divide the order days' certificates by the cost of the days that those orders served."""
    served = 7 if terms.is_weekly else 1
    first = {day: day + LEAD_TIME - START - UNSCORED for day in onda.promises}
    days = [day for day, row in first.items() if 0 <= row <= len(run.costs) - served]
    costs = [run.costs[first[day] : first[day] + served].mean() for day in days]
    return float(np.mean([onda.promises[day] for day in days]) / np.mean(costs))


def real_shops() -> Iterator[list[str]]:
    promises = []
    for label, terms in TERMS.items():
        costs, own = [], []
        for _, demand in dated_shops():
            onda = Onda(demand, START, terms, POOLED)
            run = trade(demand, START, terms, onda)
            by_hand = trade(demand, START, terms, HandRule(demand, START, terms))
            costs.append(f"{run.costs.mean() / by_hand.costs.mean():.3f}")
            own.append(f"{promise_over_cost(onda, run, terms):.2f}")
        promises.append([f"Promise: {label}", *own])
        yield [label, *costs]
    yield from promises


def stock_by_hand(demand: pd.DataFrame, terms: Terms, fill_rate: float) -> float:
    """Return the hand rule's mean stock at this fill rate, with its levels moved in hindsight."""
    points: list[tuple[float, float]] = []
    rule, more, step = HandRule(demand, START, terms), 0.0, 0.0
    while not (points and min(points)[0] <= fill_rate <= max(points)[0]) and abs(more) < 30:
        rule = HandRule(demand, START, terms)
        rule.more_cover = more
        run = trade(demand, START, terms, rule)
        points.append((run.fill_rate, run.stock.mean()))
        step = 1.2 * step or (0.2 if run.fill_rate < fill_rate else -0.2)
        more += step
    return float(np.interp(fill_rate, *zip(*sorted(points), strict=True)))


def fill_rates() -> Iterator[list[str]]:
    stocks = []
    for label, plain in (("Daily", Terms()), ("Weekly", Terms(is_weekly=True))):
        for rate in (0.9, 0.95, 0.99):
            terms, met, own = plain._replace(fill_rate=rate), [], []
            for _, demand in dated_shops():
                run = trade(demand, START, terms, Onda(demand, START, terms, POOLED))
                met.append(f"{run.fill_rate:.3f}")
                own.append(f"{run.stock.mean() / stock_by_hand(demand, terms, run.fill_rate):.2f}")
            stocks.append([f"Stock: {label}, {rate}", *own])
            yield [f"{label}, {rate}", *met]
    yield from stocks


def _correlated(rng: np.random.Generator, means: Vector, *shape: int) -> Matrix:
    """Return counts that share one factor in each period."""
    return rng.poisson(means * rng.gamma(16, 1 / 16, (*shape, 1))) * 1.0


def true_cost(
    rng: np.random.Generator, means: Vector, terms: Terms, stock: Matrix, order: Vector, paths: int
) -> float:
    """Return an order's mean cost for each sample that it serves, on fresh paths.

    ``stock`` has what is on hand, which came just before the last sample, and what is due.
    """
    served = 7 if terms.is_weekly else 1
    periods = LEAD_TIME + served
    lots = np.zeros((periods + len(terms.late) + 1, paths, len(means)))
    lots[0] = stock[0]
    for due, amounts in enumerate([*stock[1:], order]):
        lots[1 + due + rng.choice(len(terms.late), paths, p=terms.late), np.arange(paths)] += (
            amounts
        )
    total = 0.0
    for t in range(periods):
        unmet = _correlated(rng, means, paths)
        for units in lots[: t + 2]:
            taken = np.minimum(units, unmet)
            units -= taken
            unmet -= taken
        oldest, expired = t + 2 - terms.shelf_life, 0.0
        if terms.shelf_life and oldest >= 0:
            expired, lots[oldest] = lots[oldest].sum(), 0.0
        if t >= LEAD_TIME:
            total += lots[: t + 2].sum() + terms.waste * expired + 19 * unmet.sum()
    fixed = terms.order_cost * means @ (order > 0) + terms.fee * means.sum() * order.any()
    return float((total / paths + fixed) / served)


def certificate_over_truth(terms: Terms, forecast: str, items: int, seed: int) -> float:
    rng, means = np.random.default_rng([seed, items]), np.geomspace(1, 30, items)
    onda = Assimilator.from_spec(terms.spec(means) | {"forecast": {"kind": forecast}})
    onda.add(_correlated(rng, means, 200), pd.date_range(end="2025-01-05", periods=200))
    stock = np.vstack([rng.poisson(means), _correlated(rng, means, LEAD_TIME)])
    onda.stock(stock[0], stock[1:])
    result = onda.solve()
    assert result.confidence == 0.95, result.message
    truth = true_cost(rng, means, terms, stock, result.decision, 200_000 // (items + 20))
    return result.certificate / truth


def coverage(streams: int = 200) -> Iterator[list[str]]:
    """Each stream has 200 rows, which end on the Sunday before an order day."""
    for label, terms in {
        "One delivery a week": Terms(is_weekly=True),
        "Half of the deliveries late": Terms(late=LATE),
        "A shelf life of 3 days": Terms(shelf_life=3, waste=5),
        "Weekly, late, a shelf life of 6 and a fee": Terms(True, 0, 0, 5, 0, LATE, 6, 5),
    }.items():
        cells = []
        for forecast, items in (("none", 3), ("none", 100), ("pooled", 3), ("pooled", 100)):
            ratios = [certificate_over_truth(terms, forecast, items, s) for s in range(streams)]
            cells.append(f"{np.mean(np.less(ratios, 1)):.1%}")
        yield [label, *cells]


def speed() -> Iterator[list[str]]:
    """Measure each size in a process of its own. The best of three processor times is kept."""

    def measured(folder: Path, *arguments: object) -> Any:
        environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
        script = Path(__file__).with_name("many_items.py")
        command = [sys.executable, "-P", script, *map(str, arguments)]
        return json.loads(subprocess.check_output(command, env=environment))

    here, release = Path(__file__).resolve().parents[1], Path(os.environ["RELEASE"])
    for forecast in ("none", "pooled"):
        for items in (2500, 10_000):
            weekly = np.min([measured(here, items, forecast, "weekly") for _ in range(3)], axis=0)
            daily = np.min([measured(release, items, forecast, "daily") for _ in range(3)], axis=0)
            memory = measured(here, items, forecast, "weekly", "memory")
            figures = *(f"{seconds:.2f} s" for seconds in weekly), f"{memory:.0f} MiB"
            yield [f"`{forecast}`", f"{items:,}", *figures, *(f"{r:.1f}" for r in weekly / daily)]


if __name__ == "__main__":
    by_shop = ["", *(name for name, _ in shops())]
    run_parts(
        {
            optima: [
                "Terms",
                "Mean demand",
                "Holding",
                "Shortage",
                "Lead time",
                "Optimum",
                "OnDA ÷ that",
            ],
            real_shops: by_shop,
            fill_rates: by_shop,
            coverage: ["Terms", "None, 3 items", "100", "`pooled`, 3 items", "100"],
            speed: ["Forecast", "Items", "First", "Later", "Memory", "First ÷", "Later ÷"],
        }
    )
