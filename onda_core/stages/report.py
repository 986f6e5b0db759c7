"""From a solver's bounds to the published certificate."""

import math
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Vector
from onda_core.certificate import Audit, Certificate, Status, from_fields
from onda_core.confidence.schedules import confidence_and_beta
from onda_core.model.problem import Problem
from onda_core.model.settings import Solver
from onda_core.solvers.method import Bounds
from onda_core.stages.solver import Solution


def verdict(bounds: Bounds, settings: Solver) -> Status:
    """Return ``optimal`` if a lower bound within ε₂ proves it, and otherwise ``stopped``."""
    proved = bounds.upper - bounds.lower <= settings.decision_goal(bounds.size)
    return "optimal" if proved else "stopped"


class Metadata(NamedTuple):
    """What a certificate says of the stream, as it was when the bounds were computed."""

    fields: dict[str, Any]
    position: Vector | None


def describe(
    solution: Solution,
    metadata: Metadata,
    advice: list[str],
    problem: Problem,
    status: Status,
    audit: Audit,
    message: str | None = None,
) -> Certificate:
    """Put together the certificate of a solution. The ``advice`` joins its notes."""
    bounds, ball, claim = solution
    fields, position = metadata
    cost = problem.cost
    decision, auxiliary = bounds.x[: cost.decision_size] + 0.0, bounds.x[cost.decision_size :]
    decision.setflags(write=False)
    claimed = claim.guarantee != "none"
    confidence, beta = confidence_and_beta(claim.log_beta) if claimed else (None, None)
    gap = max(0.0, float(bounds.upper - bounds.lower))
    own = {
        "status": status,
        "atoms": len(ball.counts),
        "decision": decision,
        "auxiliary": dict(zip(cost.auxiliary, auxiliary.tolist(), strict=True)),
        "certificate": float(bounds.upper) + fields["reserve"],
        "confidence": confidence,
        "beta": beta,
        "guarantee": claim.guarantee,
        "radius": float(ball.radius),
        "empirical_cost": float(bounds.empirical),
        "certificate_gap": max(0.0, float(bounds.upper - bounds.attained)),
        "optimality_gap": gap if math.isfinite(bounds.lower) else None,
        "audit": audit,
        "message": message or claim.message or claim.assumption,
        "notes": fields["notes"] + advice,
        "trade": None if position is None else _trade(decision, position),
        "limits": [
            {"name": limit.name, "at_most": limit.at_most}
            | {"bound": own.bound, "empirical": own.empirical, "price": own.price}
            for limit, own in zip(problem.limits, bounds.limits, strict=True)
        ],
    }
    return from_fields(fields | own)


def _trade(decision: Vector, position: Vector) -> Vector:
    """Return the decision less the position, with a solver's rounding set to 0."""
    trade, sizes = decision - position, np.abs(position)
    trade[np.abs(trade) <= 1e-8 * np.maximum(sizes, 1e-2 * sizes.max())] = 0.0
    trade.flags.writeable = False
    return trade
