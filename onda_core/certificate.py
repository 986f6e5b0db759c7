"""What OnDA publishes."""

from dataclasses import dataclass, field
from typing import Any, Literal

from onda_core.arrays import Vector

Status = Literal["waiting", "solving", "optimal", "stopped", "final", "failed"]
Guarantee = Literal["proven", "asymptotic", "assumed", "average", "none"]

SETTLED = frozenset({"optimal", "stopped", "final", "failed"})


@dataclass(frozen=True)
class Audit:
    """How earlier certificates have fared, on samples that came after their decisions.

    Attributes
    ----------
    scored : int
        The number of samples that have been held against a certificate.
    realised, promised : float or None
        Their average cost, and the average of their certificates.
    alarm : bool
        Whether recent costs, or a limit, have exceeded the promise by more than chance explains.

    Examples
    --------
    >>> from onda_core import Assimilator, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost)
    >>> onda.add([[10], [20], [30]])
    >>> _ = onda.solve()  # which orders 30
    >>> onda.add([25])
    >>> audit = onda.solve().audit
    >>> audit.scored, round(audit.realised, 6)
    (1, 5.0)
    """

    scored: int = 0
    realised: float | None = None
    promised: float | None = None
    alarm: bool = False


@dataclass(frozen=True, eq=False)
class Certificate:
    """A decision, an upper bound on its expected cost, and the confidence in that bound.

    Attributes
    ----------
    status : str
        ``waiting`` or ``solving``; or, once settled, ``optimal``, ``stopped`` (valid, but not
        proved best), ``final`` (frozen) or ``failed``.
    n, n_used, atoms : int
        The rows received, the samples in use, and the atoms that those were compressed to.
    decision : ndarray or None
        The decision x, whose entries are named by ``columns``.
    auxiliary : dict
        The cost's further variables, such as a CVaR's ``threshold``.
    certificate : float or None
        The upper bound on the decision's expected cost. It includes the ``reserve``.
    confidence, beta : float or None
        The chance that the bound holds, and that it fails; None if no claim is made.
    guarantee : str
        What the confidence rests on; see docs/guarantees.md.
    radius : float or None
        The radius of the ball of distributions that the bound covers.
    empirical_cost : float or None
        The decision's mean cost on the samples.
    certificate_gap, optimality_gap : float or None
        How far the bound may lie above the decision's true worst case, and above the best bound of
        any decision.
    audit : Audit
        How earlier certificates have fared.
    message : str or None
        Why the solve failed, or why no confidence is claimed.
    notes : list of str
        Things that deserve a look, such as a wild value.
    as_of : str or None
        The time of the newest sample.
    retracted : int
        The rows that have been withdrawn.
    forecast : dict or None
        The ``mean`` and ``scale`` of the next sample.
    trade : ndarray or None
        The decision less the position, if one was given.
    sold_out : float
        The share of the cells in use that were sold out.
    inventory : dict or None
        The stock that an order is net of, and the time that it ``serves``.
    limits : list of dict
        Each limit's ``name``, ``at_most``, ``bound``, ``empirical`` value and ``price``.

    Examples
    --------
    >>> from onda_core import Assimilator, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost)
    >>> onda.add([[day % 7] for day in range(100)])
    >>> result = onda.solve()
    >>> result.confidence, result.certificate > result.empirical_cost
    (0.95, True)
    """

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
        """Return the fields as plain values, ready for strict JSON.

        Returns
        -------
        dict
            A key for each attribute, with lists in place of arrays.

        Examples
        --------
        >>> Certificate().to_dict()["status"]
        'waiting'
        """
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
