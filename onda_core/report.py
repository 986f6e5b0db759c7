"""From a solver's bounds to the published certificate."""

import math

from onda_core.certificate import Audit, Certificate, Status
from onda_core.confidence.ambiguity import Standing
from onda_core.confidence.schedules import confidence_and_beta
from onda_core.model.costs.base import Cost
from onda_core.model.settings import Solver
from onda_core.solvers.method import Bounds


def verdict(bounds: Bounds, settings: Solver) -> Status:
    """``optimal`` needs proof: a lower bound within ε₂."""
    proved = bounds.upper - bounds.lower <= settings.decision_goal(bounds.size)
    return "optimal" if proved else "stopped"


def describe(
    standing: Standing, cost: Cost, status: Status, audit: Audit, message: str | None = None
) -> Certificate:
    bounds, claim = standing.bounds, standing.claim
    decision, auxiliary = bounds.x[: cost.decision_size] + 0.0, bounds.x[cost.decision_size :]
    decision.flags.writeable = False
    claimed = claim.guarantee != "none"
    confidence, beta = confidence_and_beta(standing.log_beta) if claimed else (None, None)
    return Certificate(
        status=status,
        n=standing.n,
        n_used=standing.n_used,
        atoms=standing.atoms,
        decision=decision,
        auxiliary=dict(zip(cost.auxiliary, auxiliary.tolist(), strict=True)),
        certificate=float(bounds.upper),
        confidence=confidence,
        beta=beta,
        guarantee=claim.guarantee,
        radius=float(claim.radius),
        empirical_cost=float(standing.empirical),
        certificate_gap=max(0.0, float(bounds.upper - bounds.attained)),
        optimality_gap=max(0.0, float(bounds.upper - bounds.lower))
        if math.isfinite(bounds.lower)
        else None,
        audit=audit,
        message=message or claim.message,
        notes=list(standing.notes),
    )
