"""What a run of a replay came to, and how much of a difference between two may be chance."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from app.reports.carried import Outcome
from onda_core.arrays import Matrix, Vector
from onda_core.model.limits import Risk

FELT = ("realised", "fill_rate", "mean_return", "net_return", "volatility", "cvar", "turnover")
"""The figures that a user would have lived with."""
_RESAMPLES = 200


class Figure(NamedTuple):
    by_row: Any
    over_rows: Callable[[Any], Any] = np.mean

    def __float__(self) -> float:
        return float(self.over_rows(self.by_row))


class Difference(NamedTuple):
    difference: float
    standard_error: float

    @property
    def is_noise(self) -> bool:
        return abs(self.difference) <= 2 * self.standard_error


def cost_figures(outcomes: Sequence[Outcome], decisions: Matrix) -> dict[str, Figure]:
    realised = np.array([outcome.realised for outcome in outcomes])
    promised = np.array([outcome.result.certificate for outcome in outcomes], float)
    changes = np.abs(np.diff(decisions, axis=0, prepend=decisions[:1])).sum(axis=1)
    return ({} if np.isnan(promised).any() else {"promised": Figure(promised)}) | {
        "realised": Figure(realised),
        "standard_error": Figure(realised, lambda c: math.hypot(*(c - c.mean())) / len(c)),
        "worst": Figure(realised, np.max),
        "turnover": Figure(changes),
    }


def shop_figures(outcomes: Sequence[Outcome], orders: Matrix, demand: Matrix) -> dict[str, Figure]:
    """Without stock, each period has only its own order to sell."""
    if outcomes[0].served is None:
        served = np.column_stack([demand.sum(axis=1), np.minimum(orders, demand).sum(axis=1)])
        return {"fill_rate": Figure(served, _share_sold)}
    served = np.array([outcome.served for outcome in outcomes])
    return {"fill_rate": Figure(served, _share_sold), "mean_stock": Figure(served[:, 2])}


def trading_figures(outcomes: Sequence[Outcome], fees: Vector) -> dict[str, Figure]:
    trades = np.abs([0 * fees if o.traded is None else o.traded for o in outcomes])
    return {"traded": Figure(trades.sum(axis=1)), "trading_costs": Figure(trades @ fees)}


def market_figures(returns: Vector, tail: float, costs: Figure | None) -> dict[str, Figure]:
    figures = {
        "mean_return": Figure(returns),
        "volatility": Figure(returns, np.std),
        "cvar": _worst_share(-returns, tail),
    }
    if costs is None:
        return figures
    net = returns - costs.by_row
    return figures | {"net_return": Figure(net), "net_cvar": _worst_share(-net, tail)}


def limit_figure(limit: Risk, decisions: Matrix, samples: Matrix) -> dict[str, Figure]:
    pairs = zip(decisions, samples, strict=True)
    values = np.array([limit.terms.value(x, row[None])[0] for x, row in pairs])
    return {f"{limit.name}, at most {limit.at_most:g}": _worst_share(values, limit.tail or 1)}


def difference(one: Figure, other: Figure) -> Difference:
    """Both are drawn again on the same rows, in blocks, since neighbouring rows are alike."""
    count = len(one.by_row)
    length = min(math.ceil(2 * count ** (1 / 3)), max(1, count // 4))
    starts = np.random.default_rng(0).integers(count, size=(_RESAMPLES, -(-count // length), 1))
    draws = (starts + np.arange(length)).reshape(_RESAMPLES, -1)[:, :count] % count
    found = [one.over_rows(one.by_row[k]) - other.over_rows(other.by_row[k]) for k in draws]
    return Difference(float(one) - float(other), float(np.std(found)))


def _share_sold(served: Matrix) -> float:
    wanted, sold, *_ = served.sum(axis=0)
    return float(sold / wanted) if wanted else 1.0


def _worst_share(losses: Vector, tail: float) -> Figure:
    return Figure(losses, lambda some: np.sort(some)[-math.ceil(tail * len(some)) :].mean())
