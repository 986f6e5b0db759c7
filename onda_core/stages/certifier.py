"""From the atoms and a solver to solutions whose radius has been checked."""

from collections.abc import Generator, Iterator
from typing import Any

from onda_core.confidence.joint import JointCalibration
from onda_core.confidence.policy import Claim
from onda_core.errors import InfeasibleError
from onda_core.model.ball import Ball
from onda_core.solvers.method import Bounds
from onda_core.stages.atoms import Atoms
from onda_core.stages.forecast import ForecastStage
from onda_core.stages.radius import CALIBRATING, RadiusStage
from onda_core.stages.solver import Solution, SolverStage

_LONG_SEARCH = 32
"""After this many steps, a search shows what it has so far."""


class Certifier:
    """Solves on the ball that the confidence calls for. None, among its solutions, is a pause."""

    def __init__(self, atoms: Atoms, radius: RadiusStage, forecast: ForecastStage) -> None:
        self._atoms, self._radius, self._forecast = atoms, radius, forecast

    def decide(self, solver: SolverStage) -> Iterator[Solution | None]:
        """Choose the decision and certify it. The last solution is the answer.

        The decision minimises its own certificate, unless the dynamics choose it, or the atoms
        have a plan to choose it on.
        """
        chosen = yield from self._atoms.choose(solver.problem)
        if chosen is not None:
            yield from self._atoms.turn_to(chosen.x)
            yield self._certified(solver, chosen)
            return
        plan = yield from self._atoms.plan()
        if plan is None:
            yield from self.certify(solver, held_out=not solver.is_pinned)
            return
        for step, planned in enumerate(solver.steps(plan, self._atoms.n), start=1):
            is_due = step >= _LONG_SEARCH and step.bit_count() == 1
            yield self._certified(solver, planned) if is_due else None
        yield self._certified(solver, planned)

    def certify(self, solver: SolverStage, held_out: bool) -> Iterator[Solution | None]:
        """Solve at the radius that βₙ calls for; and again, should that prove too small.

        ``held_out`` says whether the calibration has tried such a decision on unseen samples.
        """
        if solver.is_pinned:
            yield from self._atoms.turn_to(solver.method.x)
        claim: Claim | None = self._radius.claim(self._atoms, self._forecast, solver.method.x)
        if claim and self._radius.joint:
            answer = yield from self._under_limits(self._radius.joint, solver, claim)
            yield answer
            return
        while claim:
            for solution in self.solutions(solver, claim):
                yield solution
            claim = self._radius.widened(claim, solution.ball, solution.bounds, held_out)

    def solutions(self, solver: SolverStage, claim: Claim) -> Iterator[Solution]:
        """Yield a solution after each of the solver's steps, on the ball that the claim is for."""
        ball, last = self._ball(claim.radius, claim.limit_radii), None
        for bounds in solver.steps(ball, self._atoms.n):
            if bounds is not last:
                empirical = self._atoms.empirical_cost(bounds, ball)
                solution = Solution(bounds.not_below(empirical), ball, claim)
            last = bounds
            yield solution

    def _ball(self, radius: float, limit_radii: tuple[float, ...] = ()) -> Ball:
        return self._atoms.ball(radius, self._forecast.centre, limit_radii)

    def _certified(self, solver: SolverStage, planned: Bounds) -> Solution:
        """Certify a decision that was chosen on the plan, and keep its gap and prices there."""
        *_, solution = self.certify(solver.for_decision(planned.x), held_out=True)
        assert solution is not None
        self._atoms.least_planned = planned.lower
        bounds = solution.with_gap(planned.upper - planned.lower).bounds
        return solution._replace(bounds=bounds._replace(size=planned.size, limits=planned.limits))

    def _under_limits(
        self, joint: JointCalibration, solver: SolverStage, claim: Claim
    ) -> Generator[Solution | None, None, Solution]:
        """Find a decision, with radii for the cost and each limit that all hold for it."""
        try:
            return (yield from joint.search(claim, lambda own: self._settle(joint, solver, own)))
        except InfeasibleError:
            ball = self._ball(0.0)
            x = yield from joint.cautious(solver.problem, ball, claim.log_beta)
            if x is None:
                raise
        radius, *others = joint.radii(x, ball, claim.log_beta).tolist()
        claim = claim._replace(radius=max(radius, claim.radius), limit_radii=tuple(others))
        return (yield from self._settle(joint, solver.for_decision(x), claim))

    def _settle(
        self, joint: JointCalibration, solver: SolverStage, claim: Claim
    ) -> Generator[Any, None, Solution]:
        """Solve at these radii. A long search shows its decisions, with any true confidence."""
        offered = None
        for step, solution in enumerate(self.solutions(solver, claim)):
            is_new = offered is None or solution.bounds.x is not offered.bounds.x
            if step < _LONG_SEARCH or not is_new or solution.bounds.breaks_a_limit:
                yield None
                continue
            offered = solution
            holds = joint.holds(claim, solution.bounds.x, solution.ball)
            yield solution if holds else solution._replace(claim=CALIBRATING)
        return solution
