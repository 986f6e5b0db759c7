"""Orders under rules that several items share, such as a budget or a full truck.

Any rising curve of unit costs is that of a newsvendor whose demands lie at the right quantiles. So
the items' curves are written as one newsvendor, which the solvers take with all of its rules.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from onda_core.arrays import Mask, Matrix, Vector
from onda_core.errors import InfeasibleError, SolverError
from onda_core.inventory.open_rules import allowed_start
from onda_core.inventory.planning.curves import Curves
from onda_core.inventory.terms import OrderTerms
from onda_core.model.ball import Ball
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.feasible import FeasibleSet
from onda_core.model.problem import Problem
from onda_core.model.transport import Transport
from onda_core.solvers.method import Bounds, best_so_far
from onda_core.solvers.table import solver_for

_MOST_ATOMS, _FEWEST_ATOMS, _MOST_CELLS = 1000, 100, 1_000_000
_MOST_SOLVES = 12


class Sharing:
    """Finds orders that meet the shared rules, and each supplier's minimum."""

    def __init__(self, problem: Problem, terms: OrderTerms, curves: Curves, wanted: Vector) -> None:
        """``wanted`` has the orders that would be placed if there were no such rules."""
        self._terms, self._suppliers, self._curves = terms, terms.suppliers, curves
        self._wanted = wanted
        cost, atoms = _as_newsvendor(curves)
        self._problem = replace(problem, cost=cost, transport=Transport(), metric=None)
        self._ball = Ball(atoms, np.ones(len(atoms)), 0.0, problem.support)
        self.ruled_out: list[int] = []
        """The suppliers that were to get an order, and had to be left out to meet the rules."""

    def solve(self) -> Generator[None, None, Bounds]:
        """Return the orders, or raise ``SolverError``.

        It starts with the suppliers that would get an order anyway. If the rules cannot be met with
        those, it leaves out the one with the least to gain, or else takes in others. Then it leaves
        out suppliers for as long as that saves more in fees than it costs, unless a fill
        rate needs them.
        """
        suppliers = self._suppliers
        has_terms = np.isin(np.arange(len(suppliers.names)), suppliers.with_terms)
        is_used = has_terms & (suppliers.totals(self._wanted) > 0)
        best = None
        for is_open in self._choices(is_used, has_terms):
            best = yield from self._with(is_open | ~has_terms)
            if best:
                break
        if best is None:
            raise SolverError(
                "no order was found that meets both the rules and the suppliers' minimums; relax "
                "one of them"
            )
        is_bound = is_used & (suppliers.totals(self._terms.fill_rates) > 0)
        self.ruled_out = np.flatnonzero(is_used & ~is_open & (suppliers.minimums > 0)).tolist()
        for _ in range(_MOST_SOLVES):
            net_gains = np.where(is_open & ~is_bound, self._gains(best.x) - suppliers.fees, np.inf)
            if net_gains.min(initial=np.inf) >= 0:
                break
            is_open = _with_changed(is_open, int(net_gains.argmin()))
            fewer = yield from self._with(is_open | ~has_terms)
            if fewer is None or self._total(fewer) > self._total(best):
                break
            best = fewer
        return best

    def _choices(self, is_used: Mask, has_terms: Mask) -> list[Mask]:
        """Return the sets of suppliers to try, in order."""
        by_gain = np.argsort(self._gains(self._wanted) - self._suppliers.fees, kind="stable")
        choices, fewer, more = [is_used], is_used, is_used
        for place in by_gain[is_used[by_gain]].tolist():
            fewer = _with_changed(fewer, place)
            choices.append(fewer)
        for place in by_gain[(has_terms & ~is_used)[by_gain]][::-1].tolist():
            more = _with_changed(more, place)
            choices += [more, _with_changed(np.zeros(len(more), bool), place)]
        return choices

    def _gains(self, order: Vector) -> Vector:
        """Return what each supplier's part of the order saves against ordering nothing from it."""
        return self._suppliers.totals(-self._curves.costs_between(0 * order, order))

    def _total(self, bounds: Bounds) -> float:
        is_paid = self._suppliers.totals(bounds.x) > 0
        return float(bounds.upper + self._suppliers.fees @ is_paid)

    def _with(self, is_open: Mask) -> Generator[None, None, Bounds | None]:
        """Solve with orders to these suppliers only. Returns None if there is no such order."""
        feasible = self._feasible_set(is_open)
        start = None if feasible is None else allowed_start(feasible, self._wanted)
        if feasible is None or start is None:
            return None
        method = solver_for(replace(self._problem, feasible=feasible, start=start))
        found = None
        try:
            for found in best_so_far(method.steps(self._ball)):  # noqa: B007
                yield None
        except InfeasibleError:
            return None
        return None if found is None or found.breaks_a_limit else found

    def _feasible_set(self, is_open: Mask) -> FeasibleSet | None:
        own, suppliers = self._problem.feasible, self._suppliers
        may_order = suppliers.for_items(is_open.astype(float), rest=1.0) > 0
        lower, upper = own.lower, np.where(may_order, own.upper, 0.0)
        if (lower > upper).any():
            return None
        limits, names = own.within(lower, upper).limits, list(own.names)
        for place in np.flatnonzero(is_open & (suppliers.minimums > 0)).tolist():
            row = self._terms.prices * (suppliers.of_items == place)
            if row.any():
                limits = limits.with_rows(row[None], suppliers.minimums[place], np.inf)
                names.append(f"supplier.{suppliers.names[place]}.minimum")
        return FeasibleSet(limits, names, own.distances, own.whole, budget=own.budget)


def _with_changed(chosen: Mask, place: int) -> Mask:
    changed = chosen.copy()
    changed[place] = not changed[place]
    return changed


def _as_newsvendor(curves: Curves) -> tuple[Newsvendor, Matrix]:
    """Return a newsvendor, and demands on which its mean cost has the curves' slopes."""
    size = len(curves.orders)
    count = min(max(_MOST_CELLS // size, _FEWEST_ATOMS), _MOST_ATOMS)
    holding = curves.unit_costs[:, -1]
    shortage = np.maximum(-curves.unit_costs[:, 0], 0.0)
    shares = (np.arange(count) + 0.5) / count
    unit_costs = (holding + shortage)[:, None] * shares - shortage[:, None]
    atoms = np.ascontiguousarray(curves.orders_at(unit_costs).T)
    return Newsvendor(size, holding=holding, shortage=shortage), atoms
