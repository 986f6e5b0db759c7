"""Samples in and out."""

import asyncio
import csv
import io
from collections.abc import AsyncIterator
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api import schemas
from app.api.common import bodies_of, check_wait, json_response, registry_of, stream_of
from app.errors import ConflictError, WrongValueError
from app.store.base import scan
from app.tables.doubts import note_doubts
from app.tables.read import read_table
from app.tables.table import ReadOptions, split_names
from onda_core.arrays import Matrix

router = APIRouter(tags=["samples"])

_NO_OPTIONS = schemas.SampleOptions.model_validate({})
_ROW = {"anyOf": [{"type": "array", "items": {"type": "number"}}, {"type": "object"}]}
_BATCH = {
    "type": "object",
    "properties": {"sample": _ROW, "samples": {"type": "array", "items": _ROW}},
}
_KEY = {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string", "maxLength": 255}}
_TEXT = {"type": "string"}


@router.post(
    "/samples",
    status_code=202,
    responses={200: {"model": schemas.Accepted}, 202: {"model": schemas.Accepted}},
    openapi_extra={"parameters": [*schemas.query(schemas.SampleOptions), _KEY]}
    | schemas.body(
        json=(_BATCH, {"samples": [[0.02, 0.01], [-0.01, 0.015]]}),
        csv=(_TEXT, "0.02,0.01\n-0.01,0.015\n"),
    ),
)
async def post_samples(request: Request) -> Response:
    """Store all the rows durably, or none. With `wait`, also return their certificate.

    The body may be JSON, CSV or NDJSON with one row per line; its content decides which.
    """
    registry, stream = registry_of(request), await stream_of(request)
    settings, options = registry.context.settings, _NO_OPTIONS
    # Not declared as parameters, because SampleShortcut calls this function directly.
    if request.scope["query_string"]:
        options = schemas.SampleOptions.model_validate(dict(request.query_params))
        check_wait(request, options.wait or 0)
    key = request.headers.get("idempotency-key")
    if key is not None and not 0 < len(key) <= 255:
        raise WrongValueError("Idempotency-Key must have 1 to 255 characters")
    record = stream.record
    reading = ReadOptions(
        width=record.width,
        names=record.columns,
        select=split_names(options.columns),
        prices=options.prices,
        skip_missing=options.skip_missing,
        decimal=options.decimal,
        header=options.header,
        content_type=request.headers.get("content-type", ""),
        max_depth=settings.max_json_depth,
        max_rows=settings.max_queue,
        max_width=settings.max_dimension,
        checkpoint=stream.lifetime.check,
    )
    table = await bodies_of(request).parse(
        request, lambda body: read_table(body, reading), stream.lifetime
    )
    registry.accept_writes()
    if record.width is None or (table.columns and not record.columns and not stream.n_received):
        await registry.learn_shape(stream, table.rows, table.columns)
    elif (stream.record.width, stream.record.columns) != (record.width, record.columns):
        raise ConflictError("the stream's columns changed during this request; try again")
    elif table.columns and not record.columns and record.width > 1:
        unnamed = "this stream's columns have no names"
        if table.keyed:
            raise WrongValueError(f"{unnamed}; send rows as lists, or give its spec columns")
        table.notes.append(f"skipped the header and read by position, since {unnamed}")
    note_doubts(table, record.spec)
    receipt = await stream.append(table.rows, key)

    answer: dict[str, object] = {"accepted": receipt.accepted, "n_received": receipt.n_received}
    if table.notes:
        answer["notes"] = table.notes
    if options.wait is None:
        return json_response(answer, 202)
    settled = await stream.board.wait_until_settled(receipt.n_received, options.wait)
    return json_response(answer | {"result": stream.document}, 200 if settled else 202)


@router.get("/samples", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def export_samples(
    request: Request,
    last: Annotated[int | None, Query(ge=1, description="Only this many of the newest")] = None,
) -> Response:
    """Every stored sample as CSV, to full precision."""
    stream, store = await stream_of(request), registry_of(request).context.store
    record = stream.record
    total = await store.count(record)

    async def lines() -> AsyncIterator[bytes]:
        if record.width:
            yield _header(record.columns or [f"column_{i + 1}" for i in range(record.width)])
        async for rows in scan(store, record, max(0, total - (last or total)), total):
            step = max(1, 20_000 // rows.shape[1])
            for start in range(0, len(rows), step):
                yield _csv(rows[start : start + step])
                await asyncio.sleep(0)

    return StreamingResponse(() if request.scope.get("head") else lines(), media_type="text/csv")


def _header(names: list[str]) -> bytes:
    """An apostrophe keeps a spreadsheet from running a name as a formula; our reader drops it."""
    text = io.StringIO()
    csv.writer(text).writerow(f"'{name}" if name[0] in "=+-@\t\r" else name for name in names)
    return text.getvalue().removesuffix("\r\n").encode() + b"\n"


def _csv(rows: Matrix) -> bytes:
    return (
        orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"],[", b"\n") + b"\n"
    )
