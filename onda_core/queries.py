"""Questions about a loop that change nothing in it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from onda_core.certificate import Certificate
from onda_core.dynamics.stock import Stock
from onda_core.errors import SampleError, SolverError
from onda_core.intake.parse import read_decision
from onda_core.inventory.order_requests import OrderDesk
from onda_core.loop import Loop
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import best_so_far
from onda_core.stages.report import describe, verdict
from onda_core.stages.solver import Solution

OnStep = Callable[[], None] | None
"""Called after each step. It may raise to abandon the work."""
_NO_SAMPLES = "there are no samples yet"
_NO_PLAN = "a plan needs an [inventory] table in the spec"


def evaluate(loop: Loop, decision: Any, on_step: OnStep = None) -> Certificate:
    """Return the certificate of a caller's own decision, on the samples so far."""
    if loop.solver.obstacle:
        raise SolverError(loop.solver.obstacle)
    problem = loop.solver.problem
    x = problem.accept(read_decision(decision, loop.decision_columns))
    if not loop.atoms.n or loop.forecast.waiting_for:
        raise SampleError(loop.forecast.waiting_for or _NO_SAMPLES)
    loop.dynamics.check_decision(x)
    best = loop.published.solution if loop.published.is_current else None
    size = loop.cost.decision_size
    is_own = best is not None and np.array_equal(x[:size], best.bounds.x[:size])
    if loop.radius.needs_refit:
        _last(loop.radius.refit(), on_step)
    found = _last(loop.certifier.certify(loop.solver.for_decision(x), held_out=is_own), on_step)

    planned_gap = loop.atoms.gap(x)
    if planned_gap is not None:
        found = found.with_gap(planned_gap)
    elif best and best.ball.radius <= found.ball.radius:
        # A lower bound stays true in a larger ball.
        found = found._replace(bounds=found.bounds._replace(lower=best.bounds.lower))
    status, message = verdict(found.bounds, problem.settings), None
    pairs = zip(problem.limits, found.bounds.limits, strict=True)
    broken = ", ".join(repr(limit.name) for limit, own in pairs if own.excess)
    if broken:
        found, status = found.with_gap(np.inf), "stopped"
        message = f"this decision does not meet the limit {broken}"
    notes = loop.model.notes_on(found.ball)
    return describe(found, loop.metadata(), notes, problem, status, loop.audit.report(), message)


def worst_case(loop: Loop, on_step: OnStep = None) -> Distribution:
    """Return a distribution in the ball that is worst for the published decision."""
    published = loop.published
    while not published.is_current and loop.advance():
        if on_step:
            on_step()
    if published.solution is None or not published.is_current:
        raise SampleError(published.message or _NO_SAMPLES)
    bounds, ball, _ = published.solution
    method = loop.solver.for_decision(bounds.x).method
    _last(best_so_far(method.steps(ball)), on_step)
    return method.worst_case(ball)


def plan(loop: Loop, item: Any = None, on_step: OnStep = None) -> dict[str, Any]:
    """Return the figures behind the decision, as JSON. An ``item`` gets its projection too."""
    if not loop.dynamics.moves_with_samples:
        raise SampleError(_NO_PLAN)
    x = _settled(loop, on_step).bounds.x
    found = loop.dynamics.explain(x, loop.atoms.scenarios, loop.columns, item)
    if found is None:
        raise SampleError(_NO_PLAN)
    return {"n": loop.n} | found


def stock_of(loop: Loop) -> Stock:
    """Return the loop's dynamics, which must be those of a stock."""
    if not isinstance(loop.dynamics, Stock):
        raise SampleError("orders need an [inventory] table in the spec")
    return loop.dynamics


def order_desk(loop: Loop) -> OrderDesk:
    """Return what lists the loop's orders, and checks new ones."""
    return stock_of(loop).order_desk(loop.columns)


def lines_to_place(loop: Loop, order: Any, due: Any, on_step: OnStep = None) -> list[list[Any]]:
    """Return the checked lines of an order, which is by default the loop's own decision."""
    desk = order_desk(loop)
    return desk.placing(_settled(loop, on_step).bounds.x if order is None else order, due)


def _settled(loop: Loop, on_step: OnStep) -> Solution:
    """Finish the period, and return its solution."""
    while loop.advance():
        if on_step:
            on_step()
    published = loop.published
    if published.solution is None or not published.is_current or published.status == "failed":
        raise SampleError(f"there is no decision: {published.message or _NO_SAMPLES}")
    return published.solution


def _last(steps: Iterator[Any], on_step: OnStep) -> Any:
    last = None
    with np.errstate(all="ignore"):
        for last in steps:  # noqa: B007
            if on_step:
                on_step()
    return last
