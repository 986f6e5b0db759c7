"""The newsvendor at a shop's size, beside ``numpy.quantile`` afresh."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.common import duration, run_parts, timed, updates
from onda_core import Assimilator, Certificate
from onda_core.arrays import Matrix

FIXED = {"radius": {"kind": "fixed", "value": 20.0}}


def shop(items: int, days: int, budget: bool) -> tuple[dict[str, Any], Matrix]:
    rng = np.random.default_rng(0)
    demand, prices = (
        rng.lognormal(rng.uniform(3, 5, items), 0.4, (days, items)),
        rng.uniform(1, 3, items),
    )
    spec = {
        "dimension": items,
        "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
        "support": {"lower": 0},
    }
    limit = {"A_ub": [prices], "b_ub": [0.85 * prices @ peers.quantile(demand, 0.8)]}
    return spec | ({"decision": limit} if budget else {}), demand


def from_nothing(spec: dict[str, Any], demand: Matrix) -> Certificate:
    onda = Assimilator.from_spec(spec)
    onda.add(demand)
    return onda.solve()


def work(spec: dict[str, Any], demand: Matrix) -> dict[str, float]:
    """The calibrated stream runs from half of the days to all, which takes in two refits."""
    half = len(demand) // 2
    return {
        "update at a fixed radius, median": np.median(updates(spec | FIXED, demand, 100)[0]),
        "update, `calibrated`, mean": np.mean(updates(spec, demand, half)[0]),
        "cold, `calibrated`": np.median(
            [timed(partial(from_nothing, spec, demand))[0] for _ in range(3)]
        ),
    }


def quantiles() -> Iterator[list[object]]:
    for items, days in ((100, 2000), (1000, 730)):
        spec, demand = shop(items, days, budget=False)
        ours, theirs = from_nothing(spec | FIXED, demand), peers.quantile(demand, 0.8)
        if not np.array_equal(ours.decision, theirs):
            raise RuntimeError("the orders differ from the quantile")
        seconds = [timed(partial(peers.quantile, demand, 0.8))[0] for _ in range(20)]
        free, limited = work(spec, demand), work(*shop(items, days, budget=True))
        seconds += [timed(partial(peers.quantile, demand, 0.8))[0] for _ in range(20)]
        peer = np.median(seconds)
        for name, own in free.items():
            yield [
                f"{items:,} × {days:,}: {name}",
                duration(own),
                duration(peer),
                f"{peer / own:.2g}",
                f"{limited[name] / own:.1f}",
            ]


def ten_times() -> Iterator[list[object]]:
    shops, found = [shop(items, 730, budget=True) for items in (1000, 10_000)], []
    # In turns, so that a busy spell on the machine slows both.
    rounds = [
        [
            (
                timed(partial(from_nothing, spec, demand))[0],
                np.median(updates(spec | FIXED, demand, 30)[0]),
            )
            for spec, demand in shops
        ]
        for _ in range(9)
    ]
    for (spec, demand), seconds in zip(shops, np.median(rounds, axis=0), strict=True):
        tracemalloc.start()
        from_nothing(spec, demand)
        found.append([*seconds, tracemalloc.get_traced_memory()[1] / 2**20])
        tracemalloc.stop()
    names = {"Cold, `calibrated`": duration, "Update": duration, "Peak memory": "{:.0f} MiB".format}
    for (name, show), small, large in zip(names.items(), *found, strict=True):
        yield [name, show(small), show(large), f"{large / small:.1f}"]


if __name__ == "__main__":
    run_parts(
        {
            quantiles: [
                "Items × days",
                "OnDA",
                "Quantile",
                "Times faster",
                "With a budget, times longer",
            ],
            ten_times: ["730 days and a budget", "1,000 items", "10,000 items", "Ratio"],
        }
    )
