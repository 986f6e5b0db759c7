"""What decisions really cost on real data, each made from earlier rows only."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from sklearn.covariance import ledoit_wolf

from benchmarks import datasets
from benchmarks.common import table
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


PARTS = {
    portfolios: ["Returns", "Window, rows held", "1/N", "Least variance", "`l1`", "`mahalanobis`"],
}

if __name__ == "__main__":
    for part, header in PARTS.items():
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            table(header, part())
