"""Files under a layout, against pandas; and the layouts that are proposed for them."""

import io
import tomllib

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.advice.content import DEMAND, content_of
from app.advice.proposal import Proposal
from app.advice.survey import survey
from app.errors import TooLargeError
from app.tables import read
from app.tables.limits import check_cells
from app.tables.options import ReadOptions
from app.tables.read import read_table
from onda_core import Assimilator, SampleError, SpecError
from onda_core.intake.times import iso

RNG = np.random.default_rng(0)
ITEMS = ["tea", "rye", "jam"]
DAYS = pd.date_range("2025-03-03", periods=28)
HOURS = pd.date_range("2025-10-13", periods=24 * 21 + 1, freq="h", tz="Europe/Berlin")
SOLD = pd.DataFrame(
    {
        "at": np.sort(RNG.choice(DAYS, 900) + RNG.integers(420, 1080, 900).astype("m8[m]")),
        "receipt": 5000 + np.arange(900) // 2,
        "what": RNG.choice(ITEMS, 900, p=[0.6, 0.35, 0.05]),
        "pieces": RNG.integers(1, 5, 900),
    }
)
TILL = {"time": "at", "item": "what", "value": "pieces", "every": "1d", "absent": 0}
DAILY = SOLD.pivot_table("pieces", SOLD["at"].dt.normalize(), "what", "sum", fill_value=0)[ITEMS]


def sheet(data, layout, **options):
    data = data.to_csv(index=False) if hasattr(data, "to_csv") else data
    spec = DEMAND | ({} if layout is None else {"layout": layout})
    return read.read_table(data.encode(), ReadOptions(spec=spec, **options))


def as_frame(found):
    index = None if found.times is None else found.times.view("M8[us]")
    return pd.DataFrame(found.rows, index, found.columns)


def assert_same(found, expected):
    found = as_frame(found)[expected.columns]
    assert found.to_numpy() == pytest.approx(expected.to_numpy())
    if isinstance(expected.index, pd.DatetimeIndex):
        naive = expected.index.tz_convert(None) if expected.index.tz else expected.index
        assert list(found.index) == list(naive)


@pytest.fixture(params=["by the rules", "by polars"])
def _either_splitter(request, monkeypatch):
    monkeypatch.setattr(read, "LARGE", 0 if request.param == "by polars" else 10**9)


@pytest.mark.usefixtures("_either_splitter")
@pytest.mark.parametrize("combine", ["sum", "mean", "last"])
@pytest.mark.parametrize(("every", "freq"), [("2h", "2h"), ("1d", "D"), ("1w", "W"), ("1mo", "M")])
def test_lines_are_combined_into_periods(every, freq, combine):
    lines = SOLD.drop_duplicates(["at", "what"])
    periods = (
        lines["at"].dt.floor(freq) if freq == "2h" else lines["at"].dt.to_period(freq).dt.start_time
    )
    expected = lines.pivot_table("pieces", periods, "what", combine, fill_value=0)
    if freq == "2h":
        expected = expected.asfreq(freq, fill_value=0)
    shuffled = lines.sample(frac=1, random_state=0)
    assert_same(sheet(shuffled, TILL | {"every": every, "combine": combine}), expected)


@given(st.permutations(range(12)), st.integers(1, 11))
def test_the_order_of_the_lines_does_not_matter(order, repeats):
    lines = SOLD.iloc[::75].iloc[[*order, *order[:repeats]]]
    assert as_frame(sheet(lines, TILL)).sum().sum() == lines["pieces"].sum()
    assert_same(sheet(lines, TILL), as_frame(sheet(lines.sort_values("at"), TILL)))


def timed(index, text, **more):
    values = 100 + 10 * np.sin(np.arange(len(index)) * np.pi / 12) + RNG.random(len(index)).round(2)
    values = (values + RNG.normal(0, 8, len(index))).round() if len(index) < 30 else values
    expected = pd.DataFrame({"load": values}, index)
    return pd.DataFrame(text | {"load": values} | more), expected


