import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import RefusedError
from app.tables.options import ReadOptions
from app.tables.read import read_table
from onda_core.errors import SampleError
from tests.tables.forms import DEMAND, RETURNS, forms, workbook


def read(text, **options):
    return read_table(text.encode(), ReadOptions(**options))


@pytest.mark.parametrize("form", forms(*RETURNS))
@pytest.mark.parametrize(("names", "rows"), [RETURNS, DEMAND], ids=["returns", "demand"])
def test_every_form_reads_as_the_clean_file(names, rows, form):
    data = forms(names, rows)[form]
    assert read_table(data, ReadOptions(width=3, names=names)).rows.tolist() == rows
    if form != "other order":
        assert read_table(data, ReadOptions()).rows.tolist() == rows


@pytest.mark.parametrize(("names", "rows"), [RETURNS, DEMAND], ids=["returns", "demand"])
def test_every_form_over_http(server, names, rows):
    path, saved = (
        server.create({"columns": names, "cost": {"kind": "portfolio"}}),
        forms(names, rows),
    )
    for form, data in saved.items():
        assert server.http.post(f"{path}/samples", content=data).status_code == 202, form
    assert server.samples(path).tolist() == rows * len(saved)


def test_a_workbook():
    table = read_table(workbook(*DEMAND), ReadOptions())
    assert (table.columns, table.rows.tolist()) == DEMAND
    assert table.notes == ["skipped row 1 above the table", "took the dates from column 1 (Date)"]


@pytest.mark.parametrize(
    ("text", "options", "rows"),
    [
        ("a\n1,5\n2,25", {"width": 1}, [[1.5], [2.25]]),
        ("a\n950\n1,200", {"decimal": "."}, [[950], [1200]]),
        ("a;b\n1,234;2,345", {"decimal": ","}, [[1.234, 2.345]]),
        ("1,2", {}, [[1, 2]]),
        ("a,b,c\n1,2,3", {"select": ["c", "1"]}, [[3, 1]]),
        ("a,b,c\n1,2,3", {"select": ["c", "a"], "names": ["A", "C"]}, [[1, 3]]),
        ("a,b\n1,\nNA,4\n5,6", {"skip_missing": True}, [[5, 6]]),
        ('{"a": 1, "b": null}\n{"B": 6, "a": 5}', {"skip_missing": True}, [[5, 6]]),
        ("d,p\n2024-01-02,110\n2024-01-01,100", {"prices": True}, [[0.1]]),
        ("date,1001,1002\n2024-01-01,5,6\n2024-01-02,7,8", {}, [[5, 6], [7, 8]]),
        ("1002,1001\n6,5", {"names": ["1001", "1002"]}, [[5, 6]]),
        ("1001,1002\n5,6", {"header": True}, [[5, 6]]),
        *(
            (f"date,p\n{new},110\n{old},100", {"prices": True}, [[0.1]])
            for new, old in [
                ("20240103", "20240102"),
                ("2024-03", "2024-02"),
                ("03.01.24", "02.01.24"),
                ("1/15/2024 16:00", "1/14/2024 16:00"),
                ("Feb 2024", "Jan 2024"),
            ]
        ),
        ('{"T": 25, "F": 12}', {}, [[25, 12]]),
        ("```csv\na,b\n1,2\n```", {}, [[1, 2]]),
        ("Year,Month,a,b,Total\n2025,4,1,2,3", {}, [[1, 2]]),
        ("Date,Total\n2025-01-01,3", {}, [[3]]),
        ("week,sold\n7,3\n8,1", {}, [[3], [1]]),
        ('"a","b"\n"x",1,2\n"y",3,4', {}, [[1, 2], [3, 4]]),
    ],
)
def test_options_and_odd_layouts(text, options, rows):
    assert read(text, **options).rows == pytest.approx(np.array(rows))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n3,", {}, r"row 3, column 2 \(b\): the value is missing"),
        ("a,b\n1,\n3,", {}, r"row 2, column 2 \(b\): the value is missing"),
        ("a,b\n1,2\n3", {}, r"row 3, column 2 \(b\): the value is missing"),
        ("NaN,NaN\n1,2", {}, "row 1, column 1: NaN means"),
        ("1,x\n1,2\n3,4", {}, "row 1, column 2: expected a finite number, got 'x'"),
        ("inf,inf\n1,2", {}, "row 1, column 1"),
        ("a,b\n1,2\n#DIV/0!,4", {}, "row 3, column 1"),
        ("a,b\n1,2 kg\n3,4 kg", {}, "row 2, column 2"),
        ("a,b\n1,1_0", {}, "row 2, column 2"),
        ("a,b\n1,2\n3,1,234", {}, "row 3: expected 2 values, got 3"),
        ("1,2,3", {"width": 2}, "expected 2 values, got 3"),
        ("1,5", {"width": 1}, "expected 1 values, got 2"),
        ("a;b\n1,234;2,345", {}, "'1,234' could be 1234 or 1.234"),
        ("a;b\n1.5;2,5", {}, "a point in '1.5' .* a comma in '2,5'"),
        ("a\n1,5\n2,5", {}, "one number or two columns"),
        ("a,a\n1,2", {"names": ["a", "b"]}, "twice"),
        ("a,c\n1,2", {"names": ["a", "b"]}, "'b' is missing: the header has a, c"),
        ('{"a": 1, "b": 2}', {"names": ["a"]}, "unknown column 'b'"),
        ("a,b\n", {}, "empty"),
        ("d,a\n2024-01-01,1\n2024-01-02,3\n,2", {}, "row 4 has no date"),
        ("#DIV/0!,#DIV/0!\n3,4", {}, "row 1, column 1"),
        ("2024-01-01,oops\n2024-01-02,5", {}, "row 1, column 2"),
        pytest.param(
            "a," * 2000 + "\n" + "1\n" * 1000, {}, "row 2: expected 2000 values", id="padding"
        ),
        pytest.param(
            json.dumps([dict.fromkeys(range(200), 1)] + [{}] * 1000), {}, "most values", id="keys"
        ),
        ('{"\\ud800": "x", "b": 2}', {}, "not valid Unicode"),
        ("a\n0.01\n-0.02", {"prices": True}, "row 3, column 1 .* not a price"),
        ("[1, 2]\n[3, oops]", {}, "line 2"),
    ],
)
def test_refusals_name_their_cause(text, options, message):
    with pytest.raises((SampleError, RefusedError), match=message):
        read(text, **options)


