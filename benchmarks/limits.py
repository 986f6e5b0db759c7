"""Formulas and limits: the time for one new sample, and how often everything holds together."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse, stats
from skfolio.datasets import load_sp500_dataset

from benchmarks.common import duration, run_parts, timed, update_times
from onda_core import Assimilator
from onda_core.arrays import Matrix, Vector

N, NEW = 2000, 40
HOURS = 24


class Case(NamedTuple):
    """The same problem three times. ``highs`` gives a function from a new sample to the value."""

    spec: dict[str, Any]
    samples: Matrix
    cvxpy: Callable[[Matrix], float]
    highs: Callable[[Matrix], Callable[[Vector], float]]


class Live:
    """A HiGHS model that keeps its basis. Its sums are over samples, so old columns never
    change."""

    def __init__(self, lower: Vector, upper: Vector, rows: int) -> None:
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self.fixed = len(lower)
        self.highs.addVars(self.fixed, lower, upper)
        self.rows(np.zeros((rows, self.fixed)), np.full(rows, -np.inf), np.zeros(rows))

    def rows(self, matrix: Any, lower: Vector, upper: Vector) -> None:
        m = sparse.csr_array(matrix)
        self.highs.addRows(len(lower), lower, upper, m.nnz, m.indptr[:-1], m.indices, m.data)

    def hinges(self, matrix: Any, sides: Vector, cost: float, in_limit: float = 0.0) -> None:
        """For each row, a variable s ≥ 0 with s ≥ row·x - side. Row 0 is the limit."""
        count, width = len(sides), self.highs.getNumCol()
        ones, entries = np.ones(count), count * bool(in_limit)
        starts = np.arange(count, dtype=np.int32) * bool(in_limit)
        self.highs.addCols(
            count,
            cost * ones,
            0 * ones,
            np.inf * ones,
            entries,
            starts,
            0 * starts,
            in_limit * ones,
        )
        gap = sparse.csr_array((count, width - self.fixed))
        self.rows(sparse.hstack([matrix, gap, -sparse.eye_array(count)]), -np.inf * ones, sides)

    def value(self, costs: Vector) -> float:
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self.highs.run()
        return float(self.highs.getObjectiveValue())


def _solved(cost: Any, rules: list[Any]) -> float:
    return float(cp.Problem(cp.Minimize(cost), rules).solve(solver="CLARABEL"))


def capped_portfolio(radius: float = 2e-4, cap: float = 0.026, tail: float = 0.05) -> Case:
    returns = load_sp500_dataset().pct_change().dropna().to_numpy()[-N - NEW :]
    m, loss = returns.shape[1], "-sum(x*sample)"
    spec = {
        "cost": {"kind": "formula", "formula": loss},
        "limit": [{"formula": loss, "tail": tail, "at_most": cap}],
        "decision": {"lower": 0, "budget": 1},
        "radius": {"kind": "fixed", "value": radius},
    }

    def by_cvxpy(rows: Matrix) -> float:
        x, threshold, top = cp.Variable(m, nonneg=True), cp.Variable(), cp.Variable()
        risk = threshold + (cp.mean(cp.pos(-rows @ x - threshold)) + radius * top) / tail
        return _solved(
            radius * top - rows.mean(axis=0) @ x, [cp.sum(x) == 1, x <= top, risk <= cap]
        )

    def by_highs(first: Matrix) -> Callable[[Vector], float]:
        live = Live(np.append(np.zeros(m + 1), -np.inf), np.full(m + 2, np.inf), 1)
        live.rows(np.append(np.ones(m), [0, 0])[None], np.ones(1), np.ones(1))
        live.rows(np.c_[np.eye(m), -np.ones(m), np.zeros(m)], np.full(m, -np.inf), np.zeros(m))
        sums = np.zeros(m + 1)

        def add(rows: Matrix) -> float:
            ones = np.ones(len(rows := np.atleast_2d(rows)))
            live.hinges(sparse.csr_array(np.c_[-rows, 0 * ones, -ones]), 0 * ones, 0.0, 1 / tail)
            sums[:] += np.append(rows.sum(axis=0), len(rows))
            n = sums[-1]
            live.highs.changeCoeff(0, m, n * radius / tail)
            live.highs.changeCoeff(0, m + 1, n)
            live.highs.changeRowBounds(0, -np.inf, n * cap)
            return live.value(np.append(-sums[:m], n * radius)) / n

        add(first)
        return add

    return Case(spec, returns, by_cvxpy, by_highs)


def fill_rate(radius: float = 1.0, m: int = 100) -> Case:
    demand = np.random.default_rng(0).gamma(4, np.geomspace(1, 20, m), (N + NEW, m))
    spec = {
        "cost": {"kind": "newsvendor", "holding": 1, "shortage": 2},
        "limit": [{"formula": "sum(pos(sample - x)) - 0.05*sum(sample)", "at_most": 0}],
        "radius": {"kind": "fixed", "value": radius},
    }

    def by_cvxpy(rows: Matrix) -> float:
        x, total = cp.Variable(m, nonneg=True), rows.sum() / len(rows)
        short = cp.Variable(rows.shape, nonneg=True)
        unmet = cp.sum(short) / len(rows)
        rules = [short >= rows - x[None], unmet + 0.95 * radius <= 0.05 * total]
        return _solved(cp.sum(x) - total + 3 * unmet + 2 * radius, rules)

    def by_highs(first: Matrix) -> Callable[[Vector], float]:
        live, sums = Live(np.zeros(m), np.full(m, np.inf), 1), np.zeros(2)

        def add(rows: Matrix) -> float:
            rows = np.atleast_2d(rows)
            live.hinges(-sparse.vstack([sparse.eye_array(m)] * len(rows)), -rows.ravel(), 3.0, 1.0)
            sums[:] += rows.sum(), len(rows)
            total, n = sums
            live.highs.changeRowBounds(0, -np.inf, 0.05 * total - 0.95 * radius * n)
            return (live.value(np.full(m, n)) - total) / n + 2 * radius

        add(first)
        return add

    return Case(spec, demand, by_cvxpy, by_highs)


def battery(radius: float = 0.2) -> Case:
    """Buy each hour's power ahead at 1. A store carries half of an hour's surplus to the next, and
    what is still short costs 4."""
    rng, shape = np.random.default_rng(0), 10 + 4 * np.sin(np.arange(HOURS) / HOURS * 2 * np.pi)
    load = shape * rng.gamma(30, 1 / 30, (N + NEW, 1)) + rng.normal(size=(N + NEW, HOURS))
    carry = np.eye(HOURS) + 0.5 * np.roll(np.eye(HOURS), -1, axis=1)
    gaps = [f"(load{h} - buy{h})" for h in range(HOURS)]
    shortfalls = (f"4*pos({gaps[h]} + 0.5*{gaps[h - 1]})" for h in range(HOURS))
    spec = {
        "columns": [f"load{h}" for h in range(HOURS)],
        "cost": {"kind": "formula", "formula": " + ".join(["sum(x)", *shortfalls])},
        "decision": {"names": [f"buy{h}" for h in range(HOURS)], "lower": 0},
        "radius": {"kind": "fixed", "value": radius},
    }

    def by_cvxpy(rows: Matrix) -> float:
        x, served = cp.Variable(HOURS, nonneg=True), cp.Variable(HOURS)
        short = cp.sum(cp.pos(rows @ carry.T - served[None])) / len(rows)
        return _solved(cp.sum(x) + 4 * short + 6 * radius, [served == carry @ x])

    def by_highs(first: Matrix) -> Callable[[Vector], float]:
        live, count = Live(np.zeros(HOURS), np.full(HOURS, np.inf), 0), np.zeros(1)

        def add(rows: Matrix) -> float:
            rows = np.atleast_2d(rows)
            live.hinges(
                sparse.csr_array(-np.tile(carry, (len(rows), 1))), -(rows @ carry.T).ravel(), 4.0
            )
            count[:] += len(rows)
            return live.value(np.full(HOURS, count[0])) / count[0] + 6 * radius

        add(first)
        return add

    return Case(spec, load, by_cvxpy, by_highs)


CASES = {
    "Most return under a CVaR cap, 20 stocks": capped_portfolio,
    "100 items under a fill rate": fill_rate,
    "24 hours that share columns": battery,
}


def own_times(case: Case) -> tuple[list[float], float]:
    onda = Assimilator.from_spec(case.spec | {"dimension": case.samples.shape[1]})
    onda.add(case.samples[:N])
    onda.solve()
    seconds, result = update_times(onda, case.samples[N:])
    assert result.status == "optimal", result.message
    return seconds, float(result.certificate or 0)


def speed() -> Iterator[list[str]]:
    """Means over the new samples, so that a fresh start of the groups counts."""
    for name, build in CASES.items():
        case = build()
        seconds, value = own_times(case)
        cold, expected = timed(lambda: case.cvxpy(case.samples))  # noqa: B023
        add = case.highs(case.samples[:N])
        warm, values = zip(*(timed(lambda: add(row)) for row in case.samples[N:]), strict=True)  # noqa: B023
        np.testing.assert_allclose([expected, values[-1]], value, rtol=1e-5)
        own = float(np.mean(seconds))
        yield [name, duration(own), f"{cold / own:,.0f}×", f"{np.mean(warm) / own:.1f}×"]


def normal_risks(x: Vector, means: Vector, spreads: Vector) -> list[float]:
    """The mean loss, and its CVaR over 10%."""
    loss, spread = -means @ x, np.linalg.norm(spreads * x)
    return [loss, loss + spread * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1]


def _gamma_risks(x: Vector, scales: Vector) -> list[float]:
    """What is left over, and what is unmet beyond 5% of demand."""
    short = 4 * scales * stats.gamma.sf(x, 5, scale=scales) - x * stats.gamma.sf(x, 4, scale=scales)
    return [float((x - 4 * scales + short).sum()), float((short - 0.2 * scales).sum())]


def coverage(streams: int = 200) -> Iterator[list[str]]:
    """The share of streams in which the true cost or the true risk exceeds its bound."""
    means, spreads, scales = (
        np.linspace(0.02, 0.2, 8),
        np.linspace(0.4, 2, 8),
        np.geomspace(1, 9, 10),
    )
    loss = {"formula": "-sum(x*sample)"}
    problems: dict[str, Any] = {
        "Most return under a CVaR cap": (
            {"cost": {"kind": "formula"} | loss, "decision": {"lower": 0, "budget": 1}}
            | {"limit": [loss | {"tail": 0.1, "at_most": 1.2}]},
            lambda rng, n: rng.normal(means, spreads, (n, 8)),
            lambda x: normal_risks(x, means, spreads),
        ),
        "Least waste under a fill rate": (
            {"cost": {"kind": "formula", "formula": "sum(pos(x - sample))"}}
            | {"limit": [{"formula": "sum(pos(sample - x)) - 0.05*sum(sample)", "at_most": 0}]},
            lambda rng, n: rng.gamma(4, scales, (n, 10)),
            lambda x: _gamma_risks(x, scales),
        ),
    }
    for name, (spec, draw, truth) in problems.items():
        cells = []
        for n in (100, 300, 1500):
            failures = []
            for seed in range(streams):
                onda = Assimilator.from_spec(spec | {"dimension": draw(np.random, 1).size})
                onda.add(draw(np.random.default_rng([seed, n]), n))
                if (result := onda.solve()).confidence:
                    cost, risk = truth(result.decision)
                    failures.append(cost > result.certificate or risk > result.limits[0]["bound"])
            cells.append(f"{sum(failures)} of {len(failures)}")
        yield [name, *cells]


if __name__ == "__main__":
    run_parts({
        speed: ["Problem", "OnDA", "CVXPY takes", "Warm HiGHS takes"],
        coverage: ["Problem", "n = 100", "300", "1,500"],
    })  # fmt: skip
