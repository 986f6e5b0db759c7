"""Creating, inspecting and deleting streams."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app.api import schemas
from app.api.access import Access
from app.api.common import condition_of, json_body, json_response, registry_of, stream_of, tagged
from app.examples import NAMES, example_spec
from app.runtime.stream import Stream

router = APIRouter(tags=["streams"])
named = APIRouter(tags=["streams"])


@router.get("/streams", response_model=schemas.StreamList)
async def list_streams(request: Request) -> Response:
    streams = registry_of(request).streams
    items = [_summary(streams[name]) for name in sorted(streams)]
    return json_response({"items": items, "may_write": request.scope["access"] == Access.WRITE})


@router.get("/examples")
async def list_examples() -> dict[str, dict[str, Any]]:
    """The built-in specs, by name."""
    return {name: example_spec(name) for name in NAMES}


@named.get("", response_model=schemas.StreamDetail)
async def get_stream(request: Request) -> Response:
    stream = await stream_of(request)
    await stream.refresh()
    return tagged(json_response(_detail(stream)), stream.tag)


@named.put(
    "",
    response_model=schemas.StreamDetail,
    responses={201: {"model": schemas.StreamDetail}},
    openapi_extra={"parameters": [schemas.IF_MATCH]}
    | schemas.body(json=({"$ref": "#/components/schemas/Spec"}, example_spec("portfolio"))),
)
async def put_stream(request: Request) -> Response:
    """Create a stream (201), or replace its spec and keep its samples (200)."""
    registry, spec = registry_of(request), await json_body(request)
    registry.accept_writes()
    notes = await registry.put(request.path_params["name"], spec, condition=condition_of(request))
    stream = await stream_of(request)
    answer = _detail(stream) | ({"notes": notes} if notes else {})
    return tagged(json_response(answer, 201 if notes is None else 200), stream.tag)


@named.delete("", status_code=204)
async def delete_stream(request: Request) -> Response:
    """Delete a stream with all its samples."""
    registry = registry_of(request)
    registry.accept_writes()
    await registry.delete(request.path_params["name"])
    return Response(status_code=204)


def _summary(stream: Stream) -> dict[str, Any]:
    record, current = stream.record, stream.board.current.document
    return {
        "name": record.name,
        "cost": record.spec["cost"]["kind"],
        "samples_are": stream.spec.samples_are(record.columns),
        "status": current["status"],
        "n": current["n"],
        "n_received": stream.n_received,
        "dimension": record.width,
        "columns": record.columns,
        "subscribers": stream.subscribers,
        "solved_here": stream.worker.publishes,
        "alarm": current["audit"]["alarm"],
    }


def _detail(stream: Stream) -> dict[str, Any]:
    return _summary(stream) | {"spec": stream.record.spec, "etag": stream.tag}
