"""Where a period goes beyond the paper: an order against stock, and a decision under limits."""

from collections.abc import Generator, Iterator

from onda_core.confidence.joint import JointCalibration
from onda_core.confidence.policy import Claim
from onda_core.errors import InfeasibleError
from onda_core.report import verdict
from onda_core.solvers.method import Bounds
from onda_core.stages.net_demand import NetDemandStage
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
) -> Generator[None, None, Solution]:
    """With a radius for the cost and one for each limit, all of which hold for the decision."""

    def settle(claim: Claim, solver: SolverStage = solver) -> Generator[None, None, Solution]:
        for solution in loop.solutions(solver, claim):  # noqa: B007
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
