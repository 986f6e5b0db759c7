"""Before and beside a stream: a spec for a file, and a replay of the samples."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.advice.content import DEMAND
from app.api import schemas
from app.api.bodies import Reserve
from app.api.common import (
    as_it_is,
    bodies_of,
    json_response,
    read_options,
    registry_of,
    stream_of,
    stream_with_samples,
)
from app.runtime.replays import ReplayJob
from app.runtime.specs import widest
from app.runtime.stream import Stream
from onda_core.spec.parse import parse_spec

router = APIRouter(tags=["advice"])
named = APIRouter(tags=["advice"])

_Entry = Annotated[int, Query(ge=0, le=2**31, description="The decision's entry to follow, from 0")]
_SHOWN = 4
_NO_REPLAY = {"status": "none", "progress": 0, "n_received": 0, "retracted": 0}


@router.post(
    "/advice",
    response_model=schemas.Advice,
    openapi_extra={"parameters": schemas.query(schemas.AdviceOptions)}
    | schemas.body(csv=({"type": "string"}, "rolls,cakes\n120,14\n95,9\n")),
)
async def advise(request: Request) -> Response:
    """What `onda init` says of the file in the body. Nothing is stored."""
    registry, given = (
        registry_of(request),
        schemas.AdviceOptions.model_validate(dict(request.query_params)),
    )
    width = widest(parse_spec(DEMAND), registry.context.settings.max_dimension)
    options = read_options(request, given, registry.lifetime, width)

    def look(body: bytes, reserve: Reserve) -> dict[str, Any]:
        from app.advice.proposal import Proposal  # polars would slow the server's start
        from app.advice.survey import survey

        proposal = Proposal(found := survey(body, options._replace(reserve=reserve), given.content))
        return {
            "content": found.content,
            "summary": proposal.summary,
            "notes": proposal.notes,
            "spec": proposal.spec,
            "options": found.query,
            "questions": found.questions,
            "columns": found.table.columns,
            "first_rows": found.table.rows[:_SHOWN].tolist(),
            "first_dates": found.table.labels(slice(_SHOWN)),
            "last_rows": found.table.rows[-_SHOWN:].tolist(),
            "last_dates": found.table.labels(slice(-_SHOWN, None)),
        }

    return json_response(
        await bodies_of(request).parse(request, look, as_it_is, registry.lifetime, lambda _: False)
    )


@named.post("/replay", status_code=202, response_model=schemas.ReplayState)
async def start_replay(request: Request) -> Response:
    """Walk forward through the stored samples, in the background. It changes nothing."""
    stream = await stream_with_samples(request)
    if stream.replay is None or stream.replay.has_ended:
        stream.replay = ReplayJob(registry_of(request).context, stream.record, stream.extent)
    return _state(stream, 0, 202)


@named.get("/replay", response_model=schemas.ReplayState)
async def get_replay(request: Request, entry: _Entry = 0) -> Response:
    """The last replay that this node ran under the present spec."""
    return _state(await stream_of(request), entry, 200)


def _state(stream: Stream, entry: int, status: int) -> Response:
    if stream.replay is None:
        return json_response(_NO_REPLAY | {"message": None, "result": None}, status)
    return json_response(stream.replay.state(entry), status)