_NAIVE, _WEEKS = HOURS[:96].tz_localize(None), pd.date_range("2024-10-07", periods=30, freq="7D")
_MONTHS, _DATE = pd.date_range("2022-03-01", periods=18, freq="MS"), "%d.%m.%Y %H:%M"
_RARE = pd.DataFrame({"tea": RNG.poisson(0.6, 28)}, DAYS).assign(
    tea=lambda f: f.tea + np.isin(range(28), [0, 27])
)
_QUARTERS = _NAIVE[:48].append(pd.date_range(_NAIVE[48], periods=192, freq="15min"))
_FINER, _LEVEL = timed(_QUARTERS, {"t": _QUARTERS})
FILES = {
    "a till log": (SOLD, DAILY),
    "a till log with a clock and no quantity": (
        SOLD.assign(at=SOLD["at"].dt.date, pieces=SOLD["at"].dt.strftime("%H:%M")),
        pd.crosstab(SOLD["at"].dt.normalize(), SOLD["what"]),
    ),
    "order lines": (SOLD.assign(at=SOLD["at"].dt.date, net=RNG.random(900)), DAILY),
    "days without a sale": (_RARE[_RARE.tea > 0].reset_index(), _RARE),
    "offsets": timed(HOURS, {"t": HOURS}),
    "a finer step": (_FINER, _LEVEL.resample("h").mean()),
    "spans": timed(
        _NAIVE, {"t": _NAIVE.strftime(f"{_DATE} - ") + _NAIVE.shift(1, "h").strftime(_DATE)}
    ),
    "a date and an hour": timed(_NAIVE, {"d": _NAIVE.strftime("%m/%d/%Y"), "h": _NAIVE.hour}),
    "spaces": timed(_NAIVE, {"t": _NAIVE.strftime("%d %m %Y %H:%M")}),
    "ISO weeks": timed(_WEEKS, {"t": _WEEKS.strftime("%G-W%V")}),
    "weeks as numbers": timed(_WEEKS, {"t": _WEEKS.strftime("%G%V")}),
    "firsts of months": timed(_MONTHS, {"t": _MONTHS.strftime("%m/%d/%Y")}),
    "a weekday": timed(DAYS, {"t": DAYS}, jour=DAYS.day_of_week + 1),
    "periods across": (
        DAILY.T.set_axis([f"p{k}" for k in range(28)], axis=1).reset_index().assign(aisle="A"),
        DAILY.reset_index(drop=True),
    ),
    "dates across, by shop": (
        DAILY.T.reset_index().assign(shop=7).iloc[:, ::-1],
        DAILY,
    ),
}


@pytest.mark.usefixtures("_either_splitter")
@pytest.mark.parametrize("name", FILES)
def test_the_proposed_layout_reads_the_file_and_without_it_nothing_passes_in_silence(name):
    lines, expected = FILES[name]
    found = survey(lines.to_csv(index=False).encode(), ReadOptions(), None)
    spec = tomllib.loads(Proposal(found).toml("a.csv"))
    assert (found.content, found.flags, "repeats" in spec.get("samples", {})) == (
        "demand",
        {},
        name != "periods across",
    )
    assert_same(sheet(lines, spec["layout"]), expected)
    assert bool(found.questions) == (name in ("days without a sale", "offsets"))
    try:
        plain = sheet(lines, None)
    except SampleError as refusal:
        said = str(refusal)
    else:
        said = " ".join(plain.notes)
    if not any(key in said for key in ("layout.", "--long", "--transpose")):
        assert_same(plain, expected)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_the_repeated_hour_and_the_long_day(freq, step):
    times = pd.date_range("2025-10-25", "2025-10-27 23:45", freq=freq, tz="Europe/Berlin")
    lines, expected = timed(times, {"t": times.tz_localize(None)})
    layout = {"time": "t", "zone": "Europe/Berlin"}
    assert_same(sheet(lines[::step], layout), expected)
    for every, rule in (("1h", "h"), ("1d", "D"), ("1mo", "MS")):
        assert_same(sheet(lines[::step], layout | {"every": every}), expected.resample(rule).sum())


