"""One item with Poisson demand and lost sales, solved exactly as a Markov decision process.

A state is the weekday, what is on the shelf for the next sample by age, and the later deliveries.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from onda_core.arrays import Vector
from onda_core.dynamics.stock import Stock
from onda_core.intake.batch import Batch
from onda_core.intake.times import read_times
from onda_core.loop import Loop

Units = tuple[int, ...]
Policy = Callable[[int, Units, Units], int]
"""From the next sample's weekday, the leftovers by age and the deliveries, to the order."""
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Case(NamedTuple):
    """A problem. The lead time is at least 1."""

    mean: float
    holding: float
    shortage: float
    lead_time: int
    pack: int = 1
    least: int = 0
    order_cost: float = 0.0
    weekdays: Units = ()
    """The days on which goods reach the shelf, counted from Monday."""
    shelf_life: int = 0
    waste: float = 0.0

    @property
    def phases(self) -> int:
        return 7 if self.weekdays else 1

    def may_order(self, weekday: int) -> bool:
        return not self.weekdays or (weekday + self.lead_time) % 7 in self.weekdays

    def spec(self, by_supplier: bool = False) -> dict[str, Any]:
        """Return the spec. A fixed cost and a least order may be spelt as a supplier's."""
        inventory: dict[str, Any] = {"lead_time": self.lead_time}
        if self.weekdays:
            inventory["delivery_days"] = [_DAYS[day] for day in self.weekdays]
        if self.shelf_life:
            inventory |= {"shelf_life": self.shelf_life, "waste": self.waste}
        cost = {"kind": "newsvendor", "holding": self.holding, "shortage": self.shortage}
        spec = {"dimension": 1, "cost": cost, "decision": {"step": self.pack}}
        if by_supplier:
            supplier = {"mill": {"fee": self.order_cost, "minimum": self.least}}
            return spec | {"inventory": inventory | {"supplier": "mill"}, "supplier": supplier}
        spec["decision"] = {"step": self.pack, "min_holding": self.least}
        return spec | {"inventory": inventory | {"order_cost": self.order_cost}}

    def outcomes(self, left: Units, arriving: int) -> tuple[float, dict[Units, float]]:
        """Return a sample's expected cost, and the chances of its leftovers, oldest first."""
        shelf = np.array([*left, arriving] if self.shelf_life else [left[0] + arriving])
        there = int(shelf.sum())
        demands = np.arange(there + 1)
        chances = stats.poisson.pmf(demands, self.mean)
        chances[-1] += 1 - chances.sum()
        unsold = np.clip(shelf.cumsum() - demands[:, None], 0, shelf)
        expired, kept = (unsold[:, 0], unsold[:, 1:]) if self.shelf_life else (0 * demands, unsold)
        cost = chances @ (self.holding * kept.sum(axis=1) + self.waste * expired)
        cost += self.shortage * (self.mean - chances @ demands)
        found: dict[Units, float] = {}
        for units, chance in zip(map(tuple, kept.tolist()), chances.tolist(), strict=True):
            found[units] = found.get(units, 0.0) + chance
        return float(cost), found

    @property
    def empty(self) -> Units:
        return (0,) * (self.shelf_life - 1 if self.shelf_life else 1)


def optimum(case: Case, most: int) -> float:
    """Return the least long-run cost for each sample, with at most so many units of any one age."""
    lefts = list(product(range(most + 1), repeat=len(case.empty)))
    places = {left: place for place, left in enumerate(lefts)}
    amounts = np.array(
        [0, *range(max(case.pack, -(-case.least // case.pack) * case.pack), most + 1, case.pack)]
    )
    costs, moves = np.zeros((len(lefts), len(amounts))), []
    for row, (left, arriving) in enumerate(product(lefts, amounts.tolist())):
        costs.flat[row], chances = case.outcomes(left, arriving)
        moves += [
            (p, row, places[tuple(min(u, most) for u in kept)]) for kept, p in chances.items()
        ]
    chances, *ends = zip(*moves, strict=True)
    step = sparse.csr_array((chances, ends), shape=(costs.size, len(lefts)))

    shape = (len(lefts), *[len(amounts)] * case.lead_time)
    fixed, values = case.order_cost * (amounts > 0), np.zeros(shape)
    for _ in range(20_000):
        before = values
        for weekday in reversed(range(case.phases)):
            later = (step @ values.reshape(len(lefts), -1)).reshape(*shape, len(amounts))
            best = (later + fixed).min(axis=-1) if case.may_order(weekday) else later[..., 0]
            values = best + costs.reshape(costs.shape + (1,) * (case.lead_time - 1))
        gains = (values - before) / case.phases
        if np.ptp(gains) < 1e-5 * gains.max():
            break
        values = (values + before) / 2 - values.flat[0]  # halving ends any cycling
    return float(gains.mean())


def long_run_cost(case: Case, policy: Policy) -> float:
    """Return a policy's exact cost for each sample, from the chain of the states that it
    reaches."""
    states = [(0, case.empty, (0,) * case.lead_time)]
    places, moves, costs = {states[0]: 0}, [], []
    for place, (weekday, left, arriving) in enumerate(states):  # which grows
        order = policy(weekday, left, arriving) if case.may_order(weekday) else 0
        cost, chances = case.outcomes(left, arriving[0])
        costs.append(cost + case.order_cost * (order > 0))
        for kept, chance in chances.items():
            later = ((weekday + 1) % case.phases, kept, (*arriving[1:], order))
            if chance > 1e-9 and places.setdefault(later, len(states)) == len(states):
                states.append(later)
            if chance > 1e-9:
                moves.append((chance, places[later], place))
    chances, *ends = zip(*moves, strict=True)
    chain = sparse.csr_array((chances, ends), shape=(len(states), len(states)))
    shares: Vector = np.eye(1, len(states))[0]
    for _ in range(5000):
        shares = (shares + chain @ shares) / 2
    return float(shares @ costs / shares.sum())


def learnt_policy(case: Case, spec: dict[str, Any], samples: int = 10_000, seed: int = 0) -> Policy:
    """Return OnDA's orders, after so many samples of the demand."""
    rows = np.random.default_rng(seed).poisson(case.mean, (samples, 1)).astype(float)
    loops = []
    for weekday in range(case.phases):
        last = pd.Timestamp("2025-01-05") + pd.Timedelta(days=weekday)  # from a Sunday on
        times = read_times(pd.date_range(end=last, periods=samples), samples)
        loops.append(Loop.from_spec(spec))
        loops[-1].take(Batch(rows, times))

    def policy(weekday: int, left: Units, arriving: Units) -> int:
        loop = loops[weekday]
        assert isinstance(loop.dynamics, Stock)
        shelves, stock = loop.dynamics.shelves, np.array([[sum(left), *arriving]], float).T
        expiries = np.array([[*left, 0]], float).T[: case.shelf_life]
        loop.restate(shelves.packed(shelves.new(stock, expiries)))
        result = loop.solve()
        assert result.decision is not None, result.message
        return round(result.decision[0])

    return policy
