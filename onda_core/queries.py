"""Questions about a loop that change nothing in it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from onda_core.certificate import Certificate
from onda_core.errors import SampleError, SolverError
from onda_core.intake.parse import read_decision
from onda_core.loop import Loop
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import best_so_far
from onda_core.stages.report import describe, verdict

OnStep = Callable[[], None] | None
"""Called after each step. It may raise to abandon the work."""
_NO_SAMPLES = "there are no samples yet"


def evaluate(loop: Loop, decision: Any, on_step: OnStep = None) -> Certificate:
    """Return the certificate of a caller's own decision, on the samples so far."""
    if loop.solver.obstacle:
        raise SolverError(loop.solver.obstacle)
    problem = loop.solver.problem
    x = problem.accept(read_decision(decision, loop.decision_columns))
    if not loop.atoms.n or loop.forecast.waiting_for:
        raise SampleError(loop.forecast.waiting_for or _NO_SAMPLES)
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


def _last(steps: Iterator[Any], on_step: OnStep) -> Any:
    last = None
    with np.errstate(all="ignore"):
        for last in steps:  # noqa: B007
            if on_step:
                on_step()
    return last