@pytest.mark.parametrize(
    ("last", "every", "coming"),
    [
        ("2025-03-30 01:00", "h", "2025-03-30T03:00:00+02:00"),
        ("2025-10-26 00:00Z", "h", "2025-10-26T02:00:00+01:00"),
        ("2025-10-26 01:15Z", "15min", "2025-10-26T02:30:00+01:00"),
        ("2025-03-30", "D", "2025-03-31T00:00:00+02:00"),
        ("2025-10-20", "7D", "2025-10-27T00:00:00+01:00"),
        ("2025-03-31", "ME", "2025-04-30T00:00:00+02:00"),
    ],
)
def test_a_decision_is_for_the_next_period_by_the_local_clock(last, every, coming):
    end = pd.Timestamp(last)
    end = end.tz_convert("Europe/Berlin") if end.tz else end.tz_localize("Europe/Berlin")
    times = pd.date_range(end=end, periods=120, freq=every)
    spec = DEMAND | {"dimension": 1, "layout": {"zone": "Europe/Berlin"}}
    onda = Assimilator.from_spec(spec)
    onda.add(
        RNG.random((120, 1)), times=times if every in ("h", "15min") else times.tz_localize(None)
    )
    result = onda.solve()
    assert (result.as_of, result.forecast["time"]) == (end.isoformat(), coming)


_LINES = "at,what,pieces\n2025-03-03,tea,1\n\n2025-03-03,rye,2\n"


@pytest.mark.usefixtures("_either_splitter")
@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            _LINES.replace("pieces", "n"),
            {},
            "row 1: the column 'pieces' of layout.value is missing",
        ),
        (_LINES + "2025-02-30,tea,1", {}, r"row 5, column 1 \(at\): '2025-02-30' is not a time"),
        (_LINES + '2025-03-04,"te\na",1\n2025-03-04,rye,x', {}, r"row 7, column 3 .* got 'x'"),
        (_LINES + "2025-03-04, ,1", {}, r"row 5, column 2 \(what\): the item has no name"),
        (_LINES + "2025-03-04,oat,1", {}, "row 5, .* 'oat' is new; to add it, .*samples.past"),
        (_LINES + "2025-03-04,tea,1,000", {}, "row 5: expected 3 values, got 4"),
        (
            _LINES + "2025-03-04,tea,1",
            {"absent": None},
            "'rye' has no line for 2025-03-04.*layout.absent",
        ),
        (_LINES + "2125-03-04,tea,1", {"every": "15min"}, "3,506,401 periods of 15min"),
        (
            _LINES + "2025-03-30 02:30,tea,1",
            {"zone": "Europe/Paris"},
            "row 5, .* skip 2025-03-30T02:30",
        ),
        (
            _LINES.replace("2025-03-03", "03/04/2025"),
            {},
            "day or its month first; set layout.time_format",
        ),
    ],
)
def test_refusals_name_the_line_and_the_key(text, keys, message):
    with pytest.raises(SampleError, match=message):
        sheet(text, TILL | keys, names=["tea", "rye"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"zone": "Mars/Base"}, "IANA"),
        ({"every": "daily"}, "15min"),
        ({"item": None}, "layout.item"),
    ],
)
def test_a_wrong_layout_is_refused_with_the_spec(keys, message):
    with pytest.raises(SpecError, match=message):
        Assimilator.from_spec(DEMAND | {"dimension": 3, "layout": TILL | keys})


def test_a_period_that_is_cut_short_gets_a_note():
    cut = SOLD[(SOLD["at"] > "2025-03-03 14:00") & (SOLD["at"] < "2025-03-30 11:00")]
    said = [note[:22] for note in sheet(cut, TILL).notes if "incomplete" in note]
    assert said == ["the first period, 2025", "the last period, 2025-"]
    assert not [note for note in sheet(SOLD, TILL).notes if "incomplete" in note]


