"""Mistakes that are refused or named, and forms of times and numbers that are no mistake."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from onda_core import Assimilator, SampleError

SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}, "dimension": 1}
WEEKLY = SHOP | {"forecast": {"kind": "seasonal", "period": 7}}
DAYS = pd.date_range("2025-01-06", periods=200)


def fed(spec, samples, **beside):
    onda = Assimilator.from_spec(spec)
    onda.add(samples, **beside)
    return onda


def notes_with(word, onda):
    return [note for note in onda.solve().notes if word in note]


@pytest.mark.parametrize(("typo", "at_once"), [("2051-05-26", True), ("2025-08-26", False)])
def test_a_time_that_leaps_ahead_is_named_while_later_rows_stay_behind_it(typo, at_once):
    onda = fed(WEEKLY, np.full((140, 1), 30.0), times=DAYS[:140])
    onda.add([30.0], times=[typo])
    assert bool(notes_with(typo, onda)) == at_once
    onda.add(np.full((9, 1), 30.0), times=DAYS[141:150])
    assert "--rows 141" in notes_with(typo, onda)[0]


def test_a_shop_that_reopens_is_not_taken_for_a_typo():
    times = DAYS[:100].append(DAYS[100:] + pd.Timedelta(days=400))
    assert not notes_with("is dated", fed(WEEKLY, np.full((200, 1), 30.0), times=times))


@pytest.mark.parametrize("seed", range(10))
def test_a_tenfold_typo_is_named_and_ordinary_peaks_are_not(seed):
    demand = np.random.default_rng(seed).negative_binomial(6, 6 / 28, (200, 1)).astype(float)
    onda = fed(WEEKLY, demand, times=DAYS)
    assert not notes_with("wild", onda)
    onda.add([220.0])
    assert notes_with("row 201 of the stream: 220", onda)


@pytest.mark.parametrize(
    ("position", "named"),
    [([60_000, 40_000], "100,000"), ([60, 40], "100"), ([0.6, 0.4], None), ([4, -3], None)],
)
def test_a_position_in_other_units_is_named(position, named):
    spec = {"cost": {"kind": "mean_cvar"}, "dimension": 2, "trading": {"cost": 0.001}}
    onda = fed(spec, np.random.default_rng(0).normal(0, 0.01, (50, 2)))
    onda.hold(position)
    found = [note.split()[5].rstrip(",") for note in notes_with("the position", onda)]
    assert found == [named] * bool(named)


@pytest.mark.parametrize(
    ("time", "as_of"),
    [
        ("2025-03-04t10:00:00z", "2025-03-04T10:00:00Z"),
        ("2025-03-04T10:00:00-23:59", "2025-03-05T09:59:00Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59.999999Z"),
        ("2025-03-04T10:00:00+25:99", None),
        ("2025-03-04T10:00:00+01:60", None),
        (202503, None),
        (202445, None),
    ],
)
def test_times_follow_rfc_3339(time, as_of):
    if as_of:
        assert fed(SHOP, [[1.0]], times=[time]).solve().as_of == as_of
    else:
        with pytest.raises(SampleError, match="is not a time"):
            fed(SHOP, [[1.0]], times=[time])


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": [Decimal("1.5"), Decimal(2)]}),
        pa.record_batch({"a": [1.5, 2.0]}),
        pa.table({"a": [Decimal("1.5"), Decimal(2)]}),
        pl.DataFrame({"a": [Decimal("1.5"), Decimal("2.0")]}),
    ],
    ids=["pandas", "record batch", "arrow", "polars"],
)
def test_decimals_and_record_batches_are_numbers(frame):
    onda = fed(SHOP | {"radius": {"kind": "fixed", "value": 0}}, frame)
    assert onda.solve().certificate == pytest.approx(0.25)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("start", ["2025-03-01", "2025-09-27"])
def test_a_season_follows_the_local_clock_through_its_change(start, make):
    hours = pd.date_range(start, periods=24 * 31, freq="h", tz="Europe/Berlin")
    hours = hours[: np.flatnonzero(hours.hour == 7)[-1] + 1]
    load = np.where(hours.hour == 8, 100.0, 10.0) + np.arange(len(hours)) % 5 / 10
    spec = SHOP | {"forecast": {"kind": "seasonal", "period": 24}}
    coming = fed(spec, make({"time": hours, "load": load})).solve().forecast
    assert pd.Timestamp(coming["time"]) == hours[-1] + pd.Timedelta(hours=1)
    assert coming["mean"] == pytest.approx([100], abs=1)