PIECES = [
    *',;\t \n\r"[]{}:#%-.e\0é',
    "1",
    "23",
    "a",
    "NA",
    "null",
    '"a"',
    "2024-01-01",
    '"samples"',
    "sep=",
]


def test_any_input_is_refused_or_read_and_many_are_read():
    outcomes = Counter()

    @settings(max_examples=1500)
    @given(
        st.lists(st.sampled_from(["1,2\n", "3\n"]) | st.sampled_from(PIECES), max_size=9).map(
            "".join
        ),
        st.sampled_from([None, 1, 2]),
        st.booleans(),
    )
    def check(text, width, flag):
        try:
            rows = read(text, width=width, skip_missing=flag, header=flag or None).rows
        except (SampleError, RefusedError):
            outcomes["refused"] += 1
            return
        outcomes["read"] += 1
        assert rows.size
        assert width in (None, rows.shape[1])

    check()
    assert outcomes["read"] >= 50, outcomes


@given(
    st.lists(st.tuples(st.integers(-98, 98), st.floats(0.001, 99)), min_size=1, max_size=7),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_clean_table_is_read_as_it_was_written(rows, delimiter, line_end):
    lines = [("tea", "rye"), *((str(whole), f"{part:.17e}") for whole, part in rows)]
    found = read(line_end.join(map(delimiter.join, lines)))
    assert (found.columns, found.rows.tolist()) == (["tea", "rye"], list(map(list, rows)))


def test_likely_mistakes_over_http(server):
    path, prices = (
        server.create({"dimension": 1, "cost": {"kind": "mean_cvar"}}),
        "p\n" + "101\n" * 9,
    )
    assert (
        "unknown parameter" in server.http.post(f"{path}/samples?price=true", content=prices).text
    )
    assert (
        "--data-binary" in server.http.post(f"{path}/samples", files={"file": prices.encode()}).text
    )
    assert (
        "look like prices" in server.http.post(f"{path}/samples", content=prices).json()["notes"][0]
    )


@pytest.mark.parametrize("cell", ["1e-7", "2e99"])
def test_a_number_with_an_exponent_is_no_code(cell):
    found = read_table(f"id,tea\n{cell},1.5\n".encode(), ReadOptions())
    assert (found.columns, found.rows.tolist()) == (["id", "tea"], [[float(cell), 1.5]])
