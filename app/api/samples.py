"""Samples in and out."""

import asyncio
import re
from collections.abc import AsyncIterator
from functools import lru_cache
from importlib import import_module
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.datastructures import QueryParams

from app.api import schemas
from app.api.bodies import Reserve
from app.api.common import (
    answer_write,
    bodies_of,
    check_wait,
    condition_of,
    idempotency_key,
    read_options,
    registry_of,
    stream_of,
)
from app.errors import ConflictError, WrongValueError
from app.runtime.registry import Registry
from app.runtime.stream import Stream
from app.runtime.tags import ALWAYS
from app.runtime.view import View
from app.runtime.writer import Written
from app.store.base import StreamRecord
from app.tables.plain import plain_rows, price_notes
from onda_core.arrays import Matrix, chunks
from onda_core.intake.batch import NO_ROWS
from onda_core.intake.fields import FIELDS, ROW, TIMES
from onda_core.intake.times import to_time
from onda_core.layout.sheet import Sheet
from onda_core.log.statements import STOCK, foreseen
from onda_core.names import names_missing

router = APIRouter(tags=["samples"])

_ENTRIES = [("sample", "samples", ROW), *((f.singular, f.name, f.entry) for f in (TIMES, *FIELDS))]
_BATCH = {
    "type": "object",
    "properties": {one: entry for one, _, entry in _ENTRIES}
    | {many: {"type": "array", "items": entry} for _, many, entry in _ENTRIES}
    | {"stock": schemas.STOCK},
}
_TEXT = {"type": "string"}


@router.post(
    "/samples",
    status_code=202,
    responses={200: {"model": schemas.Accepted}, 202: {"model": schemas.Accepted}},
    openapi_extra={"parameters": [*schemas.query(schemas.SampleOptions), schemas.IDEMPOTENCY_KEY]}
    | schemas.body(
        json=(_BATCH, {"samples": [[0.02, 0.01], [-0.01, 0.015]]}),
        csv=(_TEXT, "0.02,0.01\n-0.01,0.015\n"),
    ),
)
async def post_samples(request: Request) -> Response:
    """Store all the rows durably, or none. With `wait`, also return their certificate.

    The body may be JSON, CSV, NDJSON, xlsx, Parquet or Arrow; its content decides which.
    """
    registry, stream = registry_of(request), await stream_of(request)
    options, is_as_sent = _options_in(request.scope["query_string"])
    if options.wait:
        check_wait(request, options.wait)
    key = idempotency_key(request)
    record = stream.record

    def read(body: bytes, reserve: Reserve) -> Sheet:
        most = registry.context.settings.max_queue
        rows = plain_rows(body, record.width, most) if is_as_sent and record.width else None
        if rows is not None:
            return Sheet(rows, notes=price_notes(rows, record.spec))
        from app.tables.read import read_table  # polars would slow the server's start

        reading = read_options(request, options, stream.lifetime, stream.max_width)
        known = {"width": record.width, "names": record.columns, "spec": record.spec}
        return read_table(body, reading._replace(**known, reserve=reserve))  # type: ignore[arg-type]

    async def store(table: Sheet) -> tuple[Written, list[str]]:
        registry.accept_writes()
        with table.placing_refusals():
            stock = _stock_beside(table, stream)
            if not options.dry_run or stream.n_received:
                await _settle_columns(registry, stream, record, table)
            stated = foreseen(table.coming)
            stated += [] if stock is None else [STOCK.made(stock)]
            condition = ALWAYS if stock is None else condition_of(request)
            if options.merge:
                stores = not options.dry_run
                written = await stream.merge(table.batch, key, stated, stores, condition)
            else:
                written = await stream.append(table.batch, key, stated, condition)
        return written._replace(batch=NO_ROWS), table.notes + written.notes

    def is_json(body: bytes) -> bool:
        return body.startswith(b'{"sample') and not options.long

    written, notes = await bodies_of(request).parse_and_use(
        request, read, store, stream.lifetime, is_json
    )
    answer = {"accepted": written.receipt.accepted} | ({"notes": notes} if notes else {})
    answer |= written.compared or {}
    return await answer_write(
        stream, written, answer, options.wait, 200 if options.dry_run else 202
    )


@lru_cache(16)
def _options_in(query: bytes) -> tuple[schemas.SampleOptions, bool]:
    """And whether they leave the rows as they are. The route declares no parameters, because
    ``SampleShortcut`` calls it directly."""
    options = schemas.SampleOptions.model_validate(dict(QueryParams(query)))
    if options.dry_run and not options.merge:
        raise WrongValueError("dry_run needs merge=true")
    return options, options.model_fields_set <= {"wait"}


