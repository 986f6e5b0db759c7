"""The [solver] table."""

from typing import Annotated, Literal

from pydantic import Field

from onda_core.table import Count, Positive, Table


class Solver(Table):
    """The method, and its tolerances.

    A tolerance that is given is absolute, and an omitted one is relative to the size of the costs.

    Parameters
    ----------
    method : {"auto", "reference"}
        The fastest solver for the problem, or the paper's own algorithms.
    certificate_tolerance : float, optional
        How far a settled certificate may lie above the worst case of its decision.
    decision_tolerance : float, optional
        The largest optimality gap that is called ``optimal``.
    reuse_tolerance : float, optional
        Under ``reference``, the gap up to which a worst case is reused.
    target_margin : float, optional
        The decision is frozen once twice the radius times the steepest slope is at most this.
    step_rule : {"harmonic", "constant"}
        Under ``reference``, how the length of the subgradient steps changes.
    diameter : float, optional
        Under ``reference``, the distance that those steps are scaled by.
    max_iterations : int
        The most decision steps for one number of samples.
    seed : int
        The seed of the calibration's folds.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, Newsvendor, Solver
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, solver=Solver(target_margin=1), radius=FixedRadius(value=0.1))
    >>> onda.add([[10], [20], [30]])
    >>> onda.solve().status
    'final'
    """

    method: Literal["auto", "reference"] = "auto"
    certificate_tolerance: Positive | None = None
    """How far a certificate may lie above its decision's worst case (the paper's ε₁)."""
    decision_tolerance: Positive | None = None
    """The largest optimality gap that is called optimal (the paper's ε₂)."""
    reuse_tolerance: Positive | None = None
    """The gap up to which a worst case is reused (the paper's ε_SA)."""
    target_margin: Positive | None = None
    """The margin at which the decision is frozen (the paper's ε₃)."""
    step_rule: Literal["harmonic", "constant"] = "harmonic"
    diameter: Positive | None = None
    """The distance that the steps are scaled by (the paper's M)."""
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
