"""Which rows of a file the log has already, when an export has grown and is sent again."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices, Mask, chunks
from onda_core.errors import SampleError
from onda_core.intake.batch import NO_ROWS, Batch, is_blank, join
from onda_core.intake.fields import plain_times
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME
from onda_core.log.alignment import offset_of
from onda_core.log.edits import Edits

_NOT_VALUES = ("times", "offsets", "numbers")
_SHOWN = 5
_MOST_EDITS = 20
"""An export without times is looked for as the log stood after each of so many latest edits."""
_BACK = "send a withdrawn one alone to bring it back"
_NO_OVERLAP = "no overlap with the stored rows that lack times was found, so these count as new"


class Merge(NamedTuple):
    new: Batch
    changed: Batch = NO_ROWS
    """With the ``numbers`` of the rows whose places they take."""
    was: Batch = NO_ROWS
    repeated: int = 0
    notes: tuple[str, ...] = ()
    last_place: int = -1
    """In the log, of the rows that the file has."""

    def describe(self) -> dict[str, Any]:
        """The counts, and the first cell that differs in each of the last few changed rows."""
        changes = []
        for k in range(max(0, self.changed.size - _SHOWN), self.changed.size):
            was, now = self.was.rows[k], self.changed.rows[k]
            column, times = int((was != now).argmax()), plain_times(self.changed.select([k]))
            place = {"row": int(self.was.fields["numbers"][k]) + 1, "time": times and times[0]}
            cell = {"column": column, "was": was[column], "now": now[column]}
            changes.append(place | cell | {"cells": int((was != now).sum())})
        ends = self.new.select([0, -1]) if self.new.size else NO_ROWS
        counts = {"new": self.new.size, "repeated": self.repeated, "changed": self.changed.size}
        return counts | {"changes": changes, "new_times": plain_times(ends)}


def times_of(batch: Batch) -> Indices:
    return np.full(batch.size, NO_TIME) if batch.times is None else batch.times


def merge(batch: Batch, stored: Batch, edits: Edits, is_whole: bool) -> Merge:
    """``stored`` has the log's rows that may be versions of these, withdrawn or not, with their
    ``numbers``. It ``is_whole`` if none of those without times is left out."""
    if not stored.size:
        return Merge(batch)
    numbers = stored.fields["numbers"]
    places = np.array(list(map(edits.place_of, numbers.tolist())))
    owners, notes = _best_owners(batch, stored, places, edits, is_whole)
    owner_of = np.array([owners.get(place, -1) for place in places.tolist()])
    counts, counterparts = ~edits.is_withdrawn(numbers), np.full(batch.size, -1)
    for chosen in (~counts, counts):  # the last is kept, and one that counts goes before that
        found = np.flatnonzero(chosen & (owner_of >= 0))
        counterparts[owner_of[found]] = found

    known = counterparts >= 0
    as_mended, mended = _with_mends(batch, stored, owner_of, edits)
    was, now = stored.select(counterparts[known]), as_mended.select(known)
    differs = ~_are_equal(was, now)
    differs |= not (
        counts[counterparts[known]].any() or (~known).any()
    )  # withdrawn, and sent alone
    if kept := int(((mended[known] | ~counts[counterparts[known]]) & ~differs).sum()):
        notes.append(f"{kept} of the repeated rows were mended or withdrawn, and stay so; {_BACK}")
    was, now = was.select(differs), now.select(differs)
    _refuse_a_shifted_row(was, now, stored, edits)
    changed = Batch(now.rows, {**was.fields, **now.fields})  # with what the file does not say
    last = max(owners, default=-1)
    return Merge(batch.select(~known), changed, was, int((~differs).sum()), tuple(notes), last)


def _refuse_a_shifted_row(was: Batch, now: Batch, stored: Batch, edits: Edits) -> None:
    """Refuse to bring back a withdrawn row with the values of another, where no time says so."""
    is_suspect = edits.is_withdrawn(was.fields["numbers"]) & (times_of(now) == NO_TIME)
    is_suspect &= (was.rows != now.rows).any(axis=1)
    for k in np.flatnonzero(is_suspect)[:_SHOWN].tolist():
        if (stored.rows == now.rows[k]).all(axis=1).sum() == 1:
            raise SampleError(
                f"these rows would put another stored row in the place of the withdrawn row "
                f"{was.fields['numbers'][k] + 1}; give them times, or export the stream again"
            )


def _best_owners(
    batch: Batch, stored: Batch, places: Indices, edits: Edits, is_whole: bool
) -> tuple[dict[int, int], list[str]]:
    """Match the batch with the view of the log that explains the most of its rows.

    The user's own file has every row as it was first sent. An export of the stream lacks the rows
    that had been withdrawn by then, so the rows after those lie elsewhere in it.
    """
    best: tuple[dict[int, int], list[str]] = {}, []
    most_explained, refusal = -1, None
    for view in _views(stored, places, edits):
        try:
            owners, notes = _owners(batch, view, is_whole)
        except SampleError as error:
            refusal = refusal or error
            continue
        owner_of = np.array([owners.get(place, -1) for place in places.tolist()])
        owned = np.flatnonzero(owner_of >= 0)
        is_equal = (stored.rows[owned] == batch.rows[owner_of[owned]]).all(axis=1)
        explained = len(np.unique(owner_of[owned[is_equal]]))
        if explained > most_explained:
            best, most_explained = (owners, notes), explained
        if explained == batch.size:
            break
    if refusal and most_explained <= 0:
        raise refusal
    return best


def _views(stored: Batch, places: Indices, edits: Edits) -> Iterator[Batch]:
    """Yield the rows as first sent; then as an export has them now, and had before each edit.

    Each view has one row for each place in the log, with that place as its number.
    """
    numbers = stored.fields["numbers"]
    is_first = places == numbers
    yield stored.select(is_first)

    rewrites = list(edits.rewrites.values())
    for count in range(len(rewrites), 0, -1)[:_MOST_EDITS]:
        then = Edits()
        then.extend(rewrites[:count])
        counted = (is_first | np.isin(numbers, then.substitutes)) & ~then.is_withdrawn(numbers)
        exported = np.flatnonzero(counted)[places[counted].argsort()]
        yield stored.select(exported).with_fields({"numbers": places[exported]})


def _owners(batch: Batch, firsts: Batch, is_whole: bool) -> tuple[dict[int, int], list[str]]:
    """For each place in the log, the batch's row that is a version of it. Rows with different times
    never are; where either side has none, they go by their order."""
    times, owners = times_of(batch), _by_time(batch, firsts)
    rest = np.setdiff1d(np.arange(batch.size), list(owners.values()))
    loose = firsts if (times == NO_TIME).all() else firsts.select(times_of(firsts) == NO_TIME)
    if not (len(rest) and loose.size):
        return owners, []
    if (offset := offset_of(batch.rows[rest], loose.rows, is_whole)) is None:
        return owners, [_NO_OVERLAP] * (len(rest) > 1)
    places = loose.fields["numbers"][offset:].tolist()
    return owners | dict(zip(places, rest.tolist(), strict=False)), []


def _by_time(batch: Batch, firsts: Batch) -> dict[int, int]:
    rows, places, owners = defaultdict(list), defaultdict(list), dict[int, int]()
    for k, time in enumerate(times_of(batch).tolist()):
        rows[time].append(k)
    for place, time in zip(
        firsts.fields["numbers"].tolist(), times_of(firsts).tolist(), strict=True
    ):
        places[time].append(place)
    rows.pop(NO_TIME, None)
    earliest = min(rows) if len(rows) > 1 else None
    for time, own in rows.items():
        if len(own) == 1 and time != earliest:  # it may have been withdrawn, and sent again
            owners |= dict.fromkeys(places[time], own[0])
        else:  # in their order; but a file may begin in the middle of a day
            stored = places[time][-len(own) :] if time == earliest else places[time]
            owners.update(zip(stored, own, strict=False))
    return owners


def _with_mends(batch: Batch, stored: Batch, owner_of: Indices, edits: Edits) -> tuple[Batch, Mask]:
    """Where the file still has a value that the user corrected, the correction stands."""
    batch, mended = batch.select(np.arange(batch.size)), np.zeros(batch.size, bool)
    positions = {number: k for k, number in enumerate(stored.fields["numbers"].tolist())}
    pairs = [(stored.rows, batch.rows)]
    if SOLD_OUT in stored.fields and SOLD_OUT in batch.fields:
        pairs.append((stored.fields[SOLD_OUT], batch.fields[SOLD_OUT]))
    for old, new in edits.mends:
        if old in positions and new in positions and (k := owner_of[positions[old]]) >= 0:
            for known, given in pairs:
                before, after = known[positions[old]], known[positions[new]]
                is_stale = (before != after) & (given[k] == before)
                given[k, is_stale], mended[k] = after[is_stale], mended[k] or is_stale.any()
    return batch, mended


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
