"""What a skilled user would write in OnDA's place, in its leanest form.

The models leave out whatever does not bind on the benchmarks' data, such as a support. Each CVXPY
model uses the faster of Clarabel and HiGHS, and is returned solved.
"""

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

from onda_core.arrays import Matrix, Vector


def _solved(
    objective: cp.Expression, limits: list[cp.Constraint], solver: str, **options: float
) -> cp.Problem:
    problem = cp.Problem(cp.Minimize(objective), limits)
    problem.solve(solver, **options)
    return problem


def mean_cvar(
    returns: Matrix, radius: float, lower: float = 0.0, solver: str = "CLARABEL",
    root: Matrix | None = None, holdings: int | None = None,
) -> cp.Problem:  # fmt: skip
    """Mean loss plus 5% CVaR, and the radius times the steepest slope. Σ = root·root'."""
    x, threshold = cp.Variable(returns.shape[1]), cp.Variable()
    excess, steepest = cp.Variable(len(returns), nonneg=True), cp.Variable()
    limits = [cp.sum(x) == 1, x >= lower, excess >= -returns @ x - threshold]
    if root is not None:
        limits.append(cp.norm2(root.T @ x) <= steepest)
    else:
        limits += [x <= steepest, -x <= steepest] if lower < 0 else [x <= steepest]
    if holdings:
        held = cp.Variable(x.size, boolean=True)
        limits += [x <= held, cp.sum(held) <= holdings]
    tail = cp.sum(excess) / (0.05 * len(returns))
    objective = -returns.mean(axis=0) @ x + threshold + tail + radius * 21 * steepest
    return _solved(objective, limits, solver, **({"mip_rel_gap": 1e-6} if holdings else {}))


def newsvendor(
    demand: Matrix, radius: float, holding: Vector, shortage: Vector, budget: float
) -> cp.Problem:
    x = cp.Variable(demand.shape[1], nonneg=True)
    short = cp.sum(cp.pos(demand - x[None, :]), axis=0) / len(demand)
    average = holding @ (x - demand.mean(axis=0)) + (holding + shortage) @ short
    return _solved(average + radius * shortage.max(), [cp.sum(x) <= budget], "CLARABEL")


def quadratic(samples: Matrix, radius: float, A: Matrix, B: Matrix, C: Matrix) -> cp.Problem:
    """The adversary's side alone: without constraints, the minimum over x has a closed form."""
    (n, m), pulls = samples.shape, samples @ C
    shifts, mean = cp.Variable(n * m), cp.Variable(m)
    bend = cp.quad_form(shifts, sparse.kron(sparse.eye(n), -C, "csc"), assume_PSD=True)
    loss = (bend - 2 * pulls.ravel() @ shifts - np.vdot(pulls, samples)) / n
    loss += cp.sum_squares(np.linalg.solve(np.linalg.cholesky(A), B) @ mean) / 4
    moved = samples.mean(axis=0) + sparse.kron(np.ones((1, n)), sparse.eye(m)) @ shifts / n
    problem = cp.Problem(cp.Maximize(-loss), [cp.norm1(shifts) <= n * radius, mean == moved])
    problem.solve("CLARABEL")
    return problem


def quantile(demand: Matrix, level: float) -> Vector:
    return np.quantile(demand, level, axis=0, method="inverted_cdf")


class WarmHighs:
    """A model that is kept, with its basis. Its objective is the sum over samples, not the mean."""

    label = "warm HiGHS"

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.highs, self.n, self.size = highspy.Highs(), 0, len(lower)
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue(
            "simplex_dual_edge_weight_strategy", 1
        )  # else they are recomputed
        self.highs.addVars(len(lower), lower, upper)

    def add_rows(self, rows: Matrix, lower: Vector, upper: Vector) -> None:
        rows = sparse.csr_array(rows)
        self.highs.addRows(
            len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def add_hinges(self, columns: Matrix, values: Matrix, sides: Vector, costs: Vector) -> None:
        """For each row: a new variable y ≥ 0 with this cost, and y + values'x[columns] ≥ side."""
        count, first, endless = len(sides), self.highs.getNumCol(), np.full(len(sides), np.inf)
        self.highs.addCols(count, costs, np.zeros(count), endless, 0, [], [], [])
        indices = np.column_stack([columns, first + np.arange(count)]).astype(np.int32)
        entries = np.column_stack([values, np.ones(count)])
        starts = np.arange(count, dtype=np.int32) * indices.shape[1]
        self.highs.addRows(
            count, sides, endless, indices.size, starts, indices.ravel(), entries.ravel()
        )

    def run(self, costs: Vector) -> float:
        self.highs.changeColsCost(self.size, np.arange(self.size, dtype=np.int32), costs)
        self.highs.run()
        return self.highs.getObjectiveValue() / self.n


class WarmMeanCVaR(WarmHighs):
    """Its columns are the weights, the threshold and the largest weight."""

    def __init__(self, assets: int, radius: float) -> None:
        super().__init__(np.append(np.zeros(assets), [-np.inf, 0]), np.full(assets + 2, np.inf))
        self._radius, self._sums = radius, np.zeros(assets)
        self.add_rows(np.append(np.ones(assets), [0, 0])[None], np.ones(1), np.ones(1))
        largest = np.column_stack([np.eye(assets), np.zeros(assets), -np.ones(assets)])
        self.add_rows(largest, np.full(assets, -np.inf), np.zeros(assets))

    def update(self, returns: Matrix) -> float:
        count = len(returns)
        self.n, self._sums = self.n + count, self._sums + returns.sum(axis=0)
        columns = np.tile(np.arange(self.size - 1), (count, 1))
        self.add_hinges(
            columns,
            np.column_stack([returns, np.ones(count)]),
            np.zeros(count),
            np.full(count, 20.0),
        )
        return self.run(np.append(-self._sums, [self.n, 21 * self._radius * self.n]))


class SortedNewsvendor:
    """With one budget on the total: sort afresh, and bisect on the budget's price."""

    label = "sort and bisect"

    def __init__(self, radius: float, holding: Vector, shortage: Vector, budget: float) -> None:
        self._radius, self._holding, self._shortage, self._budget = (
            radius,
            holding,
            shortage,
            budget,
        )
        self._demand = np.zeros((len(holding), 0))

    def update(self, rows: Matrix) -> float:
        over, under, low, high = self._holding, self._shortage, 0.0, self._shortage.max()
        demand = self._demand = np.sort(np.hstack([self._demand, rows.T]), axis=1)
        n, items = demand.shape[1], np.arange(len(demand))

        def orders(price: float) -> Vector:
            ranks = np.ceil(n * (under - price) / (over + under)).astype(int) - 1
            return np.where(ranks < 0, 0.0, demand[items, ranks.clip(0)])

        for _ in range(24):
            price = (low + high) / 2
            low, high = (price, high) if orders(price).sum() > self._budget else (low, price)
        fewer, more = orders(high), orders(low)
        x = fewer + (more - fewer) * (self._budget - fewer.sum()) / (more - fewer).sum()
        short = np.maximum(demand - x[:, None], 0).mean(axis=1)
        return (
            over @ (x - demand.mean(axis=1)) + (over + under) @ short + self._radius * under.max()
        )
