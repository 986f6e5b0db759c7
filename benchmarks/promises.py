"""Whether the promise is kept when samples are not independent."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from app.examples import example_spec
from app.examples.simulate import seasonal_demand
from benchmarks import datasets
from benchmarks.common import run_parts
from benchmarks.decisions import FIRST_DAY, SHOPS
from benchmarks.retail import POOLED
from onda_core import Assimilator, Certificate
from onda_core.arrays import Matrix, Vector
from onda_core.spec.parse import parse_spec
from tests.truths import lumpy_newsvendor

STREAMS = 40
VARIANTS = {"Neither": {"forecast": {}, "reserve": None}, "Forecast": {"reserve": None}, "Both": {}}


def in_force(
    spec: dict[str, Any], samples: Matrix, first: int, times: Any = None
) -> list[Certificate]:
    """The certificate under which each sample from ``first`` on arrives."""
    onda, results = Assimilator.from_spec(spec | {"dimension": samples.shape[1]}), []
    for n in range(first, len(samples)):
        onda.add(samples[onda.n : n], None if times is None else times[onda.n : n])
        results.append(onda.solve())
    return results


def record(
    name: str, spec: dict[str, Any], frame: pd.DataFrame, first: int, period: int
) -> list[object]:
    samples, cells = frame.to_numpy(), []
    times = frame.index.to_numpy() if isinstance(frame.index, pd.DatetimeIndex) else None
    cost, means = parse_spec(spec | {"dimension": frame.shape[1]}).build()["cost"], []
    for tables in VARIANTS.values():
        results = in_force(spec | tables, samples, first, times)
        days = np.array(
            [
                (
                    r.certificate,
                    cost.value(np.append(r.decision, list(r.auxiliary.values())), row[None])[0],
                )
                for r, row in zip(results, samples[first:], strict=True)
            ]
        )
        promised, realised = (
            days[: len(days) // period * period].reshape(-1, period, 2).mean(axis=1).T
        )
        broken = (realised > 1.1 * promised).sum()
        cells.append(f"{broken} of {len(promised)}; {np.divide(*days.mean(axis=0)):.2f}")
        means.append(days[:, 1].mean())
    return [name, *cells, f"{means[1] / means[0]:.3f}"]


def real() -> Iterator[list[object]]:
    for name, load in SHOPS.items():
        yield record(name, example_spec("bakery"), load().sales, FIRST_DAY, 91)
    for name, load in (("20 stocks", datasets.stocks), ("5 factor funds", datasets.funds)):
        yield record(name, example_spec("stocks"), load(), 500, 252)


def shop_stream(rng: np.random.Generator) -> tuple[Matrix, Any]:
    """Given its mean, a day's demand is negative binomial."""
    sales, means = map(np.array, zip(*islice(seasonal_demand(rng), 700), strict=True))

    def expected_cost(day: int, result: Certificate) -> float:
        units = np.arange(1500)[:, None]
        chances, short = (
            stats.nbinom.pmf(units, 50, 50 / (50 + means[day])),
            units - result.decision,
        )
        return (chances * np.maximum(4 * short, -short)).sum()

    return sales, expected_cost


def market_stream(rng: np.random.Generator) -> tuple[Matrix, Any]:
    """Five GARCH(1,1) returns with Gaussian shocks, correlated at 0.4."""
    correlation, usual = 0.4 + 0.6 * np.eye(5), np.linspace(0.008, 0.02, 5) ** 2
    returns, variances = rng.multivariate_normal(np.zeros(5), correlation, 1000), [usual]
    for row in returns:
        row *= np.sqrt(variances[-1])
        variances.append(0.02 * usual + 0.08 * row**2 + 0.9 * variances[-1])

    def expected_cost(day: int, result: Certificate) -> float:
        exposure: Vector = result.decision * np.sqrt(variances[day])
        width, threshold = np.sqrt(exposure @ correlation @ exposure), result.auxiliary["threshold"]
        z = threshold / width
        return threshold + 20 * width * (stats.norm.pdf(z) - z * stats.norm.sf(z))

    return returns, expected_cost


def lumpy_stream(rng: np.random.Generator) -> tuple[Matrix, Any]:
    truth = lumpy_newsvendor()
    return truth.draw(rng, 700), lambda _, result: truth.expected_cost(result)


def simulated() -> Iterator[list[object]]:
    """How often the certificate covers that day's true expected cost; and a stream's mean."""
    for name, spec, make in (
        ("Seasonal demand", example_spec("bakery"), shop_stream),
        ("The same, `pooled`", example_spec("bakery") | {"forecast": POOLED}, shop_stream),
        ("GARCH returns", example_spec("stocks"), market_stream),
        ("Rare large days", lumpy_newsvendor().spec | {"reserve": {}}, lumpy_stream),
    ):
        cells = []
        for tables in VARIANTS.values():
            excess = []
            for seed in range(STREAMS):
                samples, expected_cost = make(np.random.default_rng(seed))
                days = list(enumerate(in_force(spec | tables, samples, FIRST_DAY), FIRST_DAY))
                excess.append([r.certificate - expected_cost(day, r) for day, r in days[::5]])
            covered, on_average = (
                np.mean(np.array(excess) >= 0),
                np.mean(np.mean(excess, axis=1) >= 0),
            )
            cells.append(f"{covered:.0%}; {on_average:.0%}")
        yield [name, *cells]


if __name__ == "__main__":
    run_parts(
        {
            real: [
                "Periods broken; promised ÷ realised",
                *VARIANTS,
                "Cost with forecast ÷ without",
            ],
            simulated: ["Days covered; streams covered on average", *VARIANTS],
        }
    )
