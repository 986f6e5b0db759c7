"""Admitting a spec to the service."""

from typing import Any

from app.settings import Settings
from app.store.base import StreamRecord
from onda_core.assimilator import Assimilator
from onda_core.errors import SpecError
from onda_core.model.ball import Box, Support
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


def support_of(record: StreamRecord) -> Box | None:
    if record.width is None:
        return None
    return Support(**record.spec.get("support", {})).build(record.width)


def _check_size(spec: Spec, limit: int) -> None:
    """Before any array is made: a few bytes of spec can describe gigabytes."""
    d, m = spec.cost.sizes()[0] or spec.width or 1, spec.width or 1
    for what, size in (("a sample", m), ("the decision", d)):
        if size > limit:
            raise SpecError(f"dimension: {what} has {size} entries, and the limit is {limit}")
    pieces = spec.cost.piece_count()
    most = min(limit, 10 * limit**2 // (d * m), 20 * limit // m)
    if pieces > most:
        raise SpecError(
            f"cost.pieces: there are {pieces} pieces, and the limit for pieces of {d}x{m} is {most}"
        )
    rows = len(spec.decision.A_ub or ()) + len(spec.decision.A_eq or ())
    if rows > 5 * limit:
        raise SpecError(f"decision: there are {rows} constraints, and the limit is {5 * limit}")


def _check_without_width(spec: Spec) -> None:
    lengths = [
        len(side) for side in (spec.support.lower, spec.support.upper) if isinstance(side, list)
    ]
    unconstrained = {"decision": type(spec.decision)(), "dimension": next(iter(lengths), 1)}
    Assimilator(**spec.model_copy(update=unconstrained).build())
