"""A cell that is recognised as a date can also be read as one."""

import numpy as np
import polars as pl
import pytest

from app.tables.cells import is_date
from onda_core.layout.times import readings


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("4 März 2025", "2025-03-04"),
        ("4. Okt. 2025 08:30", "2025-10-04"),
        ("14 juin 2025", "2025-06-14"),
        ("14 juil. 2025", "2025-07-14"),
        ("1-ago-25", "2025-08-01"),
        ("31 décembre 2025", "2025-12-31"),
        ("Sept 4, 2025", "2025-09-04"),
        ("ene-25", "2025-01-01"),
        ("2025-W10", "2025-03-03"),
        ("2025Q2", "2025-04-01"),
        ("2025年3月4日", "2025-03-04"),
    ],
)
def test_both_take_a_date(cell, day):
    (times,) = readings([pl.Series([cell])])
    assert is_date(cell)
    assert times.clock.view("datetime64[us]").astype("datetime64[D]")[0] == np.datetime64(day)


@pytest.mark.parametrize("cell", ["Marketing 2025", "4 Decks 2025", "14 jui 2025", "Novel 12"])
def test_neither_takes_a_word_that_only_begins_like_a_month(cell):
    assert not is_date(cell)
    assert all(np.isnat(t.clock.view("datetime64[us]")[0]) for t in readings([pl.Series([cell])]))
