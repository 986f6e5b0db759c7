"""Questions about a loop that change nothing in it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from onda_core.certificate import Certificate
from onda_core.errors import SampleError, SolverError
from onda_core.intake.parse import read_decision
from onda_core.loop import Loop
from onda_core.report import describe, verdict
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import best_so_far
from onda_core.stages.net_demand import NetDemandStage

OnStep = Callable[[], None] | None
"""Called after each step. It may raise to abandon the work."""
_NO_SAMPLES = "there are no samples yet"


def evaluate(loop: Loop, decision: Any, on_step: OnStep = None) -> Certificate:
    if obstacle := loop.solver.position.obstacle:
        raise SolverError(obstacle)
    x = loop.solver.problem.accept(read_decision(decision, loop.decision_columns))
    if not loop.atoms.n or loop.forecast.waiting_for:
        raise SampleError(loop.forecast.waiting_for or _NO_SAMPLES)
    best, size = loop.solution if loop.is_current else None, loop.cost.decision_size
    is_own = best is not None and np.array_equal(x[:size], best.bounds.x[:size])
    if loop.radius.needs_refit:
        _last(loop.radius.refit(), on_step)
    found = _last(loop.certify(loop.solver.for_decision(x), held_out=is_own), on_step)
    if isinstance(loop.atoms, NetDemandStage):
        found = found.with_gap(loop.atoms.gap(x))
    elif best and best.ball.radius <= found.ball.radius:
        # A lower bound stays true in a larger ball.
        found = found._replace(bounds=found.bounds._replace(lower=best.bounds.lower))
    status = verdict(found.bounds, loop.problem.settings)
    pairs = zip(loop.problem.limits, found.bounds.limits, strict=True)
    if broken := ", ".join(repr(limit.name) for limit, own in pairs if own.excess):
        found, status = found.with_gap(np.inf), "stopped"
    message = f"this decision does not meet the limit {broken}" if broken else None
    return describe(found, loop.metadata(), [], loop.problem, status, loop.audit.report(), message)


def worst_case(loop: Loop, on_step: OnStep = None) -> Distribution:
    while not loop.is_current and loop.advance():
        if on_step:
            on_step()
    if loop.solution is None or not loop.is_current:
        raise SampleError(loop.message or _NO_SAMPLES)
    bounds, ball, _ = loop.solution
    method = loop.solver.for_decision(bounds.x).method
    _last(best_so_far(method.steps(ball)), on_step)
    return method.worst_case(ball)


def _last(steps: Iterator[Any], on_step: OnStep) -> Any:
    last = None
    with np.errstate(all="ignore"):
        for last in steps:  # noqa: B007
            if on_step:
                on_step()
    return last
