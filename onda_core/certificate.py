"""What OnDA publishes."""

from dataclasses import dataclass, field
from typing import Any, Literal

from onda_core.arrays import Vector

Status = Literal["waiting", "solving", "optimal", "stopped", "final", "failed"]
Guarantee = Literal["proven", "asymptotic", "assumed", "average", "none"]

SETTLED = frozenset({"optimal", "stopped", "final", "failed"})


@dataclass(frozen=True)
class Audit:
    """Average realised and promised cost, on samples that came after their decision."""

    scored: int = 0
    realised: float | None = None
    promised: float | None = None
    alarm: bool = False


@dataclass(frozen=True, eq=False)
class Certificate:
    """A decision, an upper bound on its expected cost, and the confidence in that bound."""

    status: Status = "waiting"
    n: int = 0
    n_used: int = 0
    atoms: int = 0
    decision: Vector | None = None
    auxiliary: dict[str, float] = field(default_factory=dict)
    certificate: float | None = None
    confidence: float | None = None
    beta: float | None = None
    guarantee: Guarantee = "none"
    radius: float | None = None
    empirical_cost: float | None = None
    certificate_gap: float | None = None
    optimality_gap: float | None = None
    audit: Audit = Audit()
    message: str | None = None
    notes: list[str] = field(default_factory=list)
    columns: list[str] | None = None
    as_of: str | None = None
    retracted: int = 0
    forecast: dict[str, Any] | None = None
    reserve: float = 0.0
    trade: Vector | None = None
    sold_out: float = 0.0
    inventory: dict[str, Any] | None = None
    limits: list[dict[str, Any]] = field(default_factory=list)

    @property
    def settled(self) -> bool:
        """Whether the solver has finished with these n samples."""
        return self.status in SETTLED

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, ready for strict JSON."""
        return vars(self) | {
            "decision": None if self.decision is None else self.decision.tolist(),
            "trade": None if self.trade is None else self.trade.tolist(),
            "auxiliary": dict(self.auxiliary),
            "audit": dict(vars(self.audit)),
            "notes": list(self.notes),
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Certificate) and self.to_dict() == other.to_dict()


_ORDER = dict.fromkeys(vars(Certificate()))


def from_fields(fields: dict[str, Any]) -> Certificate:
    """From all of them. A frozen class's own ``__init__`` takes five times as long."""
    certificate = object.__new__(Certificate)
    object.__setattr__(certificate, "__dict__", _ORDER | fields)
    return certificate