def _stock_beside(table: Sheet, stream: Stream) -> Matrix | None:
    """Return the stock that came with the samples, if any did.

    It is checked first, so that a refusal does not leave a new stream's columns behind.
    """
    if table.stock is None:
        return None
    names = stream.record.columns or (None if stream.n_received else table.columns)
    return stream.spec.read_stock(table.stock, table.rows.shape[1], names)


async def _settle_columns(
    registry: Registry, stream: Stream, record: StreamRecord, table: Sheet
) -> None:
    """``record`` is what the table was read under."""
    if stream.awaited_key and not table.columns:
        raise WrongValueError(names_missing(stream.awaited_key))
    if record.width is None or (table.columns and not record.columns and not stream.n_received):
        await registry.learn_shape(stream, table.rows, table.columns)
    elif (stream.record.width, stream.record.columns) != (record.width, record.columns):
        raise ConflictError("the stream's columns changed during this request; try again")
    elif table.columns and not record.columns and record.width > 1:
        unnamed = "this stream's columns have no names"
        if table.keyed or (stream.spec.layout and stream.spec.layout.item):
            raise WrongValueError(f"{unnamed}; send rows as lists, or give its spec columns")
        table.notes.append(f"skipped the header and read by position, since {unnamed}")


@router.delete("/samples", response_model=schemas.Retracted)
async def withdraw_samples(
    request: Request,
    rows: Annotated[
        str | None, Query(pattern=r"^[0-9]{1,18}(-[0-9]{1,18})?$", description="A or A-B, from 1")
    ] = None,
    time: Annotated[str | None, Query(description="In ISO 8601")] = None,
    wait: schemas.Wait = None,
) -> Response:
    """Withdraw samples. The log keeps them, and the stream goes on as if they had never come."""
    stream = await stream_of(request)
    check_wait(request, wait or 0)
    if (rows is None) == (time is None):
        raise WrongValueError("name the samples with either rows=A-B or time=T")
    span = moment = None
    if rows is not None:
        first, _, last = rows.partition("-")
        span = range(int(first) - 1, int(last or first))
        if span.start < 0 or span.start >= span.stop:
            raise WrongValueError("rows count from 1, and A-B needs A to be at most B")
    # An unescaped + reaches us as a space.
    elif (
        moment := to_time(re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", time or ""), stream.spec.zone)
    ) is None:
        raise WrongValueError("time: write it like 2025-03-04 or 2025-03-04T18:00:00Z")
    registry_of(request).accept_writes()
    written = await stream.withdraw(span, moment)
    return await answer_write(stream, written, {"retracted": written.withdrawn}, wait)


@router.get("/samples", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def export_samples(
    request: Request,
    last: Annotated[int | None, Query(ge=1, description="Only this many of the newest")] = None,
    times: Annotated[bool, Query(description="With a time column first")] = False,
    forecasts: Annotated[bool, Query(description="With the forecasts that were given")] = False,
) -> Response:
    """Every sample that has not been withdrawn, as CSV, to full precision."""
    threads = registry_of(request).context.threads
    await threads.run(import_module, "app.tables.export")  # loading polars would stall the loop
    from app.tables.export import csv_lines, exported_fields, field_names, header_line

    stream, store = await stream_of(request), registry_of(request).context.store
    extent = await stream.refresh()
    record, view = stream.record, View(store, stream.record)
    await view.catch_up(extent)
    names = record.columns or [f"column_{i + 1}" for i in range(record.width or 0)]
    is_orderly = not times or (await stream.writer.timeline(extent)).is_orderly
    is_orderly, zone = is_orderly and stream.spec.layout is None, stream.spec.zone

    count = min(last or extent.rows, extent.rows)

    async def lines() -> AsyncIterator[bytes]:
        fields: dict[str, bool] = {}
        async for batch in view.last(count, extent.rows):  # the header must name them all
            for name, by_item in exported_fields(batch, forecasts).items():
                fields[name] = by_item or fields.get(name, False)
        header = names + field_names(fields, names)
        if names:
            yield await threads.run(header_line, header, times, is_orderly and not fields)
        async for batch in view.last(count, extent.rows):
            for part in chunks(batch.size, (6 + 30 * bool(fields)) * len(header) + 60 * times):
                yield csv_lines(batch.select(part), times, zone, fields)
                await asyncio.sleep(0)

    return StreamingResponse(() if request.scope.get("head") else lines(), media_type="text/csv")
