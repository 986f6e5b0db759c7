"""Admitting a spec to the service."""

from typing import Any

from app.settings import Settings
from app.store.base import StreamRecord
from onda_core.assimilator import Assimilator
from onda_core.errors import SpecError
from onda_core.model.ball import Box
from onda_core.spec.parse import parse_spec
from onda_core.spec.schema import Spec


def admit(name: str, mapping: Any, settings: Settings, *, local: bool) -> StreamRecord:
    """Check a spec fully, by building it. Only a ``local`` one may run code."""
    spec = parse_spec(mapping)
    if spec.runs_code and not local:
        raise SpecError(
            f'cost.kind = "{spec.cost.kind}" runs code, so it is accepted only from a local file'
        )
    _check_size(spec, settings.max_dimension)
    width = spec.width
    if width or spec.runs_code:
        width = Assimilator(**spec.build()).dimension
    else:  # the first samples will give the width; check all that can be checked until then
        _check_without_width(spec)
    return StreamRecord(name, spec.to_dict(), width, spec.columns)


def support_of(spec: Spec) -> Box | None:
    """None until the columns are known."""
    if spec.width is None or (spec.support.named_key() and not spec.columns):
        return None
    return spec.support.build(spec.width, spec.columns)


def widest(spec: Spec, limit: int) -> int:
    return 10 * limit if spec.is_solved_by_item else limit


def _check_size(spec: Spec, limit: int) -> None:
    """Before any array is made: a few bytes of spec can describe gigabytes."""
    d, m = spec.decision_size or spec.width or 1, spec.width or 1
    most = widest(spec, limit)
    for what, size in (("a sample", m), ("the decision", d)):
        if size > most:
            raise SpecError(f"dimension: {what} has {size} entries, and the limit is {most}")
    pieces = spec.cost.piece_count()
    most = min(limit, 10 * limit**2 // (d * m), 20 * limit // m)
    if pieces > most:
        raise SpecError(
            f"cost.pieces: there are {pieces} pieces, and the limit for pieces of {d}x{m} is {most}"
        )
    rows = spec.decision.row_count()
    if rows > 5 * limit:
        raise SpecError(f"decision: there are {rows} constraints, and the limit is {5 * limit}")


def _check_without_width(spec: Spec) -> None:
    sized = spec.support.lower, spec.support.upper, spec.transport.scale, spec.transport.covariance
    # The weekdays and the chances of being late are lists for all items.
    by_item = [value for key, value in spec.inventory or () if key not in ("delivery_days", "late")]
    if spec.constants and spec.decision.names:  # a list may then have either length
        return
    values = *sized, spec.trading and spec.trading.cost, *by_item, *spec.constants.values()
    width = next((len(value) for value in values if isinstance(value, list)), 1)
    unconstrained = {"decision": type(spec.decision)(names=spec.decision.names), "dimension": width}
    Assimilator(**spec.model_copy(update=unconstrained).build())
