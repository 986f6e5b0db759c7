"""Public holidays, as features."""

from functools import cache
from typing import Any

import numpy as np

from onda_core.intake.batch import Fields
from onda_core.intake.times import DAY


@cache
def calendar_of(place: str) -> Any:
    """Of a country, or of a country and region such as DE-BY."""
    import holidays  # slow to load

    country, _, region = place.strip().upper().partition("-")
    try:
        return holidays.country_holidays(country, region or None, language="en_US")
    except (NotImplementedError, KeyError, TypeError):
        regions = holidays.list_supported_countries().get(country)
        hint = "write it like DE or DE-BY"
        if regions:
            hint = f"{country} has the regions {', '.join(regions):.300}"
        raise ValueError(f"forecast.holidays: {place!r:.40} is not known; {hint}") from None


def holiday_features(place: str, local_time: int, step: int) -> Fields:
    """Whether the sample's period has a holiday, which one, and whether the next days have."""
    days, first = max(1, round(step / DAY)), np.datetime64(local_time // DAY, "D")
    names = [calendar_of(place).get((first + k).item()) for k in range(2 * days + 1)]
    name = next(filter(None, names[:days]), "")
    return {
        "holiday": np.array(float(bool(name))),
        "holiday's name": np.array(name),
        "before a holiday": np.array(float(any(names[days : 2 * days]))),
    }
