"""What a stream publishes."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api import schemas
from app.api.common import (
    check_wait,
    json_body,
    json_response,
    page_rows,
    registry_of,
    stream_of,
    stream_with_samples,
    tagged,
)
from app.errors import WrongValueError
from app.runtime.board import document
from app.runtime.engine import Engine
from app.store.base import READ_BYTES, scan_history
from onda_core.intake.fields import ROW

router = APIRouter(tags=["certificates"])

_Position = Annotated[int, Query(ge=0, le=2**62)]
_DECISION = {
    "type": "object",
    "required": ["decision"],
    "properties": {"decision": ROW},
}


@router.get("/certificate", response_model=schemas.CertificateDocument)
async def get_certificate(
    request: Request, min_n: _Position = 0, wait: Annotated[schemas.Seconds, Query()] = 0
) -> Response:
    """The current document. With `wait`, first wait for a settled one with n ≥ `min_n`."""
    stream = await stream_of(request)
    check_wait(request, wait)
    if wait:
        await stream.settled(min_n, wait)
    return tagged(json_response(stream.document), stream.tag)


@router.get("/history", response_model=schemas.History)
async def get_history(
    request: Request,
    after: _Position = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    entry: Annotated[
        _Position | None, Query(description="Cut the lists to this entry, from 0")
    ] = None,
) -> Response:
    """Past documents with seq above `after`, oldest first. Older ones are thinned."""
    record, store = (await stream_of(request)).record, registry_of(request).context.store

    async def items() -> AsyncIterator[bytes]:
        """In pieces: all of a wide stream's documents would take gigabytes."""
        text, comma = bytearray(b'{"items":['), b""
        async for past in scan_history(store, record, after, limit):
            text += comma + orjson.dumps(
                past.document if entry is None else _cut_to(entry, past.document)
            )
            comma = b","
            if len(text) > READ_BYTES // 4:
                yield bytes(text)
                text.clear()
        yield bytes(text) + b"]}"

    pieces = items()
    first = await anext(pieces)  # so that a store that fails gives its status

    async def all_pieces() -> AsyncIterator[bytes]:
        yield first
        async for piece in pieces:
            yield piece

    return StreamingResponse(all_pieces(), media_type="application/json")


@router.get("/worst-case", response_model=schemas.WorstCasePage)
async def get_worst_case(
    request: Request,
    offset: _Position = 0,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 10_000,
    origins: Annotated[bool, Query(description="Also give where each atom came from")] = False,
) -> Response:
    """A distribution inside the ball that is worst for the current decision."""
    stream = await stream_with_samples(request)
    stop = offset + page_rows(stream, limit)
    n, total, page = await stream.worker.ask(Engine.worst_case, offset, stop)
    place = {"offset": offset, "next_offset": stop if stop < total else None}
    arrays = {"atoms": page.atoms, "weights": page.weights}
    return json_response(
        {"n": n, "total": total} | place | arrays | ({"origins": page.origins} if origins else {})
    )


@router.post(
    "/evaluate",
    response_model=schemas.CertificateDocument,
    openapi_extra=schemas.body(json=(_DECISION, {"decision": [0.5, 0.5]})),
)
async def evaluate(request: Request) -> Response:
    """The certificate of a decision of your own. It changes nothing."""
    await stream_of(request)
    body = await json_body(request)
    if not isinstance(body, dict) or body.keys() != {"decision"}:
        raise WrongValueError('the body must be {"decision": [...]}')
    stream = await stream_with_samples(request)
    result = await stream.worker.ask(Engine.evaluate, body["decision"])
    return json_response(
        document(stream.record.name, stream.board.seq, stream.n_received, result.to_dict())
    )


def _cut_to(entry: int, whole: dict[str, Any]) -> dict[str, Any]:
    """Keep only one entry of each decision, so that the history of a wide stream stays small."""

    def cut(table: dict[str, Any], *keys: str) -> dict[str, Any]:
        return table | {key: table[key][entry : entry + 1] for key in keys if table.get(key)}

    forecast = whole.get("forecast") and cut(whole["forecast"], "mean", "scale")
    if stock := whole.get("inventory"):
        keys = ["on_hand", *["serves"] * isinstance(stock["serves"], list)]
        stock = cut(stock, *keys) | {
            "arriving": [row[entry : entry + 1] for row in stock["arriving"]]
        }
    return cut(whole, "decision", "columns", "trade") | {"forecast": forecast, "inventory": stock}
