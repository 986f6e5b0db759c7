"""The record of a stream's changes of columns, which its statements follow.

A statement, such as a stock count, has a value for each column that the stream had when it was
made. It is stored with that revision of the spec, and is never rewritten. To read it later, it is
taken through each change that came after that revision.

A change lists *places*: for each new column, its place among the old ones, or ``JOINED``.
"""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

JOINED = -1
"""The place of a column that is new, even if it borrows another's past samples."""


class EraPlaces(TypedDict):
    """Where the columns lie among those of the rows that were stored before ``stop``."""

    stop: int
    places: list[int]


class Unrecorded(TypedDict):
    """What the stored rows tell of changes that version 0.1 made, which kept no record of them."""

    eras: list[EraPlaces]
    borrowing: list[int]
    """The columns whose past comes from ``samples.past``."""


class ColumnChange(TypedDict):
    """One replacement of the spec that changed the columns or the entries of the decision."""

    revision: int
    """The first revision after the change."""
    names_before: list[str] | None
    columns: list[int] | None
    """The columns' places. None if the new spec leaves its columns to the first samples."""
    entries: list[int] | None
    """The places of the decision's entries. None if they have no names to go by."""
    unrecorded: NotRequired[Unrecorded]
    """Kept with the first change, for statements that have no revision."""


def places_by_name(before: Sequence[str], after: Sequence[str]) -> list[int]:
    """Return each new name's place among the old names, or ``JOINED``."""
    places = {name.casefold(): i for i, name in enumerate(before)}
    return [places.get(name.casefold(), JOINED) for name in after]


def is_renaming(places: Sequence[int], count_before: int) -> bool:
    """Tell whether new names only take old ones' places, with all else as it was."""
    stays_in_place = all(place in (i, JOINED) for i, place in enumerate(places))
    return len(places) == count_before and stays_in_place


def places_of_unrecorded(
    before: Sequence[str], after: Sequence[str], rows: int, known: Unrecorded
) -> list[int]:
    """Return the places for a statement that version 0.1 stored after so many ``rows``.

    The era of the rows that came next says where each column was then. Where the columns changed
    with no row in between, several eras may be the right one, and the first that agrees with the
    remaining names counts.
    """
    by_name, borrowers = places_by_name(before, after), set(known["borrowing"])
    candidates = []
    for era in known["eras"]:
        if era["stop"] >= rows:
            candidates.append(era["places"])
        if era["stop"] > rows:
            break
    else:
        candidates += [list(range(len(after)))] if len(after) == len(before) else []
    if len(candidates) > 1 and by_name == list(range(len(before))):
        return by_name

    for places in candidates:
        # A column that has joined since may bear a name that another had then.
        named = [
            JOINED if i in borrowers and at != places[i] else at for i, at in enumerate(by_name)
        ]
        agrees = all(own in (JOINED, place) for own, place in zip(named, places, strict=True))
        if agrees and max(places) < len(before):
            return _with_renamed(named, places, borrowers)
    return by_name


def _with_renamed(by_name: list[int], places: list[int], borrowers: set[int]) -> list[int]:
    """Give each column with a new name the old column that it continues, if it continues one."""
    found, taken = list(by_name), set(by_name)
    for i, place in enumerate(places):
        if found[i] == JOINED and place not in taken and i not in borrowers:
            found[i] = place
            taken.add(place)
    return found
