"""Sold-out flags and features: by every way in, through a restart, and out again."""

import json

import numpy as np
import pandas as pd
import pytest

from app.errors import UnreadableError
from app.tables.options import ReadOptions
from app.tables.read import read_table
from onda_client import Client, ClientError
from onda_core import Assimilator, SampleError
from tests.servers import onda

pytestmark = pytest.mark.xdist_group("statements")
_RNG, DAYS, ITEMS = (
    np.random.default_rng(0),
    pd.date_range("2025-01-06", periods=91),
    ["rye", "bun"],
)
KNOWN = pd.DataFrame(
    {"offer": 1.0 * (_RNG.random(91) < 0.3), "sky": _RNG.choice(["sun", "=rain, cold"], 91)}, DAYS
)
PAST, COMING = KNOWN[:90], KNOWN[90:]
SALES = pd.DataFrame(_RNG.poisson(np.outer(1 + PAST["offer"], [30, 70])), DAYS[:90], ITEMS)
FLAGS = SALES % 6 == 0
SPEC = {
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "forecast": {"kind": "pooled", "period": 7, "features": ["offer", "sky"]},
}
LONG = {"time": "day", "item": "item", "value": "units", "sold_out": "out", "absent": 0}


def in_python(kept=slice(None)):
    own = Assimilator.from_spec(SPEC | {"dimension": 2})
    own.add(SALES.iloc[kept], sold_out=FLAGS.iloc[kept], features=PAST.iloc[kept])
    own.expect(features=COMING)
    return own.solve()


def assert_same(document, expected):
    assert document["forecast"] == expected.forecast
    assert document["sold_out"] == expected.sold_out > 0
    assert document["certificate"] == pytest.approx(expected.certificate, rel=1e-7)


def long_table():
    lines = pd.concat(
        {
            "units": SALES.reindex(DAYS).stack(future_stack=True),
            "out": FLAGS.stack(future_stack=True),
        },
        axis=1,
    )
    return lines.rename_axis(["day", "item"]).reset_index().join(KNOWN, on="day")


def client_of(node, spec):
    path = node.create(spec)
    return Client(node.url, path.rpartition("/")[2]), f"{path}/samples?wait=30"


def test_they_are_stored_withdrawn_and_exported_with_their_rows(node):
    (shop, _), (copy, path) = client_of(node, SPEC), client_of(node, SPEC)
    for part in (slice(50), slice(50, None)):
        shop.send(SALES[part], sold_out=FLAGS[part], features=PAST[part])
    assert_same(shop.expect(features=COMING, wait=30)["result"], in_python())
    expected = in_python(np.arange(90) != 40)
    assert_same(shop.retract(41, wait=30)["result"], expected)

    export = shop.export(times=True)
    assert '"\'=rain, cold"' in export
    assert node.http.post(path, content=export).status_code == 200
    assert_same(copy.expect(features=COMING, wait=30)["result"], expected)
    assert copy.export(times=True) == export


def test_a_long_file_brings_them_all_and_they_survive_a_kill(node):
    shop, path = client_of(node, SPEC | {"layout": LONG})
    body = long_table().to_csv(index=False)
    answer = node.http.post(path, content=body).json()
    assert answer["accepted"] == 90
    assert_same(answer["result"], in_python())
    node.kill()
    node.start()
    assert_same(shop.get(min_n=90, wait=30), in_python())


def test_a_key_cannot_be_used_again_for_other_flags(node):
    shop, _ = client_of(node, SPEC)
    for _ in range(2):
        assert shop.send(SALES, sold_out=FLAGS, key="k")["n_received"] == 90
    with pytest.raises(ClientError, match="already used"):
        shop.send(SALES, sold_out=~FLAGS, key="k")


def test_a_frame_in_a_layout_brings_them_all():
    own = Assimilator.from_spec(SPEC | {"layout": LONG, "columns": ITEMS})
    own.add(long_table())
    assert_same(own.solve().to_dict(), in_python())


@pytest.mark.parametrize(
    ("layout", "option"), [({}, "--sold-out"), ({"layout": {"time": "day"}}, "--in-stock")]
)
def test_the_command_takes_a_wide_file_and_a_file_of_flags(tmp_path, monkeypatch, layout, option):
    monkeypatch.chdir(tmp_path)
    KNOWN.join(SALES).to_csv("sales.csv", index_label="day")
    (FLAGS if option == "--sold-out" else ~FLAGS)[ITEMS[::-1]].to_csv(
        "flags.csv", index_label="day"
    )
    (tmp_path / "spec.json").write_text(json.dumps(SPEC | layout))
    code, out, error = onda("solve", "spec.json", "sales.csv", option, "flags.csv", "--json")
    assert code == 0, error
    assert_same(json.loads(out), in_python())


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("2025-01-06,rye,3,maybe,1", r"row 2, column 4 \(out\): 'maybe' is neither true nor false"),
        ("2025-01-06,rye,,0,1", "no row has values"),
        ("2025-01-06,a,3,0,1\n2025-01-06,b,3,0,2\n2025-01-06,c,3,0,x", "row 4, column 5"),
    ],
)
def test_a_wrong_flag_or_feature_is_refused_with_its_line(lines, cause):
    with pytest.raises(SampleError, match=cause):
        read_table(
            f"day,item,units,out,offer\n{lines}\n".encode(),
            ReadOptions(spec=SPEC | {"layout": LONG}),
        )


def test_an_ignored_item_is_left_out_of_the_first_file_too():
    spec = {"layout": {"time": "day", "item": "item", "ignore": "bag"}}
    table = read_table(b"day,item\n2025-01-06,rye\n2025-01-06,Bag\n", ReadOptions(spec=spec))
    assert (table.columns, table.rows.tolist()) == (["rye"], [[1]])


def test_a_layout_without_its_time_says_so():
    with pytest.raises(SampleError, match=r"set layout\.time"):
        read_table(b"day,rye\n2025-01-06,3\n", ReadOptions(spec={"layout": {"zone": "UTC"}}))


def test_two_spellings_of_an_item_get_a_note():
    spec = {"layout": {"time": "day", "item": "item"}}
    table = read_table(b"day,item\n2025-01-06,ab1\n2025-01-06,AB1\n", ReadOptions(spec=spec))
    assert "took 'AB1' and 'ab1' for one item" in table.notes


def test_a_stray_nul_is_not_taken_for_utf_16():
    with pytest.raises(UnreadableError, match="row 2 has a NUL byte"):
        read_table(b"day,rye\n2025-01-06,3\0\n2025-01-07,4\n", ReadOptions())
