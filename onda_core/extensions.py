"""Where a period goes beyond the paper: an order against stock, and a decision under limits."""

from collections.abc import Generator, Iterator
from typing import Any

from onda_core.confidence.joint import JointCalibration
from onda_core.confidence.policy import Claim
from onda_core.errors import InfeasibleError
from onda_core.report import verdict
from onda_core.solvers.method import Bounds
from onda_core.stages.net_demand import NetDemandStage
from onda_core.stages.radius import CALIBRATING
from onda_core.stages.solver import Solution, SolverStage
from onda_core.steps import Stepper

_LONG_SEARCH = 32


def order_against_stock(loop: Stepper, atoms: NetDemandStage) -> Iterator[None]:
    """An order is chosen by looking ahead, and then certified for the period that it serves."""

    def publish(planned: Bounds) -> None:
        *_, solution = loop.certify(loop.solver.for_decision(planned.x), held_out=True)
        assert solution is not None
        atoms.least_planned = planned.lower
        loop.publish(solution.with_gap(planned.upper - planned.lower))

    plan = yield from atoms.plan()
    for step, bounds in enumerate(loop.solver.steps(plan, atoms.n), start=1):
        if step >= _LONG_SEARCH and step.bit_count() == 1:  # something to show meanwhile
            publish(bounds)
        yield None
    publish(bounds)
    loop.status = verdict(bounds, loop.problem.settings)


def under_limits(
    loop: Stepper, joint: JointCalibration, solver: SolverStage, claim: Claim
) -> Generator[Solution | None, None, Solution]:
    """With a radius for the cost and one for each limit, all of which hold for the decision."""

    def settle(claim: Claim, solver: SolverStage = solver) -> Generator[Any, None, Solution]:
        offered = None
        for step, solution in enumerate(loop.solutions(solver, claim)):
            is_new = offered is None or solution.bounds.x is not offered.bounds.x
            if step >= _LONG_SEARCH and is_new and not solution.bounds.breaks_a_limit:
                offered = solution
                yield _meanwhile(loop, joint, solution)
            else:
                yield None
        return solution

    try:
        return (yield from joint.search(claim, settle))
    except InfeasibleError:
        ball = loop.atoms.ball(0.0, loop.forecast.centre)
        if (x := (yield from joint.cautious(solver.problem, ball, claim.log_beta))) is None:
            raise
    radius, *others = joint.radii(x, ball, claim.log_beta).tolist()
    claim = claim._replace(radius=max(radius, claim.radius), limit_radii=tuple(others))
    return (yield from settle(claim, solver.for_decision(x)))


def _meanwhile(loop: Stepper, joint: JointCalibration, solution: Solution) -> Solution | None:
    """Return what may be shown of a long search: a confidence only if its radii hold already."""
    if joint.holds(solution.claim, solution.bounds.x, solution.ball):
        return solution
    has_better = loop.solution is not None and loop.solution.claim.guarantee != "none"
    return None if has_better else solution._replace(claim=CALIBRATING)
