"""Seeing the latest samples, and correcting one."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from app.api import schemas
from app.api.common import (
    answer_write,
    check_wait,
    json_body,
    json_response,
    page_rows,
    registry_of,
    stream_of,
    stream_with_samples,
)
from app.errors import WrongValueError
from app.runtime.engine import Engine
from app.runtime.recent import Recent
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.values import to_matrix
from onda_core.names import Names, Places

router = APIRouter(tags=["samples"])

_CELL = {
    "type": "object",
    "required": ["row", "column"],
    "properties": {
        "row": {"type": "integer", "minimum": 1, "description": "From 1, as received"},
        "column": {"type": ["string", "integer"], "description": "A name, or a place from 0"},
        "value": {"type": "number"},
        SOLD_OUT: {"type": "boolean"},
    },
}


@router.get("/samples/recent", response_model=schemas.RecentSamples)
async def recent_samples(
    request: Request, last: Annotated[int, Query(ge=1, le=10_000)] = 60
) -> Response:
    """The newest samples that count, oldest first, with their wild and sold-out cells."""
    stream, context = await stream_of(request), registry_of(request).context
    recent = Recent(context.store, stream.record, stream.spec)
    count, extent = page_rows(stream, last), await stream.refresh()
    await recent.load(count, extent)
    if stream.spec.samples.sales and recent.has_stock:
        recent.emptied = await stream.worker.ask(Engine.emptied, count, extent.rows)
    return json_response(await context.threads.run(recent.describe))


@router.patch(
    "/samples",
    responses=schemas.NOTED,
    openapi_extra=schemas.body(json=(_CELL, {"row": 1, "column": 0, "value": 0.01})),
)
async def mend_sample(request: Request, wait: schemas.Wait = None) -> Response:
    """Correct one cell. A copy of its row, with the next number, takes that row's place."""
    await stream_of(request)
    check_wait(request, wait or 0)
    body, stream = await json_body(request), await stream_with_samples(request)
    is_whole = isinstance(body, dict) and {"row", "column"} < body.keys() <= set(
        _CELL["properties"]
    )
    if not (is_whole and type(body["row"]) is int and body["row"] > 0):
        raise WrongValueError(
            'the body must have a "row" from 1, a "column", and its "value" or "sold_out"'
        )
    column = _place(body["column"], stream.record.columns, stream.record.width or 0)
    if not isinstance(body.get(SOLD_OUT, False), bool):
        raise WrongValueError("sold_out must be true or false")

    def change(row: Batch) -> Batch:
        values = row.rows[0].tolist()
        values[column] = body.get("value", values[column])
        row = row._replace(rows=to_matrix([values], len(values), stream.record.columns))
        if not (body.get(SOLD_OUT) or (SOLD_OUT in body and SOLD_OUT in row.fields)):
            return row
        flags = np.zeros(row.rows.shape, bool) | row.fields.get(SOLD_OUT, False)
        flags[0, column] = body[SOLD_OUT]
        return row.with_fields({SOLD_OUT: flags})

    return await answer_write(stream, await stream.mend(body["row"] - 1, change), {}, wait)


def _place(column: Any, names: Names, width: int) -> int:
    if isinstance(column, str):
        return Places("column", names).of(column)
    if type(column) is not int or not 0 <= column < width:
        raise WrongValueError(f"column must be a name, or a place from 0 to {width - 1}")
    return column
