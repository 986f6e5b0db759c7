"""Placing and amending a stream's orders, each exactly once.

The engine checks a request against the stock and turns it into a statement. That is stored only if
nobody has changed the stock meanwhile; otherwise the engine is asked again. An order's reference
comes from its Idempotency-Key and stands in the log, so a repeat is known on any node at any time.
"""

import uuid
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import orjson

from app.errors import ChangedError, ConflictError, UnavailableError, WrongValueError
from app.runtime.engine import Engine
from app.runtime.stream import Stream, digest
from app.runtime.tags import Condition, tag_of
from app.runtime.writer import Written
from app.store.base import Receipt
from onda_core.intake.batch import NO_ROWS
from onda_core.log.edits import Edit, Edits
from onda_core.log.statements import AMEND, PLACE

_MAX_TRIES = 10


class Placed(NamedTuple):
    written: Written
    lines: list[dict[str, Any]]
    notes: list[str]


async def place(
    stream: Stream, request: dict[str, Any], key: str | None, condition: Condition
) -> Placed:
    """Record the order that is asked for: its ``lines``, or else its ``order`` and ``due``."""
    reference = (uuid.uuid4().hex if key is None else digest(key.encode()))[:12]
    asked = digest(orjson.dumps(request, option=orjson.OPT_SORT_KEYS))
    notes: list[str] = []

    async def statement(edits: Edits) -> Edit | None:
        if reference in edits.orders:
            if edits.orders[reference] != asked:
                raise WrongValueError("this Idempotency-Key was already used for another order")
            return None
        condition.check_stock(stream.record, edits)
        lines, notes[:] = await stream.worker.ask(Engine.lines_to_place, request)
        return PLACE.made({"id": reference, "request": asked, "lines": lines})

    written = await _state(stream, statement)
    return Placed(written, await stream.worker.ask(Engine.lines_of, reference), notes)


async def amend(
    stream: Stream, line_id: str, change: dict[str, Any], condition: Condition
) -> Written:
    """Give a line the ``quantity`` or the ``due`` of this change."""

    async def statement(edits: Edits) -> Edit:
        condition.check_stock(stream.record, edits)
        quantity, due = change.get("quantity"), change.get("due")
        return AMEND.made(await stream.worker.ask(Engine.amending, line_id, quantity, due))

    return await _state(stream, statement)


async def _state(stream: Stream, statement: Callable[[Edits], Awaitable[Edit | None]]) -> Written:
    """Store what ``statement`` makes of the log as it is, if it makes anything."""
    for _ in range(_MAX_TRIES):
        record, extent = stream.record, await stream.refresh()
        edit = await statement(await stream.writer.edits(extent))
        if edit is None:
            return Written(Receipt(0, extent.rows), NO_ROWS, extent.edits, [])
        if stream.record is not record:
            raise ConflictError("the stream's spec changed during this request; try again")
        try:
            return await stream.state(edit, Condition(tag_of(record, extent.edits)))
        except ChangedError:
            continue
    raise UnavailableError("other requests kept changing this stream's stock first")
