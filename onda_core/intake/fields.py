"""What a user may send beside the samples. The library, the routes and the client go by this."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from onda_core.intake.batch import Batch, Fields, is_blank
from onda_core.intake.forecasts import read_forecasts
from onda_core.intake.times import NO_TIME, iso, read_times

Names = Sequence[str] | None


class Field(NamedTuple):
    name: str
    """Its keyword in ``add``, and its key beside "samples"."""
    singular: str
    """Its key beside "sample"."""
    entry: dict[str, Any]
    """The JSON schema of what one sample has."""
    read: Callable[[Any, Batch, Names], Fields]
    """From a user's values for these rows, with these columns, to checked arrays."""
    plain: Callable[[Batch], Any]
    """Back to JSON values; None if the batch lacks the field."""
    is_exported: bool = True
    """Whether an export has it without being asked."""


def plain_times(batch: Batch) -> list[str | None] | None:
    if batch.times is None:
        return None
    offsets = batch.fields.get("offsets", np.full(batch.size, NO_TIME))
    pairs = zip(batch.times.tolist(), offsets.tolist(), strict=True)
    return [None if time == NO_TIME else iso(time, offset) for time, offset in pairs]


def _group(name: str, singular: str, read: Callable[..., Fields], **more: Any) -> Field:
    """A field of several arrays, which are kept as ``name.part``."""

    def read_parts(values: Any, batch: Batch, names: Names) -> Fields:
        parts = read(values, *batch.rows.shape, names, batch.times)
        return {f"{name}.{part}": array for part, array in parts.items()}

    def plain(batch: Batch) -> Any:
        parts = batch.group(name).items()
        return {k: np.where(is_blank(v), None, v).tolist() for k, v in parts} or None  # type: ignore[call-overload]

    return Field(name, singular, ROW, read_parts, plain, **more)


ROW = {"anyOf": [{"type": "array", "items": {"type": "number"}}, {"type": "object"}]}
_TIME = {"anyOf": [{"type": "string"}, {"type": "number"}]}
FIELDS = (
    Field(
        "times", "time", _TIME, lambda v, batch, _: read_times(v, batch.size), plain_times, False
    ),
    _group("forecasts", "forecast", read_forecasts, is_exported=False),
)
"""Times come first, because the others may be matched by them."""


def with_user_fields(batch: Batch, given: Mapping[str, Any], names: Names) -> Batch:
    for field in FIELDS:
        if (values := given.get(field.name)) is not None:
            batch = batch.with_fields(field.read(values, batch, names))
    return batch


def plain_fields(batch: Batch) -> dict[str, Any]:
    """As the keys beside "samples"."""
    return {field.name: values for field in FIELDS if (values := field.plain(batch)) is not None}
