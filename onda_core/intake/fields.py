"""What a user may send beside the samples. The library, the routes and the client go by this."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices
from onda_core.intake.batch import Batch, Fields
from onda_core.intake.features import plain_features, read_features
from onda_core.intake.forecasts import read_forecasts
from onda_core.intake.sold_out import SOLD_OUT, read_sold_out
from onda_core.intake.times import NO_TIME, iso, read_times
from onda_core.intake.zone import Zone
from onda_core.names import Names

ROW = {"anyOf": [{"type": "array", "items": {"type": "number"}}, {"type": "object"}]}


class Field(NamedTuple):
    name: str
    """The field's keyword in ``add``, and its key beside "samples"."""
    singular: str
    """The field's key beside "sample"."""
    entry: dict[str, Any]
    """The JSON schema of what one sample has."""
    read: Callable[[Any, int, int, Names, Indices | None], Fields]
    """From a user's values to checked arrays, given the rows' count, width, columns and times."""
    plain: Callable[[Batch], Any]
    """Back to JSON values; something false if the batch lacks the field."""
    arrays: tuple[str, ...] = ()
    """Those with a value for each item that an export names as ``array:item``."""
    is_exported: bool = True
    """Whether an export has it without being asked."""


def plain_times(batch: Batch) -> list[str | None] | None:
    if batch.times is None:
        return None
    offsets = batch.fields.get("offsets", np.full(batch.size, NO_TIME))
    pairs = zip(batch.times.tolist(), offsets.tolist(), strict=True)
    return [None if time == NO_TIME else iso(time, offset) for time, offset in pairs]


FIELDS = (
    Field(
        "forecasts",
        "forecast",
        ROW,
        lambda *given: {f"forecasts.{k}": v for k, v in read_forecasts(*given).items()},
        lambda batch: {k: v.tolist() for k, v in batch.group("forecasts").items()},
        arrays=("forecasts.mean", "forecasts.scale"),
        is_exported=False,
    ),
    Field(
        SOLD_OUT,
        SOLD_OUT,
        {"type": "array", "items": {"type": "boolean"}},
        lambda *given: {SOLD_OUT: read_sold_out(*given)},
        lambda batch: SOLD_OUT in batch.fields and batch.fields[SOLD_OUT].tolist(),
        arrays=(SOLD_OUT,),
    ),
    Field(
        "features",
        "features",
        {"type": "object"},
        read_features,
        lambda batch: plain_features(batch.fields),
    ),
)
TIMES = Field(
    "times",
    "time",
    {"anyOf": [{"type": "string"}, {"type": "number"}]},
    lambda values, count, *_: read_times(values, count),
    plain_times,
)
"""Apart, because it goes by the stream's zone, and the others are matched by it."""


def with_user_fields(
    batch: Batch, given: Mapping[str, Any], names: Names, zone: Zone | None = None
) -> Batch:
    if (values := given.get(TIMES.name)) is not None:
        batch = batch.with_fields(read_times(values, batch.size, zone))
    for field in FIELDS:
        if (values := given.get(field.name)) is not None:
            times = _times_to_match(values, batch, zone)
            batch = batch.with_fields(
                field.read(values, batch.size, batch.rows.shape[1], names, times)
            )
    return batch


def plain_fields(batch: Batch) -> dict[str, Any]:
    """As the keys beside "samples"."""
    return {field.name: values for field in (TIMES, *FIELDS) if (values := field.plain(batch))}


def _times_to_match(values: Any, batch: Batch, zone: Zone | None) -> Indices | None:
    """The rows' times; by the local clock, if the frame beside them names no zone."""
    frame = next(iter(values.values()), None) if isinstance(values, Mapping) else values
    if zone and batch.times is not None and not getattr(getattr(frame, "index", None), "tz", None):
        return batch.times + zone.offsets(batch.times)
    return batch.times
