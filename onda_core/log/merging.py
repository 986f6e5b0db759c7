"""Which rows of a file the log has already, when an export has grown and is sent again."""

from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices, Mask, chunks
from onda_core.intake.batch import Batch, is_blank, join
from onda_core.intake.fields import plain_times
from onda_core.intake.times import NO_TIME
from onda_core.log.edits import Edits

_NOT_VALUES = ("times", "offsets", "numbers")
_SHOWN = 5
_MOSTLY = 0.8
_SHORTEST_OVERLAP = 3
"""Without times, fewer equal rows may be chance."""


class Match(NamedTuple):
    """For each row of the file."""

    counterpart: Indices
    """The stored row that it is a version of; or -1."""
    is_known: Mask
    """Whether the log has that very version."""
    is_current: Mask
    """And whether it still counts. If not, the user has withdrawn or mended it since."""

    @property
    def counts(self) -> dict[str, int]:
        new, repeated = int((self.counterpart < 0).sum()), int(self.is_known.sum())
        return {"new": new, "repeated": repeated, "changed": len(self.is_known) - new - repeated}

    @property
    def notes(self) -> list[str]:
        count = int((self.is_known & ~self.is_current).sum())
        return [f"{count} of the repeated rows were withdrawn or mended, and stay so"] * bool(count)


def goes_by_time(batch: Batch) -> bool:
    times = batch.times
    return times is not None and NO_TIME not in times and len(np.unique(times)) == len(times)


def match(batch: Batch, stored: Batch, edits: Edits) -> Match:
    """``stored`` has the log's rows that may concern the batch, withdrawn or not, with their
    ``numbers``: those with its times, or else the latest."""
    count = batch.size
    found = Match(np.full(count, -1), np.zeros(count, bool), np.zeros(count, bool))
    if stored.numbers is None or not stored.size:
        return found
    is_timed = goes_by_time(batch) and stored.times is not None and NO_TIME not in stored.times
    owners = _by_time(batch, stored) if is_timed else _by_place(batch, stored, edits)
    stored, owners = stored.select(owners >= 0), owners[owners >= 0]
    numbers = stored.fields["numbers"]
    counts = ~edits.is_withdrawn(numbers)
    is_equal = _are_equal(stored, batch.select(owners))
    for chosen in (~counts, counts):  # the last one is kept, and one that counts comes before that
        found.counterpart[owners[chosen]] = numbers[chosen]
    found.is_known[owners[is_equal]] = True
    found.is_current[owners[is_equal & counts]] = True
    return found


def with_times_of(batch: Batch, stored: Batch) -> Batch:
    times = np.full(stored.size, NO_TIME) if stored.times is None else stored.times
    return stored.select(np.isin(times, batch.fields["times"]))


def describe_changes(batch: Batch, stored: Batch, found: Match) -> list[dict[str, Any]]:
    """The first cell that differs in each of the last few changed rows."""
    changes = []
    for k in np.flatnonzero((found.counterpart >= 0) & ~found.is_known)[-_SHOWN:].tolist():
        was, now = stored.rows[stored.numbers == found.counterpart[k]][0], batch.rows[k]
        column, times = int((was != now).argmax()), plain_times(batch.select([k])) or [None]
        place = {"row": int(found.counterpart[k]) + 1, "time": times[0], "column": column}
        changes.append(place | {"was": float(was[column]), "now": float(now[column])})
    return changes


def _by_time(batch: Batch, stored: Batch) -> Indices:
    """For each stored row, the batch's row that it is a version of; or -1."""
    places = {time: k for k, time in enumerate(batch.fields["times"].tolist())}
    return np.array([places.get(time, -1) for time in stored.fields["times"].tolist()])


def _by_place(batch: Batch, stored: Batch, edits: Edits) -> Indices:
    numbers = stored.fields["numbers"]
    places = np.array(list(map(edits.place_of, numbers.tolist())))
    originals = np.flatnonzero(places == numbers)
    overlap = _overlap(stored.select(originals), batch)
    owners = dict(zip(numbers[originals[::-1]].tolist(), range(overlap - 1, -1, -1), strict=False))
    return np.array([owners.get(place, -1) for place in places.tolist()])


def _overlap(stored: Batch, batch: Batch) -> int:
    """How many of the batch's first rows are the log's last: exactly, or mostly if that is all."""
    old, new, most = stored.rows, batch.rows, min(stored.size, batch.size)
    is_whole = stored.size and stored.fields["numbers"][0] == 0 and stored.size <= batch.size
    if is_whole and (old == new[:most]).all(axis=1).mean() >= _MOSTLY:
        return most
    sizes = np.flatnonzero((new[:most] == old[-1:]).all(axis=1)) + 1 if most else np.zeros(0, int)
    for size in sizes[::-1][:100].tolist():
        if size >= _SHORTEST_OVERLAP and (old[-size:] == new[:size]).all(axis=1).mean() >= _MOSTLY:
            return size
    return 0


def _are_equal(old: Batch, new: Batch) -> Mask:
    """Row by row, in the values and in whatever else the new rows say."""
    equal = np.ones(new.size, bool)
    for part in chunks(*new.rows.shape):
        both = join([old.select(part), new.select(part)])
        arrays = [both.rows, *(both.fields[k] for k in new.fields if k not in _NOT_VALUES)]
        for first, second in (np.split(values, 2) for values in arrays):
            same = (first == second) | (is_blank(first) & is_blank(second))
            equal[part] &= same.reshape(len(same), -1).all(axis=1)
    return equal
