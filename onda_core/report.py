"""From a solver's bounds to the published certificate."""

import math
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Vector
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


class Setting(NamedTuple):
    """What a certificate says of the stream, as it was when the bounds were computed."""

    n: int
    columns: list[str] | None
    as_of: str | None
    retracted: int
    notes: list[str]
    forecast: dict[str, Any] | None
    reserve: float
    position: Vector | None


def describe(
    standing: Standing, setting: Setting, cost: Cost, status: Status, audit: Audit,
    message: str | None = None,
) -> Certificate:  # fmt: skip
    bounds, claim = standing.bounds, standing.claim
    decision, auxiliary = bounds.x[: cost.decision_size] + 0.0, bounds.x[cost.decision_size :]
    decision.flags.writeable = False
    claimed = claim.guarantee != "none"
    confidence, beta = confidence_and_beta(standing.log_beta) if claimed else (None, None)
    return Certificate(
        status=status,
        n=setting.n,
        n_used=standing.n_used,
        atoms=standing.atoms,
        decision=decision,
        auxiliary=dict(zip(cost.auxiliary, auxiliary.tolist(), strict=True)),
        certificate=float(bounds.upper) + setting.reserve,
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
        notes=setting.notes + standing.notes,
        columns=setting.columns,
        as_of=setting.as_of,
        retracted=setting.retracted,
        forecast=setting.forecast,
        reserve=setting.reserve,
        trade=None if setting.position is None else _trade(decision, setting.position),
    )


def _trade(decision: Vector, position: Vector) -> Vector:
    """A solver's rounding is no trade."""
    trade, sizes = decision - position, np.abs(position)
    trade[np.abs(trade) <= 1e-8 * np.maximum(sizes, 1e-2 * sizes.max())] = 0.0
    trade.flags.writeable = False
    return trade
