"""The time to take in one new sample, beside peers that solve the same problem in the same run."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from skfolio.datasets import load_sp500_dataset

from app.examples import example_spec
from app.examples.simulate import simulate
from benchmarks import peers
from benchmarks.common import duration, median_update, table, timed, update_times
from onda_core import Assimilator
from onda_core.arrays import Matrix
from tests.servers import ROOT

Rows = Iterator[list[object]]


def mean_cvar(assets: int) -> dict[str, Any]:
    return {
        "dimension": assets,
        "cost": {"kind": "mean_cvar"},
        "support": {"lower": -1.0},
        "radius": {"kind": "fixed", "value": 0.002},
    }


def factor_returns(count: int, assets: int) -> Matrix:
    rng = np.random.default_rng(0)
    own = rng.normal(size=(count, assets)) * rng.uniform(0.01, 0.03, assets)
    return own + rng.normal(0.0005, 0.01, (count, 1)) * rng.uniform(0.5, 1.5, assets)


def compared(
    name: str, peer: str, ours: float, theirs: float, value: float, other: float
) -> list[object]:
    return [
        name,
        duration(ours),
        peer,
        duration(theirs),
        f"{theirs / ours:,.0f}",
        f"{abs(value / other - 1):.0e}",
    ]


def against_cvxpy(
    name: str,
    spec: dict[str, Any],
    samples: Matrix,
    model: Callable[[Matrix, float], float],
    last: int,
    rounds: int = 5,
) -> list[object]:
    """The two alternate, so that a busy spell on the machine slows both."""
    ours, theirs = [], []
    for _ in range(rounds):
        seconds, result = median_update(spec, samples, last)
        peer_seconds, value = timed(partial(model, samples, result.radius))
        ours.append(seconds)
        theirs.append(peer_seconds)
    return compared(name, "CVXPY", np.median(ours), np.median(theirs), result.certificate, value)


def against_reference(
    name: str, spec: dict[str, Any], samples: Matrix, solver: dict[str, Any], limit: float
) -> list[object]:
    """From the same warm start, `reference` is stopped as soon as it is within 1e-6 of `auto`."""
    ours, seconds = median_update(spec, samples, 50)[0], []
    tuned = Assimilator.from_spec(spec)
    tuned.add(samples[:-3])
    start = {"initial": tuned.solve().decision}
    paper = Assimilator.from_spec(
        spec | {"decision": start, "solver": solver | {"method": "reference"}}
    )
    for rows in (samples[:-3], *samples[-3:]):
        if paper.n:
            tuned.add(rows)
        paper.add(rows)
        goal, began = tuned.solve().certificate, time.perf_counter()
        for update in paper.steps():
            if update.certificate <= goal + 1e-6 * abs(goal) or time.perf_counter() > began + limit:
                break
        seconds.append(time.perf_counter() - began)
    capped = f", cut off at {limit:g} s" if np.median(seconds[1:]) >= limit else ""
    return compared(
        name, f"`reference`{capped}", ours, np.median(seconds[1:]), goal, update.certificate
    )


def quadratic() -> Rows:
    spec, samples = example_spec("study2"), simulate("study2", np.random.default_rng(0), 5000)
    model = partial(peers.quadratic, **{key: np.array(spec["cost"][key]) for key in "ABC"})
    yield against_cvxpy("Study 2, n = 500", spec, samples[:500], model, 100)
    yield against_cvxpy("Study 2, n = 5,000", spec, samples, model, 200, rounds=3)
    yield against_reference("Study 2, n = 500", spec, samples[:500], {"diameter": 2.0}, 15)


def piecewise() -> Rows:
    returns = load_sp500_dataset().pct_change().dropna().to_numpy()[:2000]
    name = "Mean-CVaR, 20 stocks, n = 2,000"
    yield against_cvxpy(name, mean_cvar(20), returns, peers.mean_cvar, 200)
    name, model = "Mean-CVaR, 300 assets, n = 2,000", partial(peers.mean_cvar, solver="HIGHS")
    yield against_cvxpy(name, mean_cvar(300), factor_returns(2000, 300), model, 30, rounds=1)

    rng = np.random.default_rng(0)
    costs = {"holding": rng.uniform(0.5, 2, 100), "shortage": rng.uniform(2, 6, 100)}
    spec = {
        "cost": {"kind": "newsvendor"} | costs,
        "decision": {"A_ub": np.ones((1, 100)), "b_ub": [5000]},
        "radius": {"kind": "fixed", "value": 20.0},
    }
    demand, model = (
        rng.lognormal(4, 0.4, (2000, 100)),
        partial(peers.newsvendor, **costs, budget=5000),
    )
    yield against_cvxpy("Newsvendor, 100 items, n = 2,000", spec, demand, model, 60, rounds=1)


def custom() -> Rows:
    cost = {"kind": "python", "factory": f"{ROOT}/docs/examples/exponential.py:Exponential"}
    spec = {"cost": cost, "radius": {"kind": "fixed", "value": 0.2}}
    samples = np.random.default_rng(0).normal(2, 1, (500, 10))
    yield against_reference(
        "Exponential `python` cost, n = 500", spec, samples, {"diameter": 0.5}, 15
    )


def growth() -> Rows:
    for name, spec, samples in (
        ("Study 2", example_spec("study2"), simulate("study2", np.random.default_rng(0), 100_000)),
        ("Mean-CVaR, 20 assets", mean_cvar(20), factor_returns(100_000, 20)),
    ):
        rounds = [
            [median_update(spec, samples[:n], 60)[0] for n in (10_000, 100_000)] for _ in range(3)
        ]
        small, large = np.median(rounds, axis=0)
        yield [name, duration(small), duration(large), f"{large / small:.1f}"]


def calibration() -> Rows:
    for name in ("study1", "study2", "mean-cvar", "newsvendor"):
        samples, spec = (
            simulate(name, np.random.default_rng(0), 2000),
            example_spec(name) | {"confidence": {}},
        )
        seconds, result = update_times(Assimilator.from_spec(spec | {"radius": {}}), samples)
        fixed = spec | {"radius": {"kind": "fixed", "value": result.radius}}
        plain = update_times(Assimilator.from_spec(fixed), samples)[0]
        ratios = (f"{np.sum(seconds[:n]) / np.sum(plain[:n]):.2f}" for n in (300, 2000))
        yield [f"`{name}`", duration(np.mean(plain)), duration(np.mean(seconds)), *ratios]


def cold_steps() -> Rows:
    for name, spec, samples in (
        (
            "Study 2, n = 5,000",
            example_spec("study2"),
            simulate("study2", np.random.default_rng(0), 5000),
        ),
        (
            "Study 2, n = 100,000",
            example_spec("study2"),
            simulate("study2", np.random.default_rng(0), 100_000),
        ),
        ("Mean-CVaR, 20 assets, n = 2,000", mean_cvar(20), factor_returns(2000, 20)),
        ("Mean-CVaR, 20 assets, n = 100,000", mean_cvar(20), factor_returns(100_000, 20)),
        ("Mean-CVaR, 300 assets, n = 2,000", mean_cvar(300), factor_returns(2000, 300)),
        (
            "The same, with short sales",
            mean_cvar(300) | {"decision": {"lower": -1.0}},
            factor_returns(2000, 300),
        ),
    ):
        onda = Assimilator.from_spec(spec)
        onda.add(samples)
        steps = np.diff([time.perf_counter(), *(time.perf_counter() for _ in onda.steps())])
        yield [name, duration(steps.sum()), duration(np.median(steps)), duration(steps.max())]


PEERS = ["Problem", "OnDA", "Peer", "Peer's time", "Ratio", "Values differ by"]
PARTS = {
    quadratic: PEERS,
    piecewise: PEERS,
    custom: PEERS,
    growth: ["Uncompressed", "n = 10,000", "n = 100,000", "Ratio"],
    calibration: ["Example", "`fixed`", "`calibrated`", "Ratio over 300", "Ratio over 2,000"],
    cold_steps: ["Cold start", "Whole solve", "Median step", "Longest step"],
}

if __name__ == "__main__":
    for part, header in PARTS.items():
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            table(header, part())
