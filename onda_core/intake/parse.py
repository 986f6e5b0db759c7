"""A library user's samples, checked and put in order before they change anything."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from onda_core.arrays import Indices, Matrix
from onda_core.errors import DecisionError, SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.labels import in_order, take_apart
from onda_core.intake.times import NO_TIME, iso, read_times
from onda_core.intake.values import to_matrix
from onda_core.intake.zone import Zone


def read_samples(
    samples: Any,
    times: Any,
    width: int | None,
    names: Sequence[str] | None,
    strict: bool,
    zone: Zone | None = None,
) -> tuple[Batch, list[str] | None]:
    """The batch in the order of ``names``, and the names that its own labels give."""
    data = take_apart(samples, width, names)
    rows = to_matrix(in_order(data, names, strict), width, names)
    times = data.times if times is None else times
    return Batch(rows, {} if times is None else read_times(times, len(rows), zone)), data.names


def read_by_time(
    values: Any, width: int | None, names: Sequence[str] | None, times: Indices | None
) -> Matrix:
    """Rows that are shaped like samples; in the order of ``times``, if they have times too."""
    given, _ = read_samples(values, None, width, names, bool(names))
    if times is None or given.times is None or NO_TIME in times:
        return given.rows
    return given.rows[places_by_time(times, given.times)]


def places_by_time(wanted: Indices, known: Indices) -> Indices:
    places = {time: k for k, time in enumerate(known.tolist())}
    if missing := [time for time in wanted.tolist() if time not in places]:
        raise SampleError(f"there is none for {iso(missing[0])}")
    return np.array([places[time] for time in wanted.tolist()])


def read_decision(decision: Any, names: Sequence[str] | None) -> Any:
    """A decision's entries, in the order of ``names`` if it has labels too."""
    try:
        data = take_apart(decision, None, names)
        if data.labels is None:
            return data.values
        if isinstance(decision, Mapping) and not names:
            raise SampleError("its entries have no names, so give it as a list")
        (entries,) = in_order(data, names, strict=isinstance(decision, Mapping))
    except ValueError as error:
        raise DecisionError(f"the decision cannot be matched: {error}") from None
    if len(entries) < len(data.labels):
        raise DecisionError(f"the decision has entries other than {', '.join(names or ()):.300}")
    return entries
