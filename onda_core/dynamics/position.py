"""What a trader holds, and the problem that this makes."""

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.dynamics.base import Dynamics
from onda_core.model.problem import Problem
from onda_core.model.trading import Trading
from onda_core.names import Names

_PLAINLY = 5
"""A position this many times the budget is in other units."""


class Position(Dynamics):
    """A state of one row, which each decision replaces. Leaving it may cost, under [trading].

    The stream's own position changes only when the user states it.
    """

    def __init__(self, problem: Problem, trading: Trading | None, names: Names) -> None:
        super().__init__(problem.cost)
        self._feasible, self._trading = problem.feasible, trading
        self.trading_costs = trading.costs(problem.cost, names) if trading else None
        self.is_told_in_a_replay = trading is not None

    def after_decision(self, state: Matrix | None, decision: Vector) -> Matrix:
        return decision[None]

    def after_samples(self, state: Matrix, samples: Matrix) -> Matrix:
        """Let a portfolio's weights drift with its returns. Any other position stays as it is."""
        if not self.cost.is_on_returns:
            return state
        growth = np.prod(1 + samples, axis=0)
        wealth = 1 + state[0] @ (growth - 1)
        return state * growth / wealth if 0 < wealth < np.inf else state

    def problem(self, base: Problem) -> Problem:
        if self.state is None or self._trading is None or self.trading_costs is None:
            return base
        fees = self.trading_costs / self._trading.periods
        return base.holding(self.state[0], fees, self._trading.max_turnover)

    def trade(self, state: Matrix | None, decision: Vector) -> Vector | None:
        return None if state is None else decision - state[0]

    def notes(self, columns: Names) -> list[str]:
        """Warn of a position that is far too large to be in the decision's units."""
        if self.state is None:
            return []
        feasible, size = self._feasible, float(np.abs(self.state).sum())
        limit = max([abs(feasible.budget or 0.0), *(gross.limit for gross in feasible.distances)])
        if not 0 < _PLAINLY * limit < size:
            return []
        if not feasible.distances and abs(self.state.sum()) <= _PLAINLY * limit:
            return []  # long and short
        return [
            f"the position adds up to {size:,.6g}, but the decision to {limit:g}; if it is "
            "in money or percent, divide it by its total, or the trades and their costs are wrong"
        ]
