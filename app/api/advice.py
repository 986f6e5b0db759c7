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
from app.errors import WrongValueError
from app.runtime.replays import ReplayJob, replay_state
from app.runtime.specs import widest
from app.runtime.stream import Stream
from app.tables.json_text import parse_json
from app.tables.options import split_names
from onda_core.errors import SampleError
from onda_core.spec.parse import parse_spec

router = APIRouter(tags=["advice"])
named = APIRouter(tags=["advice"])

_Entry = Annotated[int, Query(ge=0, le=2**31, description="The decision's entry to follow, from 0")]
_SHOWN = 4


@router.post(
    "/advice",
    response_model=schemas.Advice,
    openapi_extra={"parameters": schemas.query(schemas.AdviceOptions)}
    | schemas.body(csv=({"type": "string"}, "rolls,cakes\n120,14\n95,9\n")),
)
async def advise(request: Request) -> Response:
    """What `onda init` says of the file in the body. Nothing is stored."""
    registry = registry_of(request)
    given = schemas.AdviceOptions.model_validate(dict(request.query_params))
    width = widest(parse_spec(DEMAND), registry.context.settings.max_dimension)
    options = read_options(request, given, registry.lifetime, width)
    layout = None
    if given.layout is not None:
        keys = parse_json(given.layout.encode(), 4, 2 * width)
        parsed = parse_spec(DEMAND | {"layout": keys}).layout
        layout = parsed.model_dump(exclude_unset=True) if parsed else None

    def look(body: bytes, reserve: Reserve) -> dict[str, Any]:
        from app.advice.proposal import Proposal  # polars would slow the server's start
        from app.advice.survey import first_lines, survey, survey_by

        reading = options._replace(reserve=reserve)
        lines = first_lines(body, reading, _SHOWN)
        try:
            if layout is None:
                found = survey(body, reading, given.content)
            else:
                features = split_names(given.features) or []
                found = survey_by(body, reading, given.content, layout, features)
        except SampleError as error:  # the lines let a user say what the columns are
            raise WrongValueError(str(error), file=lines) from None
        proposal = Proposal(found)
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
            "file": lines,
            "last_dates": found.table.labels(slice(-_SHOWN, None)),
        }

    return json_response(
        await bodies_of(request).parse_and_use(
            request, look, as_it_is, registry.lifetime, lambda _: False
        )
    )


@named.post("/replay", status_code=202, response_model=schemas.ReplayState)
async def start_replay(request: Request) -> Response:
    """Walk forward through the stored samples, in the background. It changes nothing."""
    stream = await stream_with_samples(request)
    if stream.replay is None or stream.replay.has_ended:
        stream.replay = ReplayJob(registry_of(request).context, stream.record, stream.extent)
    return await _state(request, stream, 0, 202)


@named.get("/replay", response_model=schemas.ReplayState)
async def get_replay(request: Request, entry: _Entry = 0) -> Response:
    """The last replay under the present spec."""
    return await _state(request, await stream_of(request), entry, 200)


async def _state(request: Request, stream: Stream, entry: int, status: int) -> Response:
    context = registry_of(request).context
    return json_response(await replay_state(context, stream.record, stream.replay, entry), status)
