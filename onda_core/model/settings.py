"""The [solver] table."""

from typing import Annotated, Literal

from pydantic import Field

from onda_core.table import Count, Positive, Table


class Solver(Table):
    """A given tolerance is absolute; an omitted one is relative to the size of the costs."""

    method: Literal["auto", "reference"] = "auto"
    certificate_tolerance: Positive | None = None
    """ε₁"""
    decision_tolerance: Positive | None = None
    """ε₂"""
    reuse_tolerance: Positive | None = None
    """ε_SA"""
    target_margin: Positive | None = None
    """ε₃"""
    step_rule: Literal["harmonic", "constant"] = "harmonic"
    diameter: Positive | None = None
    """M"""
    max_iterations: Count = 1000
    """The cap on decision steps for one n, in place of the paper's r̄."""
    seed: Annotated[int, Field(strict=True, ge=0, le=2**63 - 1)] = 0

    def certificate_goal(self, size: float) -> float:
        return self.certificate_tolerance or min(1e-8 * size, self.decision_goal(size) / 10)

    def decision_goal(self, size: float) -> float:
        return self.decision_tolerance or 1e-6 * size

    def reuse_goal(self, size: float) -> float:
        goal = self.reuse_tolerance or self.decision_goal(size) / 10
        return max(goal, self.certificate_goal(size))
