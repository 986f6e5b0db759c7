"""Orders against stock and a lead time. ``VN2`` names the folder with that competition's files."""

import os
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from benchmarks.common import run_parts, timed
from benchmarks.decisions import FIRST_DAY
from benchmarks.retail import POOLED, SEASONAL, shops
from onda_core import Assimilator
from onda_core.arrays import Matrix, Vector

LAWS = {"Poisson": stats.poisson(5), "Geometric": stats.geom(1 / 6, loc=-1)}
OPTIMA = {
    ("Poisson", 4): (4.04, 4.40, 4.60),
    ("Poisson", 19): (6.68, 7.66, 8.36),
    ("Geometric", 4): (9.82, 10.24, 10.47),
    ("Geometric", 19): (19.22, 20.89, 22.06),
}
"""For lead times 1 to 3, from Zipkin (2008), "Old and new methods for lost-sales inventory
systems"."""
_DEMANDS = np.arange(300)
VN2_SPEC = {
    "cost": {"kind": "newsvendor", "holding": 0.2, "shortage": 1},
    "forecast": {"kind": "pooled", "period": 52},
    "inventory": {"lead_time": 2},
    "decision": {"step": 1},
}
VN2_START = 101


def learnt(law: Any, shortage: float, **inventory: Any) -> Assimilator:
    cost = {"kind": "newsvendor", "holding": 1, "shortage": shortage}
    onda = Assimilator.from_spec({"dimension": 1, "cost": cost, "inventory": inventory})
    onda.add(law.rvs((10_000, 1), random_state=np.random.default_rng(0)))
    return onda


def period_cost(chances: Vector, stock: float, shortage: float) -> float:
    return float(chances @ np.maximum(stock - _DEMANDS, shortage * (_DEMANDS - stock)))


def long_run_cost(onda: Assimilator, law: Any, shortage: float, lead_time: int) -> float:
    """Exactly, from the Markov chain of the orders. A state is what each coming period gets."""
    chances, states, moves = law.pmf(_DEMANDS), [(0,) * lead_time], []
    places = {states[0]: 0}
    for at, state in enumerate(states):  # which grows
        onda.stock([0], [[amount] for amount in state])
        first, *rest = *state[1:], round(onda.solve().decision[0])
        for left in range(state[0] + 1):
            later = (first + left, *rest)
            if places.setdefault(later, len(states)) == len(states):
                states.append(later)
            chance = chances[state[0] - left] if left else chances[state[0] :].sum()
            moves.append((chance, places[later], at))
    weights, *ends = zip(*moves, strict=True)
    chain, shares = sparse.csr_array((weights, ends)), np.eye(1, len(states))[0]
    for _ in range(2000):
        shares = (shares + chain @ shares) / 2
    return float(shares @ [period_cost(chances, state[0], shortage) for state in states])


def lost_sales() -> Iterator[list[str]]:
    for (name, shortage), optima in OPTIMA.items():
        law, cells = LAWS[name], []
        for lead_time, optimum in enumerate(optima, start=1):
            onda = learnt(law, shortage, lead_time=lead_time)
            cells.append(f"{long_run_cost(onda, law, shortage, lead_time) / optimum:.3f}")
        yield [f"{name}, {shortage}", *cells]


def backorders() -> Iterator[list[str]]:
    from stockpyl.newsvendor import newsvendor_discrete

    for name, shortage in OPTIMA:
        law, cells = LAWS[name], []
        chances = law.pmf(_DEMANDS)
        for lead_time in (1, 2, 3):
            chances = np.convolve(chances, law.pmf(_DEMANDS))[: len(_DEMANDS)]
            level = learnt(law, shortage, lead_time=lead_time, unmet="backordered").solve().decision
            _, optimum = newsvendor_discrete(1, shortage, demand_pmf=dict(enumerate(chances)))
            cells.append(f"{period_cost(chances, level[0], shortage) / optimum:.3f}")
        yield [f"{name}, {shortage}", *cells]


class Shop:
    """It starts with empty shelves, keeps what is left, and loses what it cannot sell."""

    def __init__(self, items: int, lead_time: int, holding: float, shortage: float) -> None:
        self.on_hand, self.arriving = np.zeros(items), np.zeros((lead_time, items))
        self._holding, self._shortage, self.costs = holding, shortage, list[float]()

    def sell(self, order: Vector, demand: Vector) -> Vector:
        coming = np.vstack([self.arriving, order])
        surplus, self.arriving = self.on_hand + coming[0] - demand, coming[1:]
        self.on_hand = np.maximum(surplus, 0)
        self.costs.append(np.maximum(self._holding * surplus, -self._shortage * surplus).sum())
        return demand + np.minimum(surplus, 0)


