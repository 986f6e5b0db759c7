"""A stream's export loads back whole, whatever its items are called and whatever it holds."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.xdist_group("contract")
SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
NAMES = (
    "time",
    "Time",
    "'s Gravenhage",
    "=a",
    "a:b",
    "date",
    "total",
    "7",
    "id",
    'a"b',
    "# a",
    "b",
)
LAYOUTS = (None, {"zone": "Europe/Berlin"}, {"time": "time"}, {"time": "at", "item": "what"})
OFFERS = {"forecast": {"kind": "pooled", "features": ["offer", "weather"]}}


@settings(max_examples=30)
@given(
    names=st.lists(st.sampled_from(NAMES), min_size=1, max_size=3, unique_by=str.lower),
    layout=st.sampled_from(LAYOUTS),
    fields=st.sets(st.sampled_from(["times", "sold_out", "features"])),
)
@example(["time", "b"], None, {"times", "sold_out"})
@example(["'s Gravenhage", "b"], None, {"times", "sold_out", "features"})
def test_an_export_makes_the_same_stream_again(server, names, layout, fields):
    rng = np.random.default_rng(0)
    shape = 9, len(names)
    beside = {
        "times": (np.datetime64("2025-01-01") + np.arange(9)).astype(str).tolist(),
        "sold_out": (rng.random(shape) < 0.4).tolist(),
        "features": {"offer": rng.integers(2, size=shape).tolist(), "weather": ["sun"] * 9},
    }
    spec = SHOP | {"columns": names, "layout": layout} | (OFFERS if "features" in fields else {})
    first, second = server.create(spec), server.create(spec)
    body = {"samples": rng.poisson(20, shape).tolist()} | {key: beside[key] for key in fields}
    server.http.post(f"{first}/samples", json=body).raise_for_status()

    query = "/samples?times=true" if "times" in fields else "/samples"
    export = server.http.get(first + query).text
    answer = server.http.post(f"{second}/samples", content=export)
    assert answer.is_success, answer.text
    assert server.http.get(second + query).text == export
    merged = server.http.post(f"{first}/samples?merge=true", content=export).json()
    assert (merged["new"], merged["changed"], merged["repeated"]) == (0, 0, 9)
    for path in (first, second):
        server.http.delete(path)


def test_an_export_with_times_that_repeat_merges_after_a_withdrawal(server):
    path = server.create(SHOP | {"columns": ["a"]})
    body = {"samples": [[1], [2], [3], [4]], "times": ["2025-01-01", *["2025-01-02"] * 3]}
    server.http.post(f"{path}/samples", json=body)
    server.http.delete(f"{path}/samples?rows=2")
    server.http.post(
        f"{path}/samples?merge=true", content=server.http.get(f"{path}/samples?times=1").text
    )
    assert server.samples(path).ravel().tolist() == [1, 3, 4]


@pytest.mark.parametrize(
    ("tables", "beside"),
    [
        (OFFERS, {"features": {"offer": [0, 1] * 10}}),
        ({"forecast": {"kind": "given"}}, {"forecasts": [[3]] * 20}),
        ({}, {"sold_out": [[True]] * 20}),
    ],
)
def test_rows_can_be_corrected_after_the_spec_has_dropped_a_field(server, tables, beside):
    path = server.create(SHOP | tables | {"columns": ["a"]})
    rows = [[k] for k in range(20)]
    server.http.post(f"{path}/samples", json={"samples": rows} | beside).raise_for_status()
    plain = {"columns": ["a"], "cost": {"kind": "formula", "formula": "abs(x - a) + x*a"}}
    server.http.put(path, json=plain).raise_for_status()
    cell = {"row": 5, "column": "a", "value": 44}
    server.http.patch(f"{path}/samples", json=cell).raise_for_status()
    rows[9] = [99]
    server.http.post(f"{path}/samples?merge=true", json={"samples": rows}).raise_for_status()
    assert server.samples(path)[[4, 9], 0].tolist() == [44, 99]
    if "sold_out" not in beside:
        cell = {"row": 1, "column": "a", "sold_out": True}
        assert "sold_out is for" in server.http.patch(f"{path}/samples", json=cell).text


def test_an_export_from_before_too_many_withdrawals_is_refused_rather_than_shifted(server):
    path = server.create(SHOP | {"columns": ["a"]})
    server.post(path, np.arange(100.0)[:, None])
    server.http.delete(f"{path}/samples?rows=2")
    export = server.http.get(f"{path}/samples").text
    for row in range(5, 70, 3):
        server.http.delete(f"{path}/samples?rows={row}")
    answer = server.http.post(f"{path}/samples?merge=true", content=export)
    assert (answer.status_code, len(server.samples(path))) == (422, 77)
