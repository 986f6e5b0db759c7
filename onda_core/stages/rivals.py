"""A safety net: a newsvendor's realised costs, beside those of two rules for a spreadsheet.

One rule orders the critical quantile of the latest samples, and the other that of the latest at the
same phase of the season. Under stock, each does so for the stock that the stream's order was for.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from onda_core.arrays import Indices, Matrix, State, Vector
from onda_core.atoms.recent import RecentRows
from onda_core.dynamics.base import Dynamics
from onda_core.kernel import kernel
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.problem import Problem
from onda_core.names import some_named

_LATEST, _SEASONS, _LONGEST_SEASON = 28, 8, 52
_RULES = (f"the latest {_LATEST} samples", f"the latest {_SEASONS} at that point of the season")
_KEPT = 0.97
"""What is left of a sample's costs after each later one."""
_CLEARLY, _STANDARD_ERRORS = 1.2, 3.0
"""The stream's cost must be so many times the rule's, and higher by more than chance explains."""
_OWN, _OF_RULE, _SQUARES = range(3)


class Rivals:
    """Fading sums of what the stream's orders and the rules' have cost."""

    def __init__(self, problem: Problem, cost: Newsvendor, dynamics: Dynamics, period: int) -> None:
        self._cost, self._dynamics, size = cost, dynamics, cost.dimension
        self._levels = cost.shortage / np.maximum(cost.holding + cost.shortage, 1e-300)
        feasible = problem.feasible
        steps = feasible.whole.step[:size] if feasible.whole else np.zeros(size)
        self._limits = np.array([feasible.lower[:size], feasible.upper[:size], steps])

        span = dynamics.delay + 1
        self._starts = [span + np.arange(_LATEST)]
        """For each rule, how many samples ago each of its runs of ``span`` samples began."""
        if 1 < period <= _LONGEST_SEASON:
            self._starts.append(period * (-(-span // period) + np.arange(_SEASONS)))
        self._samples = RecentRows(size, max(int(starts[-1]) for starts in self._starts))
        self._sums = np.zeros((len(self._starts), 3))
        self._excess = np.zeros(size)
        """By item: the stream's cost less that of the rule that was the better at the time."""

    @staticmethod
    def suit(problem: Problem) -> bool:
        """Tell whether the rules' orders are allowed. They know only bounds and steps."""
        feasible, whole = problem.feasible, problem.feasible.whole
        has_rows = len(feasible.limits.lower) > len(feasible.lower)
        has_choices = whole and (whole.least.any() or whole.most_held < len(whole.step))
        return not (has_rows or has_choices or feasible.distances or problem.limits)

    def add(self, samples: Matrix) -> None:
        self._samples.add(samples)

    def orders(self, state: Matrix | None) -> Matrix | None:
        """Return each rule's order in this state, or None until there are enough samples."""
        rows, seen = self._samples.atoms()[0], self._samples.seen
        if seen < self._starts[0][-1]:
            return None
        orders = np.empty((len(self._starts), rows.shape[1]))
        for rule, starts in enumerate(self._starts):
            known = starts if starts[-1] <= seen else self._starts[0]
            places, demand = (seen - known) % len(rows), rows
            if state is not None:
                runs = (places + np.arange(self._dynamics.delay + 1)[:, None]) % len(rows)
                paths = np.ascontiguousarray(rows[runs].transpose(2, 0, 1))
                demand = np.ascontiguousarray(self._dynamics.atoms(state, paths, slice(None)).T)
                places = np.arange(len(demand))
            _order(demand, places, self._levels, self._limits, orders[rule])
        return orders

    def compare(self, x: Vector, orders: Matrix, demand: Vector) -> None:
        """Score the stream's order x and the rules' on this demand, which is net of any stock."""
        if orders.shape != (len(self._sums), len(self._excess)):  # from another spec
            return
        cost = self._cost
        _compare(self._sums, self._excess, x, orders, demand, cost.holding, cost.shortage)

    def notes(self, columns: Sequence[str] | None) -> list[str]:
        """Return a note if the better rule has clearly cost less."""
        rule = int(self._sums[:, _OF_RULE].argmin())
        own, of_rule, squares = self._sums[rule].tolist()
        if own <= _CLEARLY * of_rule or own - of_rule <= _STANDARD_ERRORS * squares**0.5:
            return []
        worst = np.argsort(-self._excess, kind="stable")
        worst = worst[self._excess[worst] > self._excess[worst[0]] / 5]
        items = some_named(worst.tolist(), columns)
        much = f"{own / of_rule:.1f} times as much as" if own < 100 * of_rule else "far more than"
        return [
            f"of late the orders have cost {much} a simple rule's would have, which orders a "
            f"quantile of {_RULES[rule]}; most of that is for {items}. Check "
            "those samples, the forecast and the radius"
        ]

    def progress(self) -> dict[str, Any]:
        """Return the sums as JSON. Like the audit, they depend on when the samples came."""
        return {"sums": self._sums.tolist(), "excess": self._excess.tolist()}

    def resume(self, progress: Mapping[str, Any]) -> None:
        sums, excess = np.array(progress["sums"]), np.array(progress["excess"])
        if (sums.shape, excess.shape) == (self._sums.shape, self._excess.shape):
            self._sums, self._excess = sums, excess

    def state(self) -> State:
        """Return the latest samples, for a snapshot."""
        return self._samples.state()

    def load(self, state: State) -> None:
        if state:  # which a snapshot of 0.1 lacks
            self._samples.load(state)


@kernel
def _order(demand: Matrix, places: Indices, levels: Vector, limits: Matrix, order: Vector) -> None:
    """Fill in each item's quantile of these rows, on its step and within its bounds."""
    count, items = len(places), len(order)
    ordered = np.empty((count, items))
    for k in range(count):  # an insertion sort of all items at once
        for i in range(items):
            ordered[k, i] = demand[places[k], i]
        for j in range(k, 0, -1):
            below, above = ordered[j - 1], ordered[j]
            for i in range(items):
                below[i], above[i] = min(below[i], above[i]), max(below[i], above[i])
    for i in range(items):
        quantile = ordered[min(max(int(np.ceil(levels[i] * count)) - 1, 0), count - 1), i]
        lower, upper, step = limits[0, i], limits[1, i], limits[2, i]
        order[i] = min(max(np.rint(quantile / step) * step if step else quantile, lower), upper)


@kernel
def _compare(
    sums: Matrix,
    excess: Vector,
    x: Vector,
    orders: Matrix,
    demand: Vector,
    holding: Vector,
    shortage: Vector,
) -> None:
    better = int(sums[-1, _OF_RULE] < sums[0, _OF_RULE])
    for rule in range(len(orders)):
        own_total = rule_total = 0.0
        for i in range(len(demand)):
            surplus, of_rule = x[i] - demand[i], orders[rule, i] - demand[i]
            own_cost = max(holding[i] * surplus, -shortage[i] * surplus)
            rule_cost = max(holding[i] * of_rule, -shortage[i] * of_rule)
            own_total += own_cost
            rule_total += rule_cost
            if rule == better:
                excess[i] = _KEPT * excess[i] + own_cost - rule_cost
        sums[rule, _OWN] = _KEPT * sums[rule, _OWN] + own_total
        sums[rule, _OF_RULE] = _KEPT * sums[rule, _OF_RULE] + rule_total
        square = min(abs(own_total - rule_total), 1e150) ** 2
        sums[rule, _SQUARES] = _KEPT**2 * sums[rule, _SQUARES] + square