class Run(NamedTuple):
    costs: Vector
    promises: Vector
    """Each is in the place of the period that it was for."""
    seconds: Vector


def follow(spec: dict[str, Any], demand: pd.DataFrame, start: int, flags: Any = None) -> Run:
    rows, lead_time = demand.to_numpy(float), spec["inventory"]["lead_time"]
    times = demand.index if isinstance(demand.index, pd.DatetimeIndex) else None
    onda = Assimilator.from_spec(spec | {"dimension": rows.shape[1]})
    shop = Shop(rows.shape[1], lead_time, spec["cost"]["holding"], spec["cost"]["shortage"])
    promises, seconds, told, days = [np.nan] * lead_time, [], rows[:start], slice(start)

    def decide() -> Any:
        beside = [None if values is None else values[days] for values in (times, flags)]
        onda.add(told, beside[0], sold_out=beside[1])
        onda.stock(shop.on_hand, shop.arriving)
        return onda.solve()

    for day in range(start, len(rows)):
        took, result = timed(decide)
        promises.append(result.certificate)
        seconds.append(took)
        sales, days = shop.sell(result.decision, rows[day]), slice(day, day + 1)
        told = sales[None] if "samples" in spec else rows[days]
    return Run(np.array(shop.costs), np.array(promises[: len(shop.costs)]), np.array(seconds))


def best_cover(rows: Matrix, start: int, spec: dict[str, Any], warm_up: int) -> float:
    """Order up to so many periods of the recent mean demand; both numbers are chosen in
    hindsight."""
    lead_time, cost, costs = spec["inventory"]["lead_time"], spec["cost"], []
    sums = np.vstack([0 * rows[0], rows.cumsum(axis=0)])
    for span in (7, 13, 28, 56, 91):
        for cover in np.arange(lead_time + 0.5, 2 * lead_time + 4, 0.1):
            shop = Shop(rows.shape[1], lead_time, cost["holding"], cost["shortage"])
            for day in range(start, len(rows)):
                wanted = cover * (sums[day] - sums[day - span]) / span
                short = wanted - shop.on_hand - shop.arriving.sum(axis=0)
                shop.sell(np.maximum(short.round(), 0), rows[day])
            costs.append(np.mean(shop.costs[warm_up:]))
    return min(costs)


def daily() -> Iterator[list[str]]:
    for name, demand in shops():
        cells = []
        for lead_time in (1, 3):
            spec = {
                "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
                "inventory": {"lead_time": lead_time},
                "samples": {"sales": True},
                "decision": {"step": 1},
                "window": 365,
            }
            rule = best_cover(demand.sales.to_numpy(float), FIRST_DAY, spec, 7)
            for forecast in (SEASONAL, POOLED):
                costs, promises, _ = follow(spec | {"forecast": forecast}, demand.sales, FIRST_DAY)
                cells.append(f"{costs[7:].mean() / rule:.3f}")
            cells.append(f"{promises[7:].mean() / costs[7:].mean():.2f}")
        yield [name, *cells]


def vn2_files() -> tuple[pd.DataFrame, Matrix]:
    """Sales by week and item, and where the shelf was empty."""
    folder = Path(os.environ["VN2"])
    sales, in_stock = (
        pd.read_csv(folder / f"{name}.csv", index_col=[0, 1]) for name in ("sales", "in_stock")
    )
    empty = ~in_stock.loc[sales.index, sales.columns].to_numpy(bool).T
    return pd.DataFrame(sales.to_numpy(float).T, pd.to_datetime(sales.columns)), empty


def weekly() -> Iterator[list[str]]:
    sales, empty = vn2_files()
    rule = best_cover(sales.to_numpy(), VN2_START, VN2_SPEC, 4)
    yield ["The best cover rule", f"{rule:.0f}", "", ""]
    for name, changes, flags in (
        ("`seasonal`", {"forecast": {"kind": "seasonal", "period": 52}}, empty),
        ("`pooled`", {}, empty),
        ("`pooled`, without `in_stock.csv`", {}, None),
        ("`pooled`, told only its own sales", {"samples": {"sales": True}}, empty),
    ):
        costs, promises, seconds = follow(VN2_SPEC | changes, sales, VN2_START, flags)
        ratio = promises[4:].mean() / costs[4:].mean()
        yield [name, f"{costs[4:].mean():.0f}", f"{ratio:.2f}", f"{np.mean(seconds[1:]):.2f} s"]