@pytest.mark.parametrize("make", [lambda f: f, lambda f: f.set_index("at"), pl.DataFrame])
def test_the_library_takes_a_frame_in_the_layout(make):
    spec = DEMAND | {"columns": ITEMS}
    laid_out, plain = Assimilator.from_spec(spec | {"layout": TILL}), Assimilator.from_spec(spec)
    laid_out.add(make(SOLD[SOLD["at"] < DAYS[20]]))
    laid_out.add(DAILY[20:])
    plain.add(DAILY)
    assert laid_out.solve() == plain.solve()


def test_tomorrows_file_needs_no_options_and_an_export_loads_back(server):
    layout = TILL | {"zone": "America/New_York"}
    spec = DEMAND | {"layout": layout, "samples": {"repeats": "replace"}, "support": {"lower": 0}}
    path, copy = server.create(spec), server.create(spec)

    def post(path, body):
        return server.http.post(f"{path}/samples?wait=30", content=body)

    assert [post(path, SOLD.to_csv()).json()["result"]["n_used"] for _ in range(2)] == [28 - 8] * 2
    pd.DataFrame({"at": [pd.Timestamp("2025-03-31 09:00")], "what": "JAM", "pieces": 4}).to_excel(
        book := io.BytesIO()
    )
    assert post(path, book.getvalue()).json()["result"]["as_of"] == "2025-03-31T00:00:00-04:00"
    assert post(path, '[{"at": "2025-04-01", "what": "tea", "pieces": 2}]').json()["accepted"] == 1
    assert (
        post(path, '{"sample": [1, 2, 3], "time": "2025-04-01"}').json()["result"]["retracted"]
        == 29
    )
    refused = post(path, "what,at,pieces\ntea,2025-04-02,1\nrye,2025-04-02,2\nrye,2025-04-03,-1")
    assert refused.json()["detail"].startswith("row 4, column 3 (pieces): -1.0 is outside")
    export = server.http.get(f"{path}/samples?times=true").content
    assert post(copy, export).json()["accepted"] == 30
    assert server.http.get(f"{copy}/samples?times=true").content == export
    advice = server.http.post("/advice", content=SOLD.to_csv(index=False)).json()
    assert (advice["spec"]["layout"], advice["first_dates"][0]) == (
        TILL,
        iso(DAYS[0].value // 1000),
    )


def test_a_walk_is_prices_and_what_comes_back_or_repeats_is_demand(prices):
    noise, steps = RNG.normal(0, 0.01, (1500, 1)), np.arange(1500)[:, None]
    reverting = np.array(
        [
            *np.frompyfunc(lambda level, e: 0.6 * level + e, 2, 1).accumulate(
                noise[:, 0], dtype=object
            )
        ]
    )
    daily = 0.2 * np.sin(steps * np.pi / 12) + 0.5 * noise.cumsum(axis=0)
    assert [content_of(500 * np.exp(logs), False) for logs in (reverting[:, None], daily)] == [
        "demand"
    ] * 2
    for rows in (prices[-1500:], prices[-200:], prices[-3000::5]):
        assert {content_of(rows[[name]].to_numpy(), False) for name in prices} == {"prices"}


def test_a_large_file_is_held_to_the_cell_limit_and_to_its_columns():
    days = pd.date_range("1990-01-01", periods=10_000).strftime("%Y-%m-%d")
    lines = (f"{day},article number {k % 300:>100},1" for k, day in enumerate(days))
    data = "\n".join(["day,item,units", *lines]).encode()
    layout = {"time": "day", "item": "item", "value": "units", "absent": 0}
    options = ReadOptions(spec={"layout": layout}, reserve=lambda cells: check_cells(cells, 10**6))
    with pytest.raises(TooLargeError):
        read_table(data, options)
    with pytest.raises(SampleError, match="is missing"):
        read_table(data.replace(b"day,item,units", b"a,b,c"), options)
    with pytest.raises(SampleError, match=r"needs layout\.time"):
        read_table(data, ReadOptions(spec={"layout": {"ignore": "x"}}, long=["item", "units"]))
