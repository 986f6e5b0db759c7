"""A library user's samples, checked and put in order before they change anything."""

from collections.abc import Mapping, Sequence
from typing import Any

from onda_core.errors import DecisionError, SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.labels import in_order, take_apart
from onda_core.intake.times import to_times
from onda_core.intake.values import to_matrix


def read_samples(
    samples: Any, times: Any, width: int | None, names: Sequence[str] | None, strict: bool
) -> tuple[Batch, list[str] | None]:
    """The batch in the order of ``names``, and the names that its own labels give."""
    data = take_apart(samples, width, names)
    rows = to_matrix(in_order(data, names, strict), width, names)
    times = data.times if times is None else times
    return Batch(rows, None if times is None else to_times(times, len(rows))), data.names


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
