"""The usual rule of a shop: order up to so many periods of the recent mean demand."""

from collections.abc import Generator, Iterator
from typing import NamedTuple, cast

import numpy as np

from app.reports.carried import Outcome, Served
from app.reports.walk import Outcomes
from onda_core.arrays import Matrix, Vector, chunks
from onda_core.certificate import Certificate
from onda_core.inventory.motion import StockMotion, available
from onda_core.loop import Loop

_SPANS = (4, 7, 14, 28, 56)
_ROUNDS = 4
"""The ever finer grids that are searched. For steady demand, a hundredth of a period counts."""


class Rule(NamedTuple):
    """One setting of the rule."""

    span: int
    """The rows that the mean is taken over."""
    spare: float
    """The periods that it covers beyond the lead time."""


def best_cover(
    onda: Loop, demand: Matrix, first: int, stock: Matrix | None, scored: list[int]
) -> Generator[None, None, tuple[Rule, Outcomes]]:
    """Find the rule that, followed from ``first``, would have cost least on ``scored`` rows."""
    motion, is_scored = (
        cast(StockMotion, onda.model.stock_motion),
        np.isin(range(len(demand)), scored),
    )
    stock = motion.empty() if stock is None else stock
    reach = motion.longest / 2 + 2
    centres = np.full(len(_SPANS), reach)
    for _ in range(_ROUNDS):
        spares = (centres[:, None] + reach * np.linspace(-1, 1, 9)).round(2).clip(0)
        rules = list(map(Rule, np.repeat(_SPANS, 9).tolist(), spares.ravel().tolist()))
        costs = np.zeros(len(rules))
        for part in chunks(len(rules), stock.size):
            for row, _, there in _follow(onda, rules[part], demand, first, stock):
                if is_scored[row]:
                    costs[part] += onda.cost.value(0 * there[0], demand[row] - there)
                yield None
        centres = spares[range(len(_SPANS)), costs.reshape(spares.shape).argmin(axis=1)]
        reach /= 5
    best, outcomes = rules[int(costs.argmin())], Outcomes()
    for row, order, there in _follow(onda, [best], demand, first, stock):
        cost = float(onda.cost.value(there[0], demand[row][None])[0])
        served = Served.of(there[0], demand[row])
        outcomes[row] = Outcome(Certificate(decision=order), cost, served=served)
        yield None
    return best, outcomes


def _follow(
    onda: Loop, rules: list[Rule], demand: Matrix, first: int, stock: Matrix
) -> Iterator[tuple[int, Vector, Matrix]]:
    """Yield each row, the orders before it, and what each rule has on the shelf for it."""
    own, count, whole = (
        cast(StockMotion, onda.model.stock_motion),
        len(rules),
        onda.model.problem.feasible.whole,
    )
    motion, stock = own._replace(lead_times=np.tile(own.lead_times, count)), np.tile(stock, count)
    spans, spares = map(np.array, zip(*rules, strict=True))
    steps = np.tile(whole.step, count) if whole else np.zeros(stock.shape[1])
    sums = np.vstack([0 * demand[0], demand.cumsum(axis=0)])
    for row in range(first, len(demand)):
        used = np.minimum(spans, row)
        means = (sums[row] - sums[row - used]) / used[:, None]
        if own.most:
            targets = (own.lead_times + spares[:, None]) * means
            short = (targets.ravel() - stock.sum(axis=0)).clip(0)
        else:  # nothing that comes earlier will still be there
            short = (spares[:, None] * means).ravel().clip(0)
        order = np.where(steps > 0, (short / np.where(steps > 0, steps, 1)).round() * steps, short)
        stock = motion.with_order(stock, order)
        yield row, order, available(stock).reshape(count, -1)
        stock = motion.after(stock, np.tile(demand[row], (1, count)))
