"""What a user tells a stream besides its samples."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.api import schemas
from app.api.common import (
    Read,
    answer_write,
    check_wait,
    condition_of,
    json_body,
    json_or_table,
    json_response,
    known_width,
    registry_of,
    stream_of,
)
from app.errors import ConflictError, WrongValueError
from app.runtime.engine import Engine
from app.runtime.stream import Stream
from app.runtime.tags import ALWAYS
from app.tables.options import ReadOptions
from onda_core.forecast.calendar import SAMPLES_FOR_A_CALENDAR
from onda_core.intake.fields import ROW
from onda_core.intake.forecasts import NOT_GIVEN, read_next_forecast
from onda_core.inventory.statement import NO_INVENTORY
from onda_core.log.statements import EXPECT, FORESEE, HOLD, STOCK, Statement
from onda_core.names import names_missing

router = APIRouter(tags=["samples"])

_DryRun = Annotated[
    bool, Query(description="Answer with the body as it is read, and store nothing")
]
_SPEC_CHANGED = "the stream's spec changed during this request; try again"
_FORECAST = {
    "type": "object",
    "properties": {"mean": ROW, "scale": ROW, "features": {"type": "object"}},
}
_POSITION = {"type": "object", "required": ["position"], "properties": {"position": ROW}}


@router.put(
    "/forecast",
    responses=schemas.NOTED,
    openapi_extra=schemas.body(json=(_FORECAST, {"mean": [0.01, 0.0], "scale": [0.05, 0.02]})),
)
async def put_forecast(request: Request, wait: schemas.Wait = None) -> Response:
    """Under `forecast.kind = "given"`: your forecast for the next sample, or a row for each
    of the coming ones. Under `pooled`: the
    `features` of the coming samples, in order."""
    stream, body = await stream_of(request), await json_body(request)
    if isinstance(body, dict) and body.keys() == {"features"}:
        columns, width = stream.record.columns, known_width(stream)
        coming = stream.spec.forecast.read_coming(body["features"], width, columns)
        return await _store(request, stream, FORESEE, coming, columns, wait)
    if not isinstance(body, dict) or not {"mean"} <= body.keys() <= {"mean", "scale"}:
        raise WrongValueError(
            'the body must be {"mean": [...]}, and may have a "scale"; or {"features": {...}}'
        )
    record = stream.record
    if stream.spec.forecast.kind != "given":
        raise ConflictError(NOT_GIVEN)
    names = _names(stream, body["mean"])
    forecast = read_next_forecast(body["mean"], body.get("scale"), record.width, names)
    return await _store(request, stream, EXPECT, forecast, names, wait)


@router.put(
    "/position",
    responses=schemas.NOTED,
    openapi_extra=schemas.body(json=(_POSITION, {"position": [0.6, 0.4]})),
)
async def put_position(
    request: Request, wait: schemas.Wait = None, dry_run: _DryRun = False
) -> Response:
    """What you hold now: a list, or an object by name in which the rest is 0. Or a table."""

    def read(data: bytes, options: ReadOptions) -> Read:
        from app.tables.position import read_position_list  # polars would slow the server's start

        return {"position": read_position_list(data, options)}, []

    stream = await stream_of(request)
    body, _ = await json_or_table(request, stream, read)
    if not isinstance(body, dict) or body.keys() != {"position"}:
        raise WrongValueError('the body must be {"position": [...]}')
    if dry_run:
        return json_response(body | {"n_received": stream.n_received})
    record = stream.record
    known_width(stream)
    held = await stream.worker.ask(Engine.read_position, body["position"])
    if stream.record is not record:
        raise ConflictError(_SPEC_CHANGED)
    return await _store(request, stream, HOLD, held[None], record.columns, wait)


@router.put(
    "/stock",
    responses=schemas.NOTED,
    openapi_extra={"parameters": [schemas.IF_MATCH]}
    | schemas.body(json=(schemas.STOCK, {"on_hand": [4, 0], "arriving": [[6, 12]]})),
)
async def put_stock(
    request: Request, wait: schemas.Wait = None, dry_run: _DryRun = False
) -> Response:
    """Under `[inventory]`: what is on hand now, and a row for each coming sample with what arrives
    before it. Each is a list, or an object by name in which the rest is 0. Or a stock list."""
    stream = await stream_of(request)
    spec, columns = stream.spec, stream.record.columns
    latest = await stream.writer.latest_rows(SAMPLES_FOR_A_CALENDAR, await stream.refresh())

    def read(data: bytes, options: ReadOptions) -> Read:
        from app.tables.stock import read_stock_list

        if not (columns and spec.inventory):
            raise ConflictError(names_missing("a stock list") if spec.inventory else NO_INVENTORY)
        return read_stock_list(
            data, options, columns, spec.layout, spec.inventory, latest, spec.supplier
        )

    body, notes = await json_or_table(request, stream, read)
    if spec.inventory is None:
        raise ConflictError(NO_INVENTORY)
    if stream.spec is not spec:
        raise ConflictError(_SPEC_CHANGED)
    stock, answer = spec.read_stock(body, known_width(stream), columns), {"notes": notes}
    if dry_run:
        as_read = {"on_hand": stock[0], "arriving": stock[1:]}
        return json_response(answer | {"stock": as_read, "n_received": stream.n_received})
    return await _store(request, stream, STOCK, stock, columns, wait, answer if notes else {})


def _names(stream: Stream, entries: Any) -> list[str] | None:
    """A new stream learns its columns from the first table by name."""
    if isinstance(entries, dict) and not stream.record.columns:
        if stream.n_received:
            raise WrongValueError("this stream's columns have no names; send a list")
        return list(entries)
    return stream.record.columns


async def _store(
    request: Request,
    stream: Stream,
    statement: Statement,
    values: Any,
    names: list[str] | None,
    wait: float | None,
    answer: dict[str, Any] | None = None,
) -> Response:
    check_wait(request, wait or 0)
    registry = registry_of(request)
    registry.accept_writes()
    if stream.record.width is None or names != stream.record.columns:
        await registry.learn_shape(stream, values, names, are_samples=False)
    condition = condition_of(request) if statement is STOCK else ALWAYS
    written = await stream.state(statement.made(values), condition)
    return await answer_write(stream, written, answer or {}, wait)
