"""A buyer's routes: the orders, the item list, and the plan behind a decision."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from app.api import schemas
from app.api.common import (
    answer_write,
    check_wait,
    condition_of,
    idempotency_key,
    json_body,
    json_or_table,
    json_response,
    known_width,
    registry_of,
    stream_of,
    stream_with_samples,
    tagged,
)
from app.errors import ChangedError, ConflictError, WrongValueError
from app.runtime import orders
from app.runtime.engine import Engine
from app.runtime.stream import Stream
from app.runtime.tags import Condition
from app.tables.options import ReadOptions
from onda_core.forecast.calendar import SAMPLES_FOR_A_CALENDAR
from onda_core.intake.fields import ROW
from onda_core.names import names_missing

router = APIRouter(tags=["orders"])

_DUE = {"type": ["string", "integer"], "description": "A time, or the samples that pass first"}
_LINE = {
    "type": "object",
    "required": ["item", "quantity"],
    "properties": {"item": {"type": "string"}, "quantity": {"type": "number"}, "due": _DUE},
}
_ORDER = {
    "type": "object",
    "properties": {"order": ROW, "due": _DUE, "lines": {"type": "array", "items": _LINE}},
}
_CHANGE = {"type": "object", "properties": {"quantity": {"type": "number"}, "due": _DUE}}
_ITEMS = {"type": "object", "properties": {"items": {"type": "array", "items": {"type": "object"}}}}
_TEXT = {"type": "string"}


@router.get("/orders", response_model=schemas.Orders)
async def get_orders(request: Request) -> Response:
    """The open lines, and those that were lately taken to arrive and can still be amended."""
    stream = await _shop_of(request)
    await stream.refresh()
    tag = stream.tag
    return tagged(json_response(await stream.worker.ask(Engine.orders)), tag)


@router.post(
    "/orders",
    responses={200: {"model": schemas.Placed}, 202: {"model": schemas.Placed}},
    openapi_extra={"parameters": [schemas.IDEMPOTENCY_KEY, schemas.IF_MATCH]}
    | schemas.body(
        json=(_ORDER, {"order": [6, 12], "due": 2}),
        csv=(_TEXT, "item,quantity,due\nrye,6,2025-03-04\n"),
        required=False,
    ),
)
async def post_orders(request: Request, wait: schemas.Wait = None) -> Response:
    """Record an order: by default the current decision, due at each item's next delivery. Or a
    list of open orders, as `lines` or as a table, whose lines are each recorded only once."""
    stream, key = await _shop_of(request), idempotency_key(request)
    check_wait(request, wait or 0)
    columns, layout = stream.record.columns, stream.spec.layout
    latest = await stream.writer.latest_rows(SAMPLES_FOR_A_CALENDAR, await stream.refresh())

    def read(data: bytes, options: ReadOptions) -> tuple[Any, list[str]]:
        from app.tables.orders import read_order_list  # polars would slow the server's start

        if not columns:
            raise ConflictError(names_missing("a list of orders"))
        lines, notes = read_order_list(data, options, columns, layout, latest)
        return {"lines": lines}, notes

    body, notes = await json_or_table(request, stream, read, if_empty={})
    if not (isinstance(body, dict) and (body.keys() <= {"order", "due"} or [*body] == ["lines"])):
        raise WrongValueError('the body may have "order" and "due"; or else "lines"')
    registry_of(request).accept_writes()
    placed = await orders.place(stream, body, key, condition_of(request))
    answer = {"items": placed.lines, "notes": notes + placed.notes}
    return await answer_write(stream, placed.written, answer, wait)


@router.patch(
    "/orders/{id}",
    responses=schemas.NOTED,
    openapi_extra={"parameters": [schemas.IF_MATCH]} | schemas.body(json=(_CHANGE, {"due": 1})),
)
async def patch_order(
    request: Request, line_id: Annotated[str, Path(alias="id")], wait: schemas.Wait = None
) -> Response:
    """Change a line's `quantity` or its `due`, as for a short or a late delivery. 0 cancels it."""
    stream, body = await _shop_of(request), await json_body(request)
    check_wait(request, wait or 0)
    if not (isinstance(body, dict) and body.keys() <= {"quantity", "due"}):
        raise WrongValueError('the body must have a "quantity", a "due", or both')
    registry_of(request).accept_writes()
    written = await orders.amend(stream, line_id, body, condition_of(request))
    return await answer_write(stream, written, {}, wait)


@router.put(
    "/items",
    responses=schemas.NOTED,
    openapi_extra={"parameters": [schemas.IF_MATCH]}
    | schemas.body(
        json=(_ITEMS, {"items": [{"item": "rye", "pack": 6}]}), csv=(_TEXT, "item,pack\nrye,6\n")
    ),
)
async def put_items(request: Request, wait: schemas.Wait = None) -> Response:
    """An item list. Its columns go into the spec's per-item keys, and an empty cell changes
    none."""
    stream, registry = await _shop_of(request), registry_of(request)
    check_wait(request, wait or 0)
    record, as_read = stream.record, Condition(stream.tag)
    condition_of(request).check_spec(record)
    if not record.columns:
        raise ConflictError(names_missing("an item list"))

    def read(data: bytes | list[Any], options: ReadOptions) -> tuple[Any, list[str]]:
        from app.tables.items import as_table, read_item_list, with_items

        table, names = data if isinstance(data, bytes) else as_table(data), record.columns or ()
        terms, notes = read_item_list(table, options, names, record.spec)
        return partial(with_items, record.spec, names, terms), notes

    body, notes = await json_or_table(request, stream, read)
    if not callable(body):
        lines = body.get("items") if isinstance(body, dict) else body
        as_written = ReadOptions(decimal=".", header=True)
        body, notes = await registry.context.threads.run(read, lines, as_written)
    spec = await registry.context.threads.run(body)
    registry.accept_writes()
    try:
        notes += await registry.put(record.name, spec, condition=as_read) or []
    except ChangedError:
        condition_of(request).check_spec(None if stream.board.closed else stream.record)
        raise ConflictError("the stream's spec changed during this request; try again") from None
    answer = {"notes": notes, "n_received": stream.n_received}
    is_settled = (
        wait is None or not stream.n_received or await stream.settled(stream.n_received, wait)
    )
    answer |= {} if wait is None else {"result": stream.document}
    return tagged(json_response(answer, 200 if is_settled else 202), stream.tag)


@router.get("/plan", response_model=schemas.Plan)
async def get_plan(
    request: Request,
    item: Annotated[str | None, Query(description="Add this item's projected stock")] = None,
) -> Response:
    """The figures behind the current decision."""
    await _shop_of(request)
    stream = await stream_with_samples(request)
    tag = stream.tag
    return tagged(json_response(await stream.worker.ask(Engine.plan, item)), tag)


async def _shop_of(request: Request) -> Stream:
    stream = await stream_of(request)
    if stream.spec.inventory is None:
        raise ConflictError("this needs an [inventory] table in the spec")
    known_width(stream)
    return stream
