"""Parquet, workbooks and code pages, as their own tools write them; and the limits on
their size."""

import datetime
import io
import re
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyarrow import parquet

from app.errors import UnreadableError
from app.tables.options import ReadOptions
from app.tables.read import read_table
from onda_core import Assimilator, SampleError

pytestmark = pytest.mark.slow

SALES = pd.DataFrame(np.random.default_rng(0).poisson(30, (40, 2)), columns=["tea", "rye"])
SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
DAYS = pd.date_range("2025-01-01", periods=40)


def read(data):
    found = read_table(data, ReadOptions(spec=SHOP))
    assert found.columns == ["tea", "rye"]
    return found.rows.tolist(), None if found.times is None else list(found.times.view("M8[us]"))


@pytest.mark.parametrize("name", [None, "till"])
def test_pandas_index_is_no_item(name):
    frame = SALES.rename_axis(name).sort_values("tea")
    assert read(frame.to_parquet()) == (frame.to_numpy().tolist(), None)


@pytest.mark.parametrize("freq", ["M", "Q", "Q-MAR", "Y", "Y-JUN", "W", "W-WED", "W-MON", "D", "h"])
def test_pandas_periods_stand_for_their_starts(freq):
    periods = pd.period_range("1999-01", periods=40, freq=freq)
    assert read(SALES.set_axis(periods).to_parquet())[1] == list(periods.start_time)


def test_a_time_of_day_counts_and_lists_and_bytes_are_skipped():
    beside = {"day": DAYS.date, "clock": datetime.time(7, 30), "tags": [["a"]] * 40, "raw": b"\xff"}
    rows, times = read(SALES.assign(**beside).to_parquet())
    assert (rows, times) == (SALES.to_numpy().tolist(), list(DAYS + pd.Timedelta("7.5h")))


def workbook(change=lambda book: None):
    book = openpyxl.Workbook()
    change(book)
    for k, row in enumerate(
        [["day", *SALES], *zip(DAYS.date, *SALES.T.to_numpy().tolist(), strict=True)]
    ):
        for i, value in enumerate(row):
            book.active.cell(k + 1, i + 1, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def rewritten(data, pattern, replacement):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return file.getvalue()


def far_but_empty(book):
    book.active["XFD20000"].number_format = "0.0"


def test_a_workbook_is_read_whole_whatever_size_it_states_and_whenever_its_days_begin():
    for data in (
        rewritten(workbook(), rb'<dimension ref="[^"]*"', b'<dimension ref="A1:B11"'),
        workbook(lambda book: setattr(book, "epoch", CALENDAR_MAC_1904)),
        workbook(far_but_empty),
    ):
        assert read(data) == (SALES.to_numpy().tolist(), list(DAYS))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1251", "Хлеб,Булочки,Торт"),
        ("cp1251", "хлеб,соль,мука"),
        ("cp1251", "ХЛЕБ БЕЛЫЙ,МОЛОКО,КЕФИР"),
        ("gbk", "面包,蛋糕,牛奶"),
        ("gbk", "苹果,香蕉,西瓜"),
        ("cp932", "パン,ケーキ,牛乳"),
        ("cp932", "食パン,おにぎり,弁当"),
        ("cp949", "식빵,케이크,우유"),
        ("cp1252", "Größe,Café,Brötchen"),
        ("cp1252", "Süß,Maçã,Tee"),
    ],
)
def test_names_in_a_code_page_are_read_and_the_guess_is_noted(page, names):
    found = read_table(f"{names}\n1,2,3\n".encode(page), ReadOptions())
    assert (found.columns, f"assumed the encoding {page}" in found.notes[0]) == (
        names.split(","),
        True,
    )


def test_one_stray_byte_garbles_no_other_name():
    found = read_table("Brötchen,Käse,Caf".encode() + b"\xe9\n1,2,3", ReadOptions())
    assert (found.columns, "row 1 has a byte" in found.notes[0]) == (
        ["Brötchen", "Käse", "Café"],
        True,
    )


def as_parquet(columns, **options):
    parquet.write_table(pa.table(columns), file := io.BytesIO(), compression="zstd", **options)
    return file.getvalue()


def as_arrow(columns):
    table, packed = pa.table(columns), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(file := io.BytesIO(), table.schema, options=packed) as writer:
        writer.write_table(table)
    return file.getvalue()


def bombs():
    words = {"remark": pa.DictionaryArray.from_arrays(np.zeros(20_000, "int32"), ["x" * 50_000])}
    zeros = pa.array(np.zeros(10**6))
    lines = "".join(
        f"{day:%F},i{k},1\n" for k, day in enumerate(pd.date_range("2010", periods=4000))
    )
    yield as_parquet(words), ""
    yield as_parquet(words, store_schema=False), ""
    yield as_arrow(words), ""
    yield as_parquet(dict.fromkeys(map(str, range(20)), zeros)), ""
    yield as_arrow(dict.fromkeys(map(str, range(80)), zeros)), ""
    yield as_arrow({"nothing": pa.nulls(10**8)}), ""
    yield f"date,item,sales\n{lines}".encode(), "?long=item,sales&fill=0"
    yield workbook(lambda book: book.active.cell(20_000, 16_384, "x")), ""


def peak_mib(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="it reads the peak from /proc")
def test_small_bodies_that_unpack_large_are_refused_even_all_at_once(start):
    server = start()
    path, before = server.create(SHOP), peak_mib(server)

    def post(bomb):
        return server.http.post(f"{path}/samples{bomb[1]}", content=bomb[0]).status_code

    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(post, list(bombs()) * 2)) == [413] * 16
    assert peak_mib(server) - before < 500


