"""The time to take in one new sample, beside peers that solve the same problem in the same run."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from app.examples import example_spec
from app.examples.simulate import simulate
from benchmarks import datasets, peers
from benchmarks.common import duration, median_update, run_parts, timed, update_times, updates
from onda_core import Assimilator, Certificate
from onda_core.arrays import Matrix, Vector
from tests.instances import random_instance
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


def ratio(theirs: float, ours: float) -> str:
    return f"{theirs / ours:,.0f}" if theirs > 20 * ours else f"{theirs / ours:.1f}"


def against_peers(
    name: str, spec: dict[str, Any], samples: Matrix, model: Callable[[Matrix, float], Any],
    last: int, rounds: int = 5, warm: Callable[[], Any] | None = None,
) -> list[object]:  # fmt: skip
    """They alternate, so that a busy spell on the machine slows all.

    Where no ``warm`` peer can solve it, the strongest is Clarabel without CVXPY's own time.
    """
    ours, theirs, strongest, values = [], [], [], []
    for _ in range(rounds):
        seconds, result = updates(spec, samples, last)
        ours += seconds
        peer_seconds, problem = timed(partial(model, samples, result.radius))
        theirs.append(peer_seconds)
        values.append(problem.value)
        if warm:
            kept = warm()
            kept.update(samples[:-last])
            steps = [timed(partial(kept.update, row[None])) for row in samples[-last:]]
            strongest += [seconds for seconds, _ in steps]
            values.append(steps[-1][1])
        else:
            strongest.append(problem.solver_stats.solve_time)
    label = kept.label if warm else "Clarabel alone"
    return [
        name,
        f"{duration(np.median(ours))}, {duration(np.mean(ours))}",
        duration(np.median(theirs)),
        f"{ratio(np.median(theirs), np.median(ours))}, {ratio(np.mean(theirs), np.mean(ours))}",
        f"{label}, {duration(np.median(strongest))}",
        f"{ratio(np.median(strongest), np.median(ours))}, "
        f"{ratio(np.mean(strongest), np.mean(ours))}",
        f"{np.abs(np.divide(values, result.certificate) - 1).max():.0e}",
    ]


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
    theirs = np.median(seconds[1:])
    return [
        name,
        duration(ours),
        duration(theirs) + capped,
        ratio(theirs, ours),
        f"{abs(goal / update.certificate - 1):.0e}",
    ]


def shaped(spec: dict[str, Any], returns: Matrix) -> tuple[dict[str, Any], Matrix]:
    """Under ``mahalanobis``, with a covariance that a peer can be given too; and its root."""
    covariance = np.cov(returns.T)
    transport = {"kind": "mahalanobis", "covariance": covariance}
    fixed = {"kind": "fixed", "value": 0.02}
    return spec | {"transport": transport, "radius": fixed}, np.linalg.cholesky(covariance)


def against() -> Rows:
    spec, samples = example_spec("study2"), simulate("study2", np.random.default_rng(0), 5000)
    model = partial(peers.quadratic, **{key: np.array(spec["cost"][key]) for key in "ABC"})
    yield against_peers("Study 2, n = 500", spec, samples[:500], model, 100)
    yield against_peers("Study 2, n = 5,000", spec, samples, model, 200, rounds=3)

    returns, name = datasets.stocks().to_numpy()[:2000], "Mean-CVaR, 20 stocks, n = 2,000"
    warm = partial(peers.WarmMeanCVaR, 20, 0.002)
    yield against_peers(name, mean_cvar(20), returns, peers.mean_cvar, 200, warm=warm)
    spec, root = shaped(mean_cvar(20), returns)
    yield against_peers(
        "The same, `mahalanobis`", spec, returns, partial(peers.mean_cvar, root=root), 200
    )
    name, model = "Mean-CVaR, 300 assets, n = 2,000", partial(peers.mean_cvar, solver="HIGHS")
    warm = partial(peers.WarmMeanCVaR, 300, 0.002)
    yield against_peers(name, mean_cvar(300), factor_returns(2000, 300), model, 30, 1, warm)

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
    warm = partial(peers.SortedNewsvendor, 20.0, **costs, budget=5000)
    yield against_peers(
        "Newsvendor, 100 items, a budget, n = 2,000", spec, demand, model, 60, 1, warm
    )


def reference() -> Rows:
    samples = simulate("study2", np.random.default_rng(0), 500)
    yield against_reference(
        "Study 2, n = 500", example_spec("study2"), samples, {"diameter": 2.0}, 15
    )
    cost = {"kind": "python", "factory": f"{ROOT}/docs/examples/exponential.py:Exponential"}
    spec = {"cost": cost, "radius": {"kind": "fixed", "value": 0.2}}
    samples = np.random.default_rng(0).normal(2, 1, (500, 10))
    yield against_reference(
        "Exponential `python` cost, n = 500", spec, samples, {"diameter": 0.5}, 15
    )


def growth() -> Rows:
    """Updates at both sizes alternate. The means include whatever refits fall in the stretch."""
    calibrated = mean_cvar(20) | {"radius": {}}
    for name, spec, samples, last in (
        (
            "Study 2, to n = 100,000",
            example_spec("study2"),
            simulate("study2", np.random.default_rng(0), 100_000),
            200,
        ),
        ("Mean-CVaR, `calibrated`, to n = 1,000,000", calibrated, factor_returns(10**6, 20), 3000),
    ):
        sizes, seconds = (10_000 + last // 2, len(samples)), ([], [])
        streams = [Assimilator.from_spec(spec) for _ in sizes]
        for onda, n in zip(streams, sizes, strict=True):
            onda.add(samples[: n - last])
            onda.solve()
        for _ in range(last // 100):
            for onda, times in zip(streams, seconds, strict=True):
                times += update_times(onda, samples[onda.n : onda.n + 100])[0]
        for kind, (small, large) in (
            ("median", np.median(seconds, axis=1)),
            ("mean", np.mean(seconds, axis=1)),
        ):
            yield [f"{name}, {kind}", duration(small), duration(large), f"{large / small:.1f}"]


def random_quadratics(problems: int = 200) -> Rows:
    """Twenty updates of each, from n = 500, with random sizes, supports, rules and radii."""
    for name, kind in (("Definite", "quadratic"), ("Singular", "singular"), ("Linear", "linear")):
        seconds, unproved = [], 0
        for seed in range(problems):
            spec, first = random_instance(kind, seed)
            samples = np.random.default_rng(seed).normal(first[0], size=(520, spec["dimension"]))
            samples = samples.clip(*spec["support"].values()) if "support" in spec else samples
            onda = Assimilator.from_spec(spec)
            onda.add(samples[:500])
            if onda.solve().status != "failed":  # as an unbounded one is
                times, result = update_times(onda, samples[500:])
                seconds += times
                unproved += result.status == "stopped"
        quantiles = map(duration, np.percentile(seconds, [50, 99, 100]))
        yield [name, len(seconds) // 20, *quantiles, unproved]


def dense() -> Rows:
    returns, spec = factor_returns(2000, 300), mean_cvar(300) | {"decision": {"lower": -1.0}}
    for name, (chosen, root) in (("`l1`", (spec, None)), ("`mahalanobis`", shaped(spec, returns))):
        runs = [cold(chosen, returns) for _ in range(5)]
        whole, longest = np.median([(steps.sum(), steps.max()) for steps, _ in runs], axis=0)
        result = runs[0][1]
        seconds, problem = timed(partial(peers.mean_cvar, returns, result.radius, -1.0, root=root))
        difference = f"{abs(problem.value / result.certificate - 1):.0e}"
        yield [
            name,
            duration(whole),
            duration(longest),
            duration(seconds),
            ratio(seconds, whole),
            difference,
        ]


def cold(spec: dict[str, Any], samples: Matrix) -> tuple[Vector, Certificate]:
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    return np.diff(
        [time.perf_counter(), *(time.perf_counter() for _ in onda.steps())]
    ), onda.solve()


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
    ):
        steps, _ = cold(spec, samples)
        yield [name, duration(steps.sum()), duration(np.median(steps)), duration(steps.max())]


PARTS = {
    against: [
        "Problem",
        "OnDA: median, mean",
        "CVXPY",
        "Ratios",
        "Strongest peer",
        "Ratios",
        "Values differ by",
    ],
    reference: ["Problem", "`auto`", "`reference`", "Ratio", "Values differ by"],
    growth: ["Uncompressed", "n = 10,000", "At the end", "Ratio"],
    random_quadratics: ["Curvature", "Problems", "Median", "p99", "Longest", "Not proved optimal"],
    dense: [
        "300 assets, short sales, cold",
        "OnDA",
        "Longest step",
        "CVXPY",
        "Ratio",
        "Values differ by",
    ],
    calibration: ["Example", "`fixed`", "`calibrated`", "Ratio over 300", "Ratio over 2,000"],
    cold_steps: ["Cold start", "Whole solve", "Median step", "Longest step"],
}

if __name__ == "__main__":
    run_parts(PARTS)
