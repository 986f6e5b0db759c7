"""The solution that stands published, and the certificate that is made of it."""

from collections.abc import Callable

from onda_core.certificate import Audit, Certificate, Status
from onda_core.model.problem import Problem
from onda_core.stages.radius import CALIBRATING
from onda_core.stages.report import Metadata, describe
from onda_core.stages.solver import Solution


class Publisher:
    """Keeps the latest solution. Until a period has a new one, the old one stands."""

    def __init__(self, problem: Problem) -> None:
        self.status: Status = "waiting"
        self.message: str | None = None
        self.solution: Solution | None = None
        self.is_current = False
        """Whether the solution answers for all that has come."""
        self._problem = problem

    def wants(self, solution: Solution) -> bool:
        """Tell whether a solution is new, meets the limits, and is no stopgap for a better one."""
        if solution is self.solution or solution.bounds.breaks_a_limit:
            return False
        has_confidence = self.solution is not None and self.solution.claim.guarantee != "none"
        return not (has_confidence and solution.claim is CALIBRATING)

    def publish(
        self, solution: Solution, advice: list[str], metadata: Callable[[], Metadata]
    ) -> None:
        """Let this solution stand, with these notes. ``metadata`` is called once in a period."""
        self.solution, self._advice = solution, advice
        if not self.is_current:
            self._metadata, self.is_current = metadata(), True

    def certificate(
        self, audit: Audit, alarms: list[str], metadata: Callable[[], Metadata]
    ) -> Certificate:
        """Return the certificate as it stands, with the audit as it is now."""
        message = self.message or next(iter(alarms), None)
        if self.solution is None:
            fields = metadata().fields
            return Certificate(self.status, audit=audit, message=message, **fields)
        return describe(
            self.solution, self._metadata, self._advice, self._problem, self.status, audit, message
        )
