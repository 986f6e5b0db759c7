"""What a user may send beside the samples. The library, the routes and the client go by this."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices
from onda_core.intake.batch import Batch, Fields, is_blank
from onda_core.intake.forecasts import read_forecasts
from onda_core.intake.times import NO_TIME, iso, read_times
from onda_core.intake.zone import Zone

Names = Sequence[str] | None


class Field(NamedTuple):
    name: str
    """Its keyword in ``add``, and its key beside "samples"."""
    singular: str
    """Its key beside "sample"."""
    entry: dict[str, Any]
    """The JSON schema of what one sample has."""
    read: Callable[[Any, Batch, Names, Zone | None], Fields]
    """From a user's values for these rows, with these columns and this clock, to checked arrays."""
    plain: Callable[[Batch], Any]
    """Back to JSON values; None if the batch lacks the field."""
    is_exported: bool = True
    """Whether an export has it without being asked."""


def _read_times(values: Any, batch: Batch, names: Names, zone: Zone | None) -> Fields:
    return read_times(values, batch.size, zone)


def plain_times(batch: Batch) -> list[str | None] | None:
    if batch.times is None:
        return None
    offsets = batch.fields.get("offsets", np.full(batch.size, NO_TIME))
    pairs = zip(batch.times.tolist(), offsets.tolist(), strict=True)
    return [None if time == NO_TIME else iso(time, offset) for time, offset in pairs]


def times_to_match(values: Any, batch: Batch, zone: Zone | None) -> Indices | None:
    """The rows' times; by the local clock, if the frame beside them names no zone."""
    if zone and batch.times is not None and not getattr(getattr(values, "index", None), "tz", None):
        return batch.times + zone.offsets(batch.times)
    return batch.times


def _group(name: str, singular: str, read: Callable[..., Fields], **more: Any) -> Field:
    """A field of several arrays, which are kept as ``name.part``."""

    def read_parts(values: Any, batch: Batch, names: Names, zone: Zone | None) -> Fields:
        parts = read(values, *batch.rows.shape, names, times_to_match(values, batch, zone))
        return {f"{name}.{part}": array for part, array in parts.items()}

    def plain(batch: Batch) -> Any:
        parts = batch.group(name).items()
        return {k: np.where(is_blank(v), None, v).tolist() for k, v in parts} or None  # type: ignore[call-overload]

    return Field(name, singular, ROW, read_parts, plain, **more)


ROW = {"anyOf": [{"type": "array", "items": {"type": "number"}}, {"type": "object"}]}
_TIME = {"anyOf": [{"type": "string"}, {"type": "number"}]}
FIELDS = (
    Field("times", "time", _TIME, _read_times, plain_times, is_exported=False),
    _group("forecasts", "forecast", read_forecasts, is_exported=False),
)
"""Times come first, because the others may be matched by them."""


def with_user_fields(
    batch: Batch, given: Mapping[str, Any], names: Names, zone: Zone | None = None
) -> Batch:
    for field in FIELDS:
        if (values := given.get(field.name)) is not None:
            batch = batch.with_fields(field.read(values, batch, names, zone))
    return batch


def plain_fields(batch: Batch) -> dict[str, Any]:
    """As the keys beside "samples"."""
    return {field.name: values for field in FIELDS if (values := field.plain(batch)) is not None}
