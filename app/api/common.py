"""What the routes share."""

from collections.abc import Callable
from typing import Any

import orjson
from fastapi import Request, Response
from starlette.requests import HTTPConnection

from app.api.bodies import BodyReader, Reserve
from app.api.schemas import ReaderOptions
from app.errors import ConflictError, WrongValueError
from app.runtime.lifetime import Lifetime
from app.runtime.registry import Registry
from app.runtime.stream import Stream
from app.runtime.tags import Condition
from app.runtime.writer import Written
from app.tables.json_text import parse_json
from app.tables.options import ReadOptions, split_names

Read = tuple[Any, list[str]]
"""A body as JSON values, and notes on how it was read."""
_PAGE_CELLS = 1_000_000


def registry_of(connection: HTTPConnection) -> Registry:
    return connection.app.state.registry


def bodies_of(request: Request) -> BodyReader:
    return request.app.state.bodies


async def stream_of(connection: HTTPConnection) -> Stream:
    return await registry_of(connection).get(connection.path_params.get("name", "default"))


async def stream_with_samples(request: Request) -> Stream:
    stream, registry = await stream_of(request), registry_of(request)
    registry.accept_writes()
    await stream.refresh()
    if not stream.n_received:
        raise ConflictError("the stream has no samples yet")
    return stream


async def json_body(request: Request) -> Any:
    """Whatever its Content-Type says: ``curl -d`` labels JSON as a form."""
    registry = registry_of(request)
    depth, rows = registry.context.settings.max_json_depth, registry.context.settings.max_queue

    def parse(body: bytes, _: Reserve) -> Any:
        return parse_json(body, depth, rows)

    return await bodies_of(request).parse_and_use(
        request, parse, as_it_is, registry.lifetime, lambda _: True
    )


async def json_or_table(
    request: Request,
    stream: Stream,
    read: Callable[[bytes, ReadOptions], Read],
    if_empty: Any = None,
) -> Read:
    """Parse a body that is JSON, or else give it to ``read``, which takes a table."""
    options = read_options(request, ReaderOptions.model_validate({}), stream.lifetime, 2**16)

    def is_json(body: bytes) -> bool:
        return body[:100].lstrip()[:1] in b"{[" or "json" in options.content_type

    def parse(body: bytes, reserve: Reserve) -> Read:
        if if_empty is not None and not body:
            return if_empty, []
        if is_json(body):
            return parse_json(body, options.max_depth, options.max_rows), []
        return read(body, options._replace(reserve=reserve))

    return await bodies_of(request).parse_and_use(
        request, parse, as_it_is, stream.lifetime, is_json
    )


def known_width(stream: Stream) -> int:
    """Return the width of the stream's samples, or refuse the request if that is not known yet."""
    if stream.record.width is None or stream.awaited_key:
        raise ConflictError(
            "the stream does not know its columns yet; send samples first, or give its spec columns"
        )
    return stream.record.width


def idempotency_key(request: Request) -> str | None:
    key = request.headers.get("idempotency-key")
    if key is not None and not 0 < len(key) <= 255:
        raise WrongValueError("Idempotency-Key must have 1 to 255 characters")
    return key


def condition_of(request: Request) -> Condition:
    return Condition(request.headers.get("if-match"))


def tagged(response: Response, tag: str) -> Response:
    """Add a stream's ETag. Samples change an answer without changing that, so none may be
    cached."""
    response.headers.update({"ETag": tag, "Cache-Control": "no-store"})
    return response


async def as_it_is(parsed: Any) -> Any:
    return parsed


def read_options(
    request: Request, given: ReaderOptions, lifetime: Lifetime, max_width: int
) -> ReadOptions:
    settings = registry_of(request).context.settings
    return ReadOptions(
        select=split_names(given.columns),
        prices=given.prices,
        skip_missing=given.skip_missing,
        decimal=given.decimal,
        header=given.header,
        long=split_names(given.long),
        transpose=given.transpose,
        missing=given.missing,
        fill=given.fill,
        sheet=given.sheet,
        content_type=request.headers.get("content-type", ""),
        max_depth=settings.max_json_depth,
        max_rows=settings.max_queue,
        max_width=max_width,
        checkpoint=lifetime.check,
    )


def check_wait(request: Request, seconds: float) -> None:
    if seconds > (limit := registry_of(request).context.settings.max_wait):
        raise WrongValueError(f"wait may be at most {limit:g} seconds")


def json_response(content: Any, status: int = 200) -> Response:
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, media_type="application/json")


async def answer_write(
    stream: Stream,
    written: Written,
    answer: dict[str, Any],
    wait: float | None,
    unawaited: int = 200,
) -> Response:
    """With ``wait``, add the certificate that covers the write; 202 if that is not there yet."""
    answer["n_received"] = n = written.receipt.n_received
    if wait is None:
        return json_response(answer, unawaited)
    settled = not n or await stream.settled(n, wait)
    return json_response(answer | {"result": stream.document}, 200 if settled else 202)


def page_rows(stream: Stream, wanted: int) -> int:
    """As many of the wanted rows as one answer may hold."""
    return min(wanted, max(1, _PAGE_CELLS // (stream.record.width or 1)))
