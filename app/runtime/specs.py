"""Admitting a spec to the service."""

from collections.abc import Mapping
from typing import Any

from app.settings import Settings
from app.store.base import StreamRecord
from onda_core.assimilator import Assimilator
from onda_core.errors import SpecError
from onda_core.model.ball import Box, Support
from onda_core.model.rules import parse_rule
from onda_core.solvers.newsvendor.solver import MOST_ROWS
from onda_core.spec.parse import parse_spec
from onda_core.spec.schema import Spec


def admit(name: str, mapping: Any, settings: Settings, *, local: bool) -> StreamRecord:
    """Check a spec fully, by building it. Only a ``local`` one may run code."""
    spec = parse_spec(mapping)
    if spec.runs_code and not local:
        raise SpecError('cost.kind = "python" runs code, so it is accepted only from a local file')
    _check_size(spec, settings.max_dimension)
    width = spec.width
    if width or spec.runs_code:
        width = Assimilator(**spec.build()).dimension
    else:  # the first samples will give the width; check all that can be checked until then
        _check_without_width(spec)
    return StreamRecord(name, spec.to_dict(), width, spec.columns)


def awaited_key(record: StreamRecord) -> str | None:
    """A key of the spec that cannot be read until the columns have names."""
    return None if record.columns else parse_spec(record.full_spec).awaited_key()


def support_of(record: StreamRecord) -> Box | None:
    support = Support(**record.spec.get("support", {}))
    if record.width is None or (support.named_key() and not record.columns):
        return None
    return support.build(record.width, record.columns)


def widest(spec: Mapping[str, Any], limit: int) -> int:
    """A newsvendor's work grows only in step with its items, unless it needs the general path."""
    decision = spec.get("decision", {})
    rows = (
        sum(len(decision.get(key, ())) for key in ("A_ub", "A_eq"))
        + ("budget" in decision)
        + ("gross" in decision)
    )
    rows += sum(len(parse_rule(text)) for text in decision.get("constraints", ()))
    is_general = (
        rows > MOST_ROWS or "trading" in spec or spec.get("compression", {}).get("kind") == "cover"
    )
    return limit if is_general or spec["cost"]["kind"] != "newsvendor" else 10 * limit


def _check_size(spec: Spec, limit: int) -> None:
    """Before any array is made: a few bytes of spec can describe gigabytes."""
    d, m = spec.cost.sizes()[0] or spec.width or 1, spec.width or 1
    most = widest(spec.to_dict(), limit) if spec.cost.kind == "newsvendor" else limit
    for what, size in (("a sample", m), ("the decision", d)):
        if size > most:
            raise SpecError(f"dimension: {what} has {size} entries, and the limit is {most}")
    pieces = spec.cost.piece_count()
    most = min(limit, 10 * limit**2 // (d * m), 20 * limit // m)
    if pieces > most:
        raise SpecError(
            f"cost.pieces: there are {pieces} pieces, and the limit for pieces of {d}x{m} is {most}"
        )
    decision = spec.decision
    rows = sum(len(part or ()) for part in (decision.A_ub, decision.A_eq))
    rows += sum(len(parse_rule(text)) for text in decision.constraints or ())
    if rows > 5 * limit:
        raise SpecError(f"decision: there are {rows} constraints, and the limit is {5 * limit}")


def _check_without_width(spec: Spec) -> None:
    sized = spec.support.lower, spec.support.upper, spec.transport.scale, spec.transport.covariance
    lengths = [
        len(value)
        for value in (*sized, spec.trading and spec.trading.cost)
        if isinstance(value, list)
    ]
    unconstrained = {"decision": type(spec.decision)(), "dimension": next(iter(lengths), 1)}
    Assimilator(**spec.model_copy(update=unconstrained).build())
