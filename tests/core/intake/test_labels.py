"""Labelled data is matched by label, and brings its times."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from onda_core import Assimilator, DecisionError, SampleError

SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
SWAPPED = {"102": [69], "101": [12]}


def shop(**keys):
    return Assimilator.from_spec(SHOP | keys)


@pytest.mark.parametrize(
    "samples",
    [
        pd.DataFrame({102: [69], 101: [12]}),
        pd.DataFrame({("sales", "102"): [69], ("sales", "101"): [12]}),
        pd.Series({102: 69, 101: 12}),
        pl.DataFrame(SWAPPED),
        pa.table(SWAPPED),
        SWAPPED,
        {102: 69, 101: 12},
        [{"102": 69, "101": 12}],
        pd.DataFrame([[12, 69]]),
    ],
    ids=type,
)
@pytest.mark.parametrize("learnt", [False, True])
def test_any_labelled_form_in_another_order(samples, learnt):
    onda = shop(dimension=2) if learnt else shop(columns=["101", "102"])
    onda.add(pd.DataFrame({101: [12], 102: [69]}))
    onda.add(samples)
    result = onda.solve()
    assert (result.decision.tolist(), result.columns) == ([12, 69], ["101", "102"])
    for mine in (pd.Series({102: 69, 101: 12}), {"102": 69, "101": 12}):
        assert onda.evaluate(mine).empirical_cost == 0


def test_labels_that_match_in_part_are_refused():
    onda = shop(dimension=2)
    onda.add({"tea": 1, "rye": 2})
    with pytest.raises(SampleError, match="'rye'"):
        onda.add({"tea": 1, "ham": 2})
    with pytest.raises(DecisionError, match="'rye'"):
        onda.evaluate({"tea": 1, "ham": 2})


def test_a_series_is_one_items_history():
    onda = shop(dimension=1)
    onda.add(pd.Series([3, 9, 4], pd.date_range("2025-03-01", periods=3)))
    assert (onda.solve().n, onda.solve().as_of) == (3, "2025-03-03")


@pytest.mark.parametrize(
    ("time", "as_of"),
    [
        ("2025-03-04T18:00:00+02:00", "2025-03-04T16:00:00Z"),
        (datetime(2025, 3, 4, 0, 0, 1, 500_000, UTC), "2025-03-04T00:00:01.500000Z"),
        (date(1959, 3, 4), "1959-03-04"),
        (np.datetime64("2025-03-04T06"), "2025-03-04T06:00:00Z"),
        (pd.DatetimeIndex(["2025-03-04"], tz="America/New_York"), "2025-03-04T05:00:00Z"),
        (pd.period_range("2025-03", periods=1, freq="M"), "2025-03-01"),
        (1741046400, "2025-03-04"),
        (np.array([1741046400000]), "2025-03-04"),
    ],
)
def test_times_in_any_form(time, as_of):
    onda = shop(dimension=1)
    onda.add([1], times=time)
    assert onda.solve().as_of == as_of


@pytest.mark.parametrize("times", ["soon", ["2025-03-04", "2025-03-05"], 20250304, "2025-13-01"])
def test_a_wrong_time_changes_nothing(times):
    onda = shop(dimension=1)
    with pytest.raises(SampleError, match="time"):
        onda.add([1], times=times)
    assert onda.n == 0


def test_a_spec_as_people_type_it():
    typed = {
        "dimension": "1",
        "cost": {"kind": "NEWSVENDOR\xa0", "holding": "1.5", "shortage": [" 4"]},
    }
    clean = {"dimension": 1, "cost": {"kind": "newsvendor", "holding": 1.5, "shortage": 4}}
    one, other = map(Assimilator.from_spec, (typed, clean))
    for onda in (one, other):
        onda.add([[1], [5]])
    assert one.solve() == other.solve()
