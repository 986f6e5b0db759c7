"""A place's clock, from the IANA database in the package ``tzdata``.

``zoneinfo`` alone would prefer the system's own copy, which may differ from node to node.
"""

from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np

from onda_core.arrays import Indices
from onda_core.intake.times import DAY, NO_TIME, iso

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_RANGE = -700_000 * DAY, 2_900_000 * DAY


@cache
def zone_names() -> frozenset[str]:
    """Return the names of all zones that ``tzdata`` has."""
    return frozenset(files("tzdata").joinpath("zones").read_text(encoding="ascii").split())


@cache
def _rules_of(name: str) -> ZoneInfo:
    if name not in zone_names():  # such as "localtime", which only the system can know
        return ZoneInfo(name)
    with files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file, key=name)


class Zone:
    """A time zone, by its IANA name."""

    def __init__(self, name: str) -> None:
        self.name, self._info = name, _rules_of(name)

    def __reduce__(self) -> tuple[type["Zone"], tuple[str]]:
        """Pickle the name alone, since rules that were read from a file cannot be pickled."""
        return Zone, (self.name,)

    def offset(self, instant: int) -> int:
        moment = _EPOCH + min(max(instant, _RANGE[0]), _RANGE[1]) * _MICROSECOND
        return (moment.astimezone(self._info).utcoffset() or timedelta()) // _MICROSECOND

    def offsets(self, instants: Indices) -> Indices:
        """Looked up once for a day, unless the clocks change on it."""
        days, day_of = np.unique(instants // DAY, return_inverse=True)
        ends = np.array([[self.offset((day + k) * DAY) for k in (0, 1)] for day in days.tolist()])
        offsets = ends[day_of, 0] if len(days) else instants.copy()
        for k in np.flatnonzero((ends[:, 0] != ends[:, 1])[day_of]) if len(days) else ():
            offsets[k] = self.offset(int(instants[k]))
        return offsets

    def instants(self, local: Indices) -> tuple[Indices, Indices]:
        """By the offset before any change near it, and by the one after.

        In a repeated hour the first is the earlier; in one that is skipped, the later.
        """
        before, after = self.offsets(local - DAY), self.offsets(local + DAY)
        near = np.flatnonzero(before != after)
        was, becomes = before[near], after[near]
        fits_before, fits_after = (self.offsets(local[near] - o) == o for o in (was, becomes))
        before[near] = np.where(fits_after & ~fits_before, becomes, was)
        after[near] = np.where(fits_before & ~fits_after, was, becomes)
        return local - before, local - after

    def first_instants(self, local: Indices) -> Indices:
        return np.where(local == NO_TIME, NO_TIME, self.instants(np.maximum(local, _RANGE[0]))[0])


def published(instant: int, zone: Zone | None) -> str:
    return iso(instant, zone.offset(instant)) if zone else iso(instant)
