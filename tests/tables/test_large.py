"""A large file, whose plain lines polars splits, reads exactly as a small one does."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import RefusedError
from app.tables import large, read
from app.tables.options import ReadOptions
from onda_core import SampleError

WIDE = {"time": "time", "absent": 0}
LONG = {"time": "time", "item": "item", "value": "sold", "every": "1d", "absent": 0}
ODD_LINES = (
    "", " ", ",,", ",,,", '"","",""', "# a comment", "# with, two, commas", "# 1,2025-01-01,a,4",
    "```", "HEADER", "Total,9,9", "Source: a till", "SAME,", "SAME,7", "SHORT", "SAME;", " SAME",
    "TWO DIGITS", "NO TIME", "SAME\u200b", "\xa0", "QUOTED", "\xa0,\xa0,\xa0", "\t# a, b, c",
)  # fmt: skip
ITEMS = ("tea", "Tea ", '"rye, dark"', '"two\nlines"', '12" pizza', '"say ""hi"""', "#1", "茶", "")


def outcome(data, layout, is_large):
    """What is read, or why not; and whether polars had a part in it."""
    sizes = {"HEAD_BYTES": 150, "TAIL_LINES": 6, "_CHUNK_BYTES": 200}
    with (
        patch.object(read, "LARGE", 0 if is_large else 10**9),
        patch.multiple(large, **sizes),
        patch.object(large, "_in_file_order", wraps=large._in_file_order) as by_polars,
    ):
        try:
            sheet = read.read_table(data, ReadOptions(spec={"layout": layout}))
        except (SampleError, RefusedError) as error:
            return str(error), by_polars.called
    places = [sheet.where(row, 0) for row in range(len(sheet.rows))]
    found = sheet.rows.tolist(), sheet.columns, sheet.times.tolist(), sheet.notes, places
    return found, by_polars.called


def odd(kind, line, header):
    time = next(cell for cell in line.split(",") if cell.startswith("2025"))
    return {
        "HEADER": header,
        "SHORT": line.rpartition(",")[0],
        "TWO DIGITS": line.replace("2025-", "25-"),
        "NO TIME": line.replace(time, ""),
        "QUOTED": line.replace(time, f'"{time}"'),
    }.get(kind, kind.replace("SAME", line))


@st.composite
def files(draw):
    is_long, days = draw(st.booleans()), (np.datetime64("2025-01-01") + np.arange(40)).astype(str)
    if is_long:
        items = draw(st.lists(st.sampled_from(ITEMS), max_size=2))
        names = ["tea"] * 20 + [*items, "jam"] * 20
        header = "receipt,time,item,sold"
        lines = [f"{k},{day} 09:30,{names[k]},{k % 7}" for k, day in enumerate(days)]
    else:
        header, lines = "time,a,b", [f"{day},{k},{k % 5}" for k, day in enumerate(days)]
    changes = draw(st.dictionaries(st.integers(0, 39), st.sampled_from(ODD_LINES), max_size=3))
    lines = [odd(changes.get(k, "SAME"), line, header) for k, line in enumerate(lines)]
    lines = [*draw(st.sampled_from([[], ["Sales", ""]])), header, *lines]
    ending = draw(st.sampled_from(["", "", ","])) + draw(
        st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"])
    )
    text = ending.join(lines) + draw(st.sampled_from([ending, ""]))
    return text.replace(",", draw(st.sampled_from(",,;\t"))).encode(), LONG if is_long else WIDE


def test_both_ways_agree_on_any_file():
    counts = {"read by polars": 0, "refused": 0}

    @settings(max_examples=200)
    @given(files())
    def check(file):
        (small, _), (found, by_polars) = (outcome(*file, is_large) for is_large in (False, True))
        assert found == small
        counts["read by polars"] += by_polars and not isinstance(found, str)
        counts["refused"] += isinstance(found, str)

    check()
    assert min(counts.values()) > 25, counts


def hours(end_of_line="\n"):
    times = np.datetime64("2010-01-01T00:00") + 60 * np.arange(60_000)
    lines = (f"{time},{k},5" for k, time in enumerate(times.astype(str)))
    return [line + end_of_line for line in ("time,a,b", *lines)]


def read_whole(lines):
    data = "".join(lines).encode()
    assert len(data) > large.LARGE
    # With room for few rows, the rules alone would refuse it.
    return read.read_table(data, ReadOptions(spec={"layout": WIDE}, max_rows=10_000))


@pytest.mark.parametrize("end_of_line", ["\r\r\n", "\r"])
def test_a_large_file_keeps_every_row_under_any_line_end(end_of_line):
    lines = hours(end_of_line)
    lines.insert(30_000, f"# a comment{end_of_line}")
    assert read_whole(lines).rows[:, 0].tolist() == list(range(60_000))


def test_a_short_year_in_a_large_file_is_refused_by_its_line():
    lines = hours()
    lines[30_000] = lines[30_000][2:]
    with pytest.raises(SampleError, match="row 30001, column 1"):
        read_whole(lines)


def test_a_long_line_and_a_short_one_do_not_make_up_for_each_other():
    lines = hours()
    lines[20_000], lines[30_000] = lines[20_000].replace(",5", ",5,5"), lines[30_000][:-3] + "\n"
    with pytest.raises(SampleError, match="row 20001: expected 3 values, got 4"):
        read_whole(lines)
