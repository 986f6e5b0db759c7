"""Flags that say where demand was at least the cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Flags, Indices
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.labels import in_order, take_apart
from onda_core.intake.parse import places_by_time
from onda_core.intake.times import NO_TIME, read_times

SOLD_OUT = "sold_out"


def read_sold_out(
    given: Any, count: int, width: int, names: Sequence[str] | None, times: Indices | None
) -> NDArray[np.bool_]:
    """Shaped like the samples, and matched by label and by time where both have those."""
    try:
        if isinstance(given, list) and any(row is None for row in given):  # lines without any
            is_by_name = names and any(isinstance(row, dict) for row in given)
            none = dict.fromkeys(names or (), False) if is_by_name else [False] * width
            given = [none if row is None else row for row in given]
        data = take_apart(given, width, names)
        flags = np.asarray(in_order(data, names, bool(names)))
        if flags.dtype.kind not in "biufO" or not np.isin(flags, (0, 1)).all():
            raise SampleError("each must be true or false")
        if flags.ndim < 2 and flags.size == count * width and 1 in (count, width):
            flags = flags.reshape(count, width)
        if times is not None and data.times is not None and NO_TIME not in times:
            flags = flags[places_by_time(times, read_times(data.times, len(flags))["times"])]
    except ValueError as error:
        raise SampleError(f"{SOLD_OUT}: {error!s:.300}") from None
    if flags.shape != (count, width):
        raise SampleError(
            f"{SOLD_OUT} has the shape {flags.shape}, and the samples {(count, width)}"
        )
    return flags.astype(bool)


def sold_out_in(batch: Batch) -> Flags:
    """Return the batch's flags as an array that a kernel can take."""
    flags = batch.fields.get(SOLD_OUT)
    return np.zeros(batch.rows.shape, bool) if flags is None else np.array(flags, order="C")