def _boosted_order(sales: Matrix, position: Vector, model: Any = None) -> tuple[Vector, Any]:
    """One LightGBM model of the quantile of three weeks' demand, on lags and fading means."""
    import lightgbm

    frame = pd.DataFrame(sales if model is None else sales[-60:])
    means = [frame.ewm(alpha=rate).mean() for rate in (0.3, 0.1, 0.03)]
    inputs = np.stack([*means, *(frame.shift(lag) for lag in (0, 1, 49, 50, 51))], axis=-1)
    if model is None:
        wanted = frame.rolling(3).sum().to_numpy()[3:].ravel()
        data = lightgbm.Dataset(inputs[:-3].reshape(len(wanted), -1), wanted)
        model = lightgbm.train({"objective": "quantile", "alpha": 1 / 1.2, "verbose": -1}, data)
    return (model.predict(inputs[-1]) - position).clip(0).round(), model


def speed() -> Iterator[list[str]]:
    """Each is the best of three. The peer's later weeks only predict, or are fitted again."""
    folder, position = Path(os.environ["VN2"]), 0.0

    def first_order(copies: int = 1) -> Assimilator:
        (sales, empty), stock = vn2_files(), pd.read_csv(folder / "stock.csv").to_numpy().T[2:]
        onda = Assimilator.from_spec(VN2_SPEC | {"dimension": 599 * copies})
        onda.add(np.tile(sales, copies), sales.index, sold_out=np.tile(empty, copies))
        onda.stock(*np.tile(stock[:1], copies), np.tile(stock[1:], copies))
        onda.solve()
        return onda

    def later_week(onda: Assimilator) -> None:
        row = np.resize(rows[-52], onda.dimension)
        onda.add(row, stock={"on_hand": row, "arriving": [row, row]})
        onda.solve()

    def best(work: Callable[[], Any]) -> float:
        return min(timed(work)[0] for _ in range(3))

    rows = vn2_files()[0].to_numpy()
    model = _boosted_order(rows, position)[1]
    cold = best(lambda: _boosted_order(vn2_files()[0].to_numpy(), position))
    warm = [best(partial(_boosted_order, rows, position, kept)) for kept in (None, model)]
    for copies in (1, 4, 17):
        tracemalloc.start()
        onda, memory = first_order(copies), tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        first, later = best(partial(first_order, copies)), best(partial(later_week, onda))
        ratios = f"{first / cold:.2f}; {later / warm[0]:.2f}; {later / warm[1]:.1f}"
        times = f"{first:.2f} s", f"{later:.3f} s"
        yield [f"{599 * copies:,}", *times, f"{memory:.0f} MiB", ratios * (copies == 1)]


def _correlated(rng: np.random.Generator, means: Vector, count: int) -> Matrix:
    """Counts that share one factor in each period."""
    return rng.poisson(means * rng.gamma(16, 1 / 16, (count, 1))) * 1.0


def coverage(streams: int = 200) -> Iterator[list[str]]:
    """The true cost is a mean over 2,000 fresh paths."""
    means = np.geomspace(0.3, 30, 1000)
    fresh = _correlated(np.random.default_rng(10**6), means, 2004)
    for kind, count in (("none", streams), ("pooled", streams // 2)):
        cells = []
        for lead_time in range(4):
            spec = VN2_SPEC | {"forecast": {"kind": kind}, "inventory": {"lead_time": lead_time}}
            ratios = []
            for seed in range(count):
                rng = np.random.default_rng([seed, lead_time])
                onda = Assimilator.from_spec(spec | {"dimension": len(means)})
                onda.add(_correlated(rng, means, 150))
                left, arriving = rng.poisson(means / 2), _correlated(rng, means, lead_time)
                onda.stock(left, arriving)
                result = onda.solve()
                assert result.confidence == 0.95
                for k, arrival in enumerate([*arriving, result.decision]):
                    surplus = left + arrival - fresh[k : k + 2000]
                    left = np.maximum(surplus, 0)
                truth = np.maximum(0.2 * surplus, -surplus).sum(axis=1).mean()
                ratios.append(result.certificate / truth)
            cells.append(f"{np.mean(np.less(ratios, 1)):.1%}; {np.median(ratios):.2f}")
        yield [f"`{kind}`", *cells]


if __name__ == "__main__":
    by_lead_time = ["Demand, shortage", "Lead time 1", "2", "3"]
    run_parts({
        lost_sales: by_lead_time,
        backorders: by_lead_time,
        weekly: ["Orders", "Cost a week", "Promised ÷ realised", "A week takes"],
        daily: ["Demand", *("`seasonal`", "`pooled`", "Promise") * 2],
        speed: ["Items", "First order", "A later week", "Peak memory", "÷ LightGBM"],
        coverage: ["Forecast", "Lead time 0", "1", "2", "3"],
    })  # fmt: skip
