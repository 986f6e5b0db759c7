"""Whole columns of numbers read just as their cells do, one by one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.tables import cells
from app.tables.options import ReadOptions
from app.tables.read import read_table
from app.tables.spelling import SpeltColumn

PIECES = [*"0000159.,,'%-+()$€−e E\u202f٣", "234", "000", "EUR", "USD", "NA"]


@settings(max_examples=1500)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), min_size=1, max_size=5),
    st.sampled_from(".,"),
)
def test_a_column_equals_its_cells(column, decimal):
    expected = np.array([cells.to_number(cell, decimal) for cell in column], float)
    np.testing.assert_array_equal(SpeltColumn(column).numbers(decimal), expected)


@pytest.mark.parametrize("form", ["{:.4f}%", "{:.4f} €", "({:.2f})", "{:,.3f}"])
def test_the_careful_rules_run_for_each_shape_and_not_for_each_cell(form, monkeypatch):
    calls = []
    pattern = cells._DECORATED

    class Counted:
        def fullmatch(self, cell):
            calls.append(cell)
            return pattern.fullmatch(cell)

    monkeypatch.setattr(cells, "_DECORATED", Counted())
    values = np.random.default_rng(0).uniform(0, 5000, (10_000, 2))
    text = "\n".join(";".join(map(form.format, row)) for row in values)
    table = read_table(text.translate(str.maketrans(",.", ".,")).encode(), ReadOptions())
    assert (table.rows.shape, len(calls) < 2000) == ((10_000, 2), True)
