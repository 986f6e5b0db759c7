"""A spec, normalised once into the mathematics that it stands for."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onda_core.dynamics.base import Dynamics
from onda_core.dynamics.position import Position
from onda_core.dynamics.stock import Stock
from onda_core.errors import SpecError
from onda_core.inventory.motion import StockMotion
from onda_core.inventory.terms import OrderTerms
from onda_core.model.ball import Ball, Box, Support
from onda_core.model.costs.base import Cost, CostByName, known_width
from onda_core.model.costs.custom import CustomCost
from onda_core.model.costs.formula import Formula, newsvendor_in
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.formula.expansion import Allowance
from onda_core.model.formula.vocabulary import Vocabulary
from onda_core.model.limits import risks_of
from onda_core.model.problem import Problem
from onda_core.names import Names, some_named
from onda_core.spec.capabilities import Features, check_capabilities
from onda_core.spec.ignored_support import why_support_is_ignored
from onda_core.spec.tables import Tables

NewDynamics = Callable[[Problem], Dynamics]
"""Makes the dynamics of one stream, for its problem."""


class Model(NamedTuple):
    """What a stream decides, whichever way its spec was spelt. Each stream has its own."""

    problem: Problem
    """The cost, the limits and the feasible set. Its support is that of the atoms."""
    support: Box
    """The support of the samples."""
    dynamics: Dynamics
    newsvendor: Newsvendor | None
    """The cost as a newsvendor, if it is one. The samples are then demand, and may sell out."""
    stock_motion: StockMotion | None
    """How stock moves, under [inventory]."""
    support_note: str | None
    """Why the certificate does not use the support, if it does not."""

    def notes_on(self, ball: Ball) -> list[str]:
        """Return the note on the support, unless no radius lets the samples move at all."""
        has_radius = ball.radius or any(ball.limit_radii)
        return [self.support_note] if self.support_note and has_radius else []


def normalise(tables: Tables, new_dynamics: NewDynamics | None = None) -> Model:
    """Build the model of a spec, or raise ``SpecError``.

    The spec's tables choose the dynamics, unless ``new_dynamics`` is given.
    """
    if tables.window is not None and tables.window < 1:
        raise SpecError("window must be at least 1")
    allowance = Allowance()
    cost = _cost_of(tables, allowance)
    newsvendor = newsvendor_in(cost)
    if newsvendor and tables.inventory:  # which also keeps an order from falling below 0
        cost = newsvendor
    names = tables.decision.entry_names(tables.columns, cost.decision_size, cost.dimension)
    problem = _problem_of(tables, cost, names, allowance)
    problem = replace(problem, is_by_item=bool(newsvendor) and tables.forecast.kind == "pooled")
    terms = None
    if tables.inventory:
        terms = tables.inventory.terms(cost.dimension, tables.columns, tables.supplier)
    _check_shortage(newsvendor, terms, tables.columns)
    if newsvendor and terms and terms.waste.any():  # the ball's slopes must cover an expired unit
        holding, shortage = newsvendor.holding + terms.waste, newsvendor.shortage
        problem = replace(
            problem, cost=Newsvendor(cost.dimension, holding=holding, shortage=shortage)
        )
    dynamics = new_dynamics(problem) if new_dynamics else None
    if dynamics:
        dynamics.check()
        moves, delay = dynamics.moves_with_samples, dynamics.delay
    else:
        moves, delay = terms is not None, terms.served - 1 if terms else 0
    check_capabilities(Features(tables, problem, bool(newsvendor), moves, delay, bool(dynamics)))
    problem.check_shape(problem.start, None)
    tables.samples.check_support(problem.support)
    dynamics = dynamics or _dynamics_of(tables, problem, newsvendor, terms, names)

    support, note = problem.support, why_support_is_ignored(problem, dynamics.moves_with_samples)
    if dynamics.moves_with_samples:  # its atoms are not samples, and may lie anywhere
        problem = replace(problem, support=Support().build(cost.dimension))
    return Model(problem, support, dynamics, newsvendor, terms.motion if terms else None, note)


def _dynamics_of(
    tables: Tables,
    problem: Problem,
    costs: Newsvendor | None,
    terms: OrderTerms | None,
    names: Names,
) -> Dynamics:
    if costs and terms:
        return Stock(problem, costs, terms, tables.samples.sales, tables.forecast, tables.zone)
    return Position(problem, tables.trading, names)


def _check_shortage(costs: Newsvendor | None, terms: OrderTerms | None, names: Names) -> None:
    """Refuse a newsvendor without a shortage cost, unless each item has a fill rate instead."""
    if costs is None or costs.has_shortage:
        return
    if terms is None or not terms.fill_rates.any():
        raise SpecError("cost.shortage is required, unless inventory.fill_rate is given")
    if not terms.fill_rates.all():
        lacking = some_named(np.flatnonzero(terms.fill_rates == 0).tolist(), names)
        raise SpecError(f"cost.shortage is required, as inventory.fill_rate has none for {lacking}")


def _cost_of(tables: Tables, allowance: Allowance) -> Cost:
    """Build the cost, now that the columns' names are known."""
    cost, columns = tables.cost_by_name or tables.cost, tables.columns
    if isinstance(cost, CostByName):
        _check_count(columns, cost.dimension)
        cost = cost.build(columns)
    elif isinstance(cost, Formula):
        width = known_width(cost.dimension or (len(columns) if columns else None))
        _check_count(columns, width)
        size = len(tables.decision.names) if tables.decision.names else width
        cost = cost.build(_vocabulary(tables, width, size), allowance)
    elif not isinstance(cost, Cost):
        cost = CustomCost(cost)
    _check_count(columns, cost.dimension)
    return cost


def _problem_of(tables: Tables, cost: Cost, names: Names, allowance: Allowance) -> Problem:
    width, columns = cost.dimension, tables.columns
    support = tables.support.build(width, columns)
    metric = tables.transport.given(width, columns)
    feasible, start = tables.decision.build(cost, names, tables.constants)
    limits = risks_of(tables.limit, _vocabulary(tables, width, cost.decision_size), allowance)
    return Problem(
        cost, feasible, start, support, tables.transport, metric, tables.solver, limits=limits
    )


def _vocabulary(tables: Tables, width: int, size: int) -> Vocabulary:
    return Vocabulary(width, size, tables.columns, tables.decision.names, tables.constants)


def _check_count(columns: Names, dimension: int) -> None:
    if columns is not None and len(columns) != dimension:
        raise SpecError(f"columns has {len(columns)} names, but the cost takes {dimension}")
