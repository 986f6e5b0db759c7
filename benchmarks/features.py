"""What forecasts, trading costs and whole numbers add to the time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from app.examples import example_spec
from benchmarks import datasets, peers
from benchmarks.common import duration, run_parts, timed
from benchmarks.newsvendor import FIXED, from_nothing, shop
from benchmarks.solver import mean_cvar
from onda_core import Assimilator
from onda_core.arrays import Matrix


def side_by_side(name: str, spec: dict[str, Any], table: str, samples: Matrix) -> list[object]:
    """The last 300 updates, without and with the table. A trader says each day what is held."""
    spec |= {"dimension": samples.shape[1]}
    streams = [Assimilator.from_spec(spec | {table: {}}), Assimilator.from_spec(spec)]
    results = [(onda.add(samples[:-300]), onda.solve())[1] for onda in streams]

    def update(k: int, row: Matrix) -> None:
        streams[k].add(row)
        if k and table == "trading":
            streams[k].hold(results[k].decision * (1 + row) / (results[k].decision @ (1 + row)))
        results[k] = streams[k].solve()

    seconds = [[timed(partial(update, k, row))[0] for k in range(2)] for row in samples[-300:]]
    (without, with_it), means = np.median(seconds, axis=0), np.mean(seconds, axis=0)
    return [
        name,
        duration(without),
        duration(with_it),
        f"{with_it / without:.1f}, {means[1] / means[0]:.1f}",
    ]


def updates() -> Iterator[list[object]]:
    returns, stocks = datasets.stocks().to_numpy()[:2000], example_spec("stocks")
    yield side_by_side(
        "`seasonal`, `yaz`",
        example_spec("bakery"),
        "forecast",
        datasets.shop("yaz").sales.to_numpy(),
    )
    yield side_by_side(
        "`seasonal`, 1,000 items", example_spec("bakery"), "forecast", shop(1000, 730, False)[1]
    )
    for kind in ("mahalanobis", "l1"):
        spec = stocks | {"transport": {"kind": kind}}
        yield side_by_side(f"`volatility`, 20 stocks, `{kind}`", spec, "forecast", returns)
        spec |= {"forecast": {}, "trading": {"cost": 0.001, "periods": 20}}
        yield side_by_side(f"`[trading]`, 20 stocks, `{kind}`", spec, "trading", returns)


def whole() -> Iterator[list[object]]:
    spec, demand = shop(1000, 730, budget=True)
    trays = spec | FIXED | {"decision": spec["decision"] | {"step": 12}}
    runs = [
        [timed(partial(from_nothing, s, demand))[0] for s in (trays, spec | FIXED)]
        for _ in range(5)
    ]
    (ours, theirs), result = np.median(runs, axis=0), from_nothing(trays, demand)
    gap = f"{result.optimality_gap / result.certificate:.4%}"
    yield [
        "1,000 items, `step` and a budget",
        duration(ours),
        gap,
        "OnDA without `step`",
        duration(theirs),
    ]

    returns = datasets.stocks().to_numpy()[:2000]
    ours, result = timed(
        partial(from_nothing, mean_cvar(20) | {"decision": {"max_holdings": 5}}, returns)
    )
    theirs, problem = timed(partial(peers.mean_cvar, returns, 0.002, solver="HIGHS", holdings=5))
    if abs(problem.value / result.certificate - 1) > 2e-6:
        raise RuntimeError("the values differ")
    yield [
        "20 stocks, `max_holdings = 5`",
        duration(ours),
        result.status,
        "CVXPY with HiGHS",
        duration(theirs),
    ]


if __name__ == "__main__":
    run_parts({
        updates: ["Update", "Without", "With", "Ratio of medians, of means"],
        whole: ["Cold solve", "OnDA", "Gap", "Peer", "Peer's time"],
    })  # fmt: skip