@pytest.mark.parametrize("is_long", [False, True])
def test_ten_thousand_items_for_three_years_are_within_the_limits(is_long):
    from app.settings import Settings
    from app.tables.limits import check_cells

    days, items = (
        pd.date_range("2022", periods=1096).to_numpy(),
        [f"item {i}" for i in range(10_000)],
    )
    sold = np.arange(1096, dtype="int16") % 7
    columns = {"day": days} | dict.fromkeys(items, pa.array(sold))
    if is_long:
        names = pa.DictionaryArray.from_arrays(
            np.tile(np.arange(10_000, dtype="int16"), 1096), items
        )
        columns = {"day": days.repeat(10_000), "item": names, "sold": sold.repeat(10_000)}
    limit, long = Settings().max_cells, ["item", "sold"] if is_long else None
    options = ReadOptions(spec=SHOP, long=long, reserve=lambda cells: check_cells(cells, limit))
    found = read_table(as_parquet(columns), options)
    assert (found.columns, (found.rows == sold[:, None]).all()) == (items, True)


def in_a_layout(data, **keys):
    return read_table(data, ReadOptions(spec=SHOP | {"layout": {"time": "day"} | keys}))


def workbook_with(cells, corner=(1, 1)):
    book, (top, left) = openpyxl.Workbook(), corner
    book.active.title = "notes"
    sheet = book.create_sheet("sales")
    rows = [["day", "what", "sold", "share"], *([day, "tea", 20, 1] for day in DAYS.date[:5])]
    for k, row in enumerate(rows):
        for i, value in enumerate(row):
            sheet.cell(top + k, left + i, cells.get((k, i), value))
    book.save(file := io.BytesIO())
    return file.getvalue()


TILL = {"item": "what", "value": "sold", "absent": 0}


@pytest.mark.parametrize("corner", [(1, 1), (3, 2)])
@pytest.mark.parametrize(
    ("place", "cell", "cause"),
    [
        ((3, 2), "#REF!", r"column 3 \(sold\): expected a finite number, got '#REF!'"),
        ((5, 2), "#DIV/0!", "got '#DIV/0!'"),
        ((3, 2), "=C2*2", "the formula has no saved value"),
        ((3, 1), "#NAME?", "is a spreadsheet's error"),
    ],
)
def test_a_workbooks_error_is_no_day_without_sales(corner, place, cell, cause):
    with pytest.raises(SampleError, match=rf"row {corner[0] + place[0]}, .*{cause}"):
        in_a_layout(workbook_with({place: cell}, corner), **TILL)


def test_an_error_in_a_column_that_is_not_used_does_no_harm():
    data = workbook_with({(2, 3): "#DIV/0!", (3, 3): "=C4/0"})
    assert in_a_layout(data, **TILL).rows.tolist() == [[20]] * 5


@pytest.mark.parametrize(
    ("cell", "value"), [("G2", "#DIV/0!"), ("G2", "=SUM(B:B)"), ("B42", "=1+1")]
)
def test_an_error_or_a_sum_beside_the_table_does_no_harm(cell, value):
    data = workbook(lambda book: book.active.__setitem__(cell, value))
    assert read(data)[0] == SALES.to_numpy().tolist()


def test_a_date_far_out_of_range_is_refused_by_its_cell():
    book = openpyxl.load_workbook(io.BytesIO(workbook()))
    book.active["A3"].value = -1e18
    book.save(file := io.BytesIO())
    with pytest.raises(UnreadableError, match="the cell A3 is formatted as a date"):
        read(file.getvalue())


@pytest.mark.parametrize("offset", ["+05:30", "-03:30", "+05:45", "+02:00"])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_parquet_and_arrow_keep_any_offset(offset, unit):
    times = pd.to_datetime([f"{day.date()} 00:00{offset}" for day in DAYS]).as_unit(unit)
    frame, layout = SALES.assign(day=times), {"time": "day", "every": "1d"}
    expected = list(times.tz_convert("UTC").tz_localize(None))
    assert read(frame.to_parquet())[1] == expected
    assert list(in_a_layout(frame.to_parquet(), every="1d").times.view("M8[us]")) == list(DAYS)
    onda = Assimilator.from_spec(SHOP | {"dimension": 2, "layout": layout})
    onda.add(pa.table(frame))
    assert onda.solve().as_of == "2025-02-09"


@pytest.mark.parametrize(
    ("time_format", "cell"),
    [
        ("%d/%b/%Y:%H:%M:%S %z", "04/Mar/2025:10:00:00 +0530"),
        ("%Y%m%dT%H%M%S%z", "20250304T100000-0330"),
        ("%d/%m/%Y %H:%M%z", "04/03/2025 10:00+05:30"),
        ("%d.%m.%Y %z", "04.03.2025 +0100"),
        ("%Y-%m-%d %H:%M:%S,%f", "2025-03-04 10:00:00,123"),
        ("%Y-%m-%d %H:%M:%S.%f", "2025-03-04 10:00:00.12"),
        ("%d.%m.%Y %H:%M:%S:%f %z", "04.03.2025 10:00:00:5 +0200"),
    ],
)
def test_a_time_format_reads_as_strptime_does(time_format, cell):
    moment = datetime.datetime.strptime(cell, time_format)
    moment = moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
    found = in_a_layout(f"day;a\n{cell};1\n".encode(), time_format=time_format)
    assert found.times.tolist() == [round(moment.timestamp() * 1e6)]
