"""Each shape reads as its clean form, or is refused with the option that reads it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.tables.export import csv_lines, header_line
from app.tables.options import AdvisedError, ReadOptions
from app.tables.plain import plain_rows
from app.tables.read import read_table
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.times import DAY, NO_TIME
from onda_core.names import fold
from tests.tables.shapes import CVAR, DAYS, PRICES, SHAPES, SHOP, changed, text


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_over_http(server, name):
    shape = SHAPES[name]
    path = server.create(shape.spec)
    if shape.refusal:
        refused = server.http.post(f"{path}/samples", content=shape.data)
        assert (refused.is_client_error, shape.refusal in refused.json()["detail"]) == (
            True,
            True,
        ), refused.text
    answer = server.http.post(
        f"{path}/samples", content=shape.data, params=shape.options | {"wait": 30}
    )
    assert answer.status_code == 200, answer.text
    result = answer.json()["result"]
    assert (tuple(result["columns"]), result["as_of"]) == (shape.columns, shape.as_of)
    assert server.samples(path) == pytest.approx(shape.rows)


@pytest.mark.parametrize(
    ("cells", "mark", "message"),
    [
        (np.s_[:3, 1], 0, "leading zeros.*--missing 0"),
        (
            (np.arange(12), np.arange(12) // 6),
            "N/A",
            "every row has a missing value: .*oak, elm; .* --columns ash",
        ),
    ],
)
def test_prices_that_cannot_be_used_name_their_cause(cells, mark, message):
    data = text("Date,oak,elm,ash", DAYS, *changed(PRICES, cells, mark), PRICES[:, 0])
    with pytest.raises(SampleError, match=message):
        read_table(data.encode(), ReadOptions(prices=True, skip_missing=True))


def test_rates_near_one_get_the_note_about_prices():
    table = read_table(text("a,b", *(PRICES.T / 50)).encode(), ReadOptions(spec=CVAR))
    assert "look like prices" in table.notes[0]


def test_dates_that_read_both_ways_give_no_times():
    table = read_table(b"date,a\n01/02/2024,1\n01/03/2024,2", ReadOptions())
    assert (table.times, "day or its month first" in table.notes[-1]) == (None, True)


def test_json_rows_are_taken_as_sent():
    rows = [[202401 + k, -99.99, k] for k in range(12)]
    assert read_table(str(rows).encode(), ReadOptions(spec=CVAR)).rows.tolist() == rows


NAMES = [
    "400123", "7", "2024-01-01", "date", "time", "Total", "id", "Volume", "Open", "High", "Close",
    "NA", "a;b", "a,b", 'say "x"', "=1+1", "# x", "Jan-24", "Feb-24", "Mar-24", "kg", "oak", "year",
    "'s",
]  # fmt: skip


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique_by=fold),
    st.lists(
        st.sampled_from([0.0, 1.0, 12.0, -0.5, 202401.0, 1e99, 1e-7, 5e16]), min_size=1, max_size=3
    ),
    st.sampled_from([None, "orderly", "falling", "some"]),
    st.sampled_from([CVAR, SHOP]),
    st.booleans(),
)
def test_an_export_always_loads_back(names, values, timing, spec, is_named):
    rows = np.array(values)[:, None] * np.arange(1, len(names) + 1)
    times = {None: None, "orderly": [1, 2, 3], "falling": [3, 2, 2], "some": [0, 2, 0]}[timing]
    times = times and np.array([DAY * day or NO_TIME for day in times[: len(rows)]])
    data = header_line(names, bool(timing), timing in (None, "orderly"))
    data += csv_lines(Batch(rows, {} if times is None else {"times": times}), bool(timing))
    table = read_table(data, ReadOptions(spec=spec, names=names if is_named else None))
    assert (table.columns, table.rows.tolist()) == (names, rows.tolist())
    if timing and (times != NO_TIME).any():
        assert table.times.tolist() == times.tolist()


@settings(max_examples=500)
@given(
    st.sampled_from(['{"sample":', '{"samples":', '{"samples": ', '{"samplese":', '{"sample1":']),
    st.lists(
        st.lists(
            st.sampled_from(["1", "-2.5e3", "1e999", "9" * 30, "", "e", "[]", "null"]), max_size=3
        ),
        max_size=3,
    ),
    st.booleans(),
    st.integers(1, 3),
)
def test_the_quick_way_gives_the_readers_rows_or_leaves_the_body_to_it(key, rows, is_nested, width):
    inner = ",".join(f"[{','.join(row)}]" for row in rows)
    body = f"{key}{f'[{inner}]' if is_nested else inner}}}".encode()
    if (quick := plain_rows(body, width, 100)) is not None:
        assert np.array_equal(quick, read_table(body, ReadOptions(width)).rows)
    assert plain_rows(b'{"samples": [[1, 2], [3, 4e1]]}', 2, 2).tolist() == [[1, 2], [3, 40]]


def test_a_long_table_with_serial_dates_a_row_of_dashes_and_items_spelt_two_ways():
    days = "".join(
        f"{45_720 + k},7up,{k}\r{45_720 + k},{'Rye' if k else 'rye'},1\r" for k in range(5)
    )
    data, form = f"date,item,sales\r,,-\r{days}".encode(), "application/x-www-form-urlencoded"
    with pytest.raises(AdvisedError) as refusal:
        read_table(data, ReadOptions(content_type=form))
    table = read_table(data, ReadOptions(**refusal.value.options))
    assert (table.columns, table.rows[-1].tolist()) == (["7up", "rye"], [4, 1])
    assert table.times[0] == np.datetime64("2025-03-04", "us").astype(int)


@pytest.mark.parametrize("end", ["", ",", ",,"])
@pytest.mark.parametrize("first", [("", "", ""), ("time,", "2025-01-01,", "2025-01-02,")])
def test_article_numbers_are_a_header_however_the_lines_end(first, end):
    lines = zip(first, ("400123,400124", "1.0,2.0", "3.0,4.5"), strict=True)
    table = read_table("".join(f"{a}{b}{end}\n" for a, b in lines).encode(), ReadOptions())
    assert (table.columns, table.rows.tolist()) == (["400123", "400124"], [[1, 2], [3, 4.5]])
