"""Public holidays, as features.

Their dates come from the package ``holidays``. Its calendars fill themselves year by year and are
not safe to share between threads, so each year is read once into a table that never changes.
"""

import re
import threading
from collections import Counter
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from onda_core.intake.batch import Fields
from onda_core.intake.times import DAY

_REFERENCE_YEARS = (*range(2024, 2036), *range(2023, 1989, -1))
"""Where a holiday's key is looked for. The first is also where regions are compared."""
_UNCERTAIN = re.compile(r" \(estimated\)|, estimated(?=\))")
"""How the package marks a lunar date that is still to be announced."""
_READING = threading.Lock()


class Place(NamedTuple):
    """A country, and perhaps one of its regions, as the package spells them."""

    country: str
    region: str | None = None

    @classmethod
    def of(cls, text: str) -> "Place":
        """Read a place such as DE or DE-BY, in any case, or raise ``ValueError``."""
        country, _, region = text.strip().upper().partition("-")
        regions = _regions_by_country().get(country)
        spelt = _spelling_of(country, region) if region and regions else None
        if regions is not None and (spelt or not region):
            return cls(country, spelt)
        hint = "write it like DE or DE-BY"
        if regions:
            hint = f"{country} has the regions {', '.join(regions):.300}"
        raise ValueError(f"forecast.holidays: {text!r:.40} is not known; {hint}")


def holiday_features(place: Place, local_time: int, step: int) -> Fields:
    """Tell whether the sample's period has a holiday, which one, and whether the next days have."""
    days, first = max(1, round(step / DAY)), local_time // DAY
    keys = [_key_on(place, first + k) for k in range(2 * days + 1)]
    key = next(filter(None, keys[:days]), "")
    return {
        "holiday": np.array(float(bool(key))),
        "holiday's name": np.array(key),
        "before a holiday": np.array(float(any(keys[days : 2 * days]))),
    }


@cache
def notes_on(place: Place) -> tuple[str, ...]:
    """Suggest a region, if the bare country lacks a holiday that most of its regions keep."""
    regions = () if place.region else _regions_by_country()[place.country]
    year = _REFERENCE_YEARS[0]
    calendars = [_holidays_in(place._replace(region=region), year) for region in regions]
    kept = Counter(day for calendar in calendars for day in calendar)
    for day, count in sorted(kept.items()):
        if 2 * count > len(regions) and day not in _holidays_in(place, year):
            name = next(calendar[day][0] for calendar in calendars if day in calendar)
            examples = ", ".join(f"{place.country}-{region}" for region in regions[:4])
            return (
                f"forecast.holidays = {place.country!r} has only the holidays of the whole "
                f"country, and so lacks {name}; name a region, such as {examples}",
            )
    return ()


@lru_cache(maxsize=2**16)
def _key_on(place: Place, day: int) -> str:
    """Return the key of the holiday on this day since 1970, or "" if there is none."""
    year = int(np.datetime64(day, "D").astype("datetime64[Y]").astype(np.int64)) + 1970
    return min(
        (_key_of(place, name) for name in _holidays_in(place, year).get(day, ())), default=""
    )


@cache
def _key_of(place: Place, name: str) -> str:
    """Return what a holiday's effect is learnt under: its dates in two fixed years.

    Names change between versions of the package, as Whit Monday became Pentecost Monday.
    """
    dates = []
    for year in _REFERENCE_YEARS:
        days = [day for day, names in _holidays_in(place, year).items() if name in names]
        dates += [str(np.datetime64(min(days), "D"))] if days else []
        if len(dates) == 2:
            break
    return " ".join(dates) or name


@lru_cache(maxsize=2**12)
def _holidays_in(place: Place, year: int) -> Mapping[int, tuple[str, ...]]:
    """Return the names of a year's holidays, by their day since 1970."""
    import holidays  # slow to load

    with _READING:
        calendar = holidays.country_holidays(*place, years=year, expand=False, language="en_US")
    return {
        int(np.datetime64(day).astype(np.int64)): tuple(
            _UNCERTAIN.sub("", name) for name in calendar.get_list(day)
        )
        for day in sorted(calendar)
        if day.year == year
    }


def _spelling_of(country: str, region: str) -> str | None:
    """Return a region's code or name as the package spells it, or None if it has no such."""
    import holidays

    with _READING:
        calendar = holidays.country_holidays(country)
    names = (*calendar.subdivisions, *calendar.subdivisions_aliases)
    return next((name for name in names if name.upper() == region), None)


@cache
def _regions_by_country() -> Mapping[str, list[str]]:
    import holidays

    with _READING:
        return holidays.list_supported_countries()
