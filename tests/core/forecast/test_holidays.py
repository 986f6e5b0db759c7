"""Public holidays: their places, their keys, and reading them from several threads."""

import sys
from concurrent.futures import ThreadPoolExecutor

import holidays
import numpy as np
import pandas as pd
import pytest

from onda_core import Assimilator, SpecError
from onda_core.forecast.pooled import holidays as own
from onda_core.intake.times import DAY


@pytest.fixture(autouse=True)
def forget():
    def forget():
        for function in (own._key_on, own._key_of, own._holidays_in):
            function.cache_clear()

    forget()
    yield forget
    forget()


def key_on(place, date):
    time = int(np.datetime64(date, "D").astype(np.int64)) * DAY
    return str(own.holiday_features(own.Place.of(place), time, DAY)["holiday's name"])


def notes_under(place):
    cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
    forecast = {"kind": "pooled", "holidays": place}
    onda = Assimilator.from_spec({"dimension": 1, "cost": cost, "forecast": forecast})
    onda.add(np.arange(30)[:, None] % 4, pd.date_range("2025-01-01", periods=30))
    return " ".join(onda.solve().notes)


def test_threads_that_load_together_find_every_holiday():
    days = pd.date_range("2015-01-01", "2022-12-31")
    expected = set(holidays.country_holidays("DE", "BY", years=range(2015, 2023)))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = pool.map(lambda _: {d.date() for d in days if key_on("DE-BY", d)}, range(4))
            assert list(found) == [expected] * 4
    finally:
        sys.setswitchinterval(interval)


def test_a_holiday_keeps_its_key_from_year_to_year_and_under_another_name(monkeypatch, forget):
    whit_monday = key_on("NL", "2023-05-29")
    assert key_on("NL", "2025-06-09") == whit_monday != key_on("NL", "2025-04-21")
    names_on = holidays.HolidayBase.get_list
    monkeypatch.setattr(
        holidays.HolidayBase, "get_list", lambda *given: [f"New {n}" for n in names_on(*given)]
    )
    forget()
    assert key_on("NL", "2023-05-29") == whit_monday


def test_a_lunar_holiday_keeps_its_key_while_its_date_is_only_estimated():
    calendar = holidays.country_holidays("TR", years=(2024, 2040), language="en_US")
    known, *_, estimated = sorted(calendar.get_named("Eid al-Adha"))
    assert "estimated" in calendar[estimated]
    assert key_on("TR", known) == key_on("TR", estimated) != ""


@pytest.mark.parametrize("place", ["DE-Augsburg", "de-augsburg", "DE-Bayern", "DEU-by"])
def test_a_region_may_be_spelt_in_any_case(place):
    assert key_on(place, "2025-01-06")
    assert bool(key_on(place, "2025-08-08")) == ("augsburg" in place.lower())


def test_an_unknown_region_is_refused_with_those_that_there_are():
    with pytest.raises(SpecError, match=r"DE has the regions .*Augsburg"):
        notes_under("DE-Atlantis")


@pytest.mark.parametrize(
    ("place", "is_suggested"), [("GB", True), ("CH", True), ("GB-ENG", False), ("NL", False)]
)
def test_a_country_whose_regions_keep_more_holidays_gets_a_note(place, is_suggested):
    assert ("name a region, such as" in notes_under(place)) == is_suggested
