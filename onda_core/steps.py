"""Running a period in short steps, each of which leaves a valid certificate."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from onda_core.certificate import Certificate, Status
from onda_core.confidence.policy import Claim
from onda_core.errors import SolverError, VoidedError
from onda_core.forecast.sold_out import CAUTION
from onda_core.report import Metadata, describe
from onda_core.spec.tables import Tables
from onda_core.stages.audit import Promise
from onda_core.stages.net_demand import NetDemandStage
from onda_core.stages.pipeline import Pipeline
from onda_core.stages.solver import Solution, SolverStage

_DONE = object()


class Stepper(Pipeline, ABC):
    """Until a period has a new certificate, the old one stands."""

    def __init__(self, tables: Tables) -> None:
        super().__init__(tables)
        self.status: Status = "waiting"
        self.message: str | None = None
        self.solution: Solution | None = None
        self.is_current = False
        """Whether the solution answers for all that has come."""
        self._work: Iterator[None] | None = None

    @abstractmethod
    def period(self) -> Iterator[None]: ...

    @abstractmethod
    def certify(self, solver: SolverStage, held_out: bool) -> Iterator[Solution | None]: ...

    def solutions(self, solver: SolverStage, claim: Claim) -> Iterator[Solution]:
        """One after each of the solver's steps, on the ball that the claim is for."""
        ball, last = self.atoms.ball(claim.radius, self.forecast.centre, claim.limit_radii), None
        for bounds in solver.steps(ball, self.atoms.n):
            if bounds is not last:
                empirical = self.atoms.empirical_cost(last := bounds, ball)
                solution = Solution(bounds.not_below(empirical), ball, claim)
            yield solution

    @property
    def is_solving(self) -> bool:
        return self._work is not None

    def begin_period(self, skipped: int = 0) -> None:
        """Abandon the solve under way. Under a forecast, the next may be for a later sample."""
        self.forecast.look_ahead(skipped)
        if isinstance(self.atoms, NetDemandStage):
            self.atoms.begin_period()
        self._work, self.is_current = self.period(), False

    def steps(self) -> Iterator[Certificate]:
        while self.advance():
            yield self.certificate()
        yield self.certificate()

    def solve(self) -> Certificate:
        while self.advance():
            pass
        return self.certificate()

    @np.errstate(all="ignore")  # results are checked for overflow instead
    def advance(self) -> bool:
        """One short step; False if there was none left."""
        work, self._work = self._work, None
        if work is None:
            return False
        try:
            if next(work, _DONE) is _DONE:
                return False
        except SolverError as error:
            self.status, self.message = "failed", str(error)
            if isinstance(error, VoidedError):
                self.retract()
            self.solver.restart()
            return False
        except BaseException:  # such as Ctrl-C: the next call starts this period again
            self.solver.restart()
            self._work = self.period()
            raise
        self._work = work
        return True

    def publish(self, solution: Solution) -> None:
        self.solution, self._advice = solution, self.solver.advice(solution)
        if not self.is_current:
            self._metadata, self.is_current = self.metadata(), True
        (bounds, _, claim), fees = solution, self.solver.problem.fees
        promised = float(bounds.upper) + self._metadata.fields["reserve"]
        fee = fees.fee(bounds.x) if fees else 0.0
        self.audit.current = Promise(
            bounds.x,
            promised,
            not claim.message,
            fee=fee,
            hidden=CAUTION * self.hidden_cost() * bool(claim.assumption),
            wait=self.shelves.longest if self.shelves else 0,
            stock=self.stock.held if self.stock else None,
            thresholds=[limit.threshold for limit in bounds.limits],
        )

    def retract(self) -> None:
        self.solution = self.audit.current = None

    def metadata(self) -> Metadata:
        return Metadata(self.describe(), self.solver.position.held)

    def certificate(self) -> Certificate:
        status, audit, message = self.status, self.audit.report(), self.message
        message = message or (next(iter(self.audit.alarms()), None) if audit.alarm else None)
        if self.solution is None:
            return Certificate(status, audit=audit, message=message, **self.describe())
        return describe(
            self.solution, self._metadata, self._advice, self.problem, status, audit, message
        )
