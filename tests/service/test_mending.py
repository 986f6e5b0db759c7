"""A grown export, a mended cell, and the latest samples."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onda_core import Assimilator
from onda_core.intake.batch import Batch
from onda_core.log import merging
from onda_core.log.edits import Edits

pytestmark = pytest.mark.xdist_group("statements")
SALES = pd.DataFrame(
    np.random.default_rng(0).poisson([9, 40], (90, 2)).astype(float),
    pd.date_range("2025-01-06", periods=90, name="date"),
    ["rye", "bun"],
)
SHOP = {
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "forecast": {"kind": "seasonal", "period": 7},
    "columns": ["rye", "bun"],
}


def merge(node, path, frame, dated, **more):
    answer = node.http.post(
        f"{path}/samples", params={"merge": True} | more, content=frame.to_csv(index=dated)
    )
    assert answer.is_success, answer.text
    return [answer.json()[key] for key in ("new", "repeated", "changed", "accepted")]


@pytest.mark.parametrize("dated", [True, False])
def test_a_grown_export_ends_as_if_it_had_been_sent_once(node, dated):
    path, typo = node.create(SHOP), SALES.copy()
    typo.iloc[50, 0] = 700
    assert merge(node, path, typo[:60], dated) == [60, 0, 0, 60]
    assert node.http.get(f"{path}/samples/recent?last=10").json()["wild"] == [[0]] + [[]] * 9
    cell = {"row": 51, "column": "RYE", "value": SALES.iloc[50, 0]}
    assert node.http.patch(f"{path}/samples", json=cell).json() == {"n_received": 61}
    node.http.delete(f"{path}/samples?rows=7")

    typo.iloc[20, 1] += 1
    assert merge(node, path, typo[:80], dated, dry_run=True) == [20, 59, 1, 0]
    assert merge(node, path, typo[:80], dated) == [20, 59, 1, 21]
    assert merge(node, path, typo[:80], dated) == [0, 80, 0, 0]
    assert merge(node, path, typo[75:], dated) == [10, 5, 0, 10]

    typo.iloc[50, 0] = SALES.iloc[50, 0]
    onda, wanted = Assimilator.from_spec(SHOP), typo.drop(typo.index[6])
    onda.add(wanted if dated else wanted.to_numpy())
    assert node.samples(path).tolist() == wanted.to_numpy().tolist()
    assert node.settled(path, 92)["certificate"] == pytest.approx(onda.solve().certificate)
    recent = node.http.get(f"{path}/samples/recent?last=41").json()
    assert (recent["rows"][:3], recent["samples"]) == ([50, 61, 52], wanted[-41:].values.tolist())


def counts(new, stored):
    log = Batch(stored, {"numbers": np.arange(len(stored))})
    found = merging.merge(Batch(new), log, Edits(), is_whole=True).describe()
    return [found[key] for key in ("new", "repeated", "changed")]


@given(st.integers(20, 60), st.integers(0, 60), st.integers(-10, 20), st.booleans())
def test_without_times_the_overlap_is_found_wherever_the_file_lies(stored, start, more, revised):
    rows, start = SALES.to_numpy() + np.arange(90)[:, None] / 100, min(start, stored - 16)
    new, overlap = rows[start : stored + more].copy(), stored + min(more, 0) - start
    new[overlap - 1] += revised
    assert counts(new, rows[:stored]) == [max(more, 0), overlap - revised, revised]


@pytest.mark.parametrize("seed", range(20))
def test_days_without_a_sale_are_no_evidence_of_an_overlap(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 9, (90, 1)) * (rng.random((90, 1)) < 0.08) * 1.0
    assert counts(rows[30:], rows[:60]) in ([30, 30, 0], [60, 0, 0])
    assert counts(rows[60:], rows[:60]) == [30, 0, 0]
    assert counts(rows, rows[:60]) == [30, 60, 0]


def test_a_few_new_counts_are_not_taken_for_an_old_stretch():
    rows = np.random.default_rng(0).poisson(5, (1300, 1)) * 1.0
    assert sum(counts(rows[k : k + 3], rows[:k]) != [3, 0, 0] for k in range(1000, 1300, 3)) <= 1


def test_rows_with_other_times_are_never_matched(server):
    twice = pd.DataFrame(0.0, SALES.index[:45].repeat(2), SALES.columns)
    path = server.create({"cost": SHOP["cost"], "columns": SHOP["columns"]})
    assert merge(server, path, twice[:43], True)[0] == 43
    assert merge(server, path, twice[41:], True) == [47, 2, 0, 47]
    assert merge(server, path, twice, True) == [0, 90, 0, 0]


@pytest.mark.parametrize("policy", ["skip", "replace"])
def test_a_line_that_a_file_repeats_counts_as_the_spec_says(server, policy):
    lines = pd.concat([SALES[:30], SALES[29:30] + 1, SALES[30:]])
    path = server.create(SHOP | {"samples": {"repeats": policy}})
    server.http.post(f"{path}/samples", content=lines[:61].to_csv())
    assert merge(server, path, lines[10:66], True) == [5, 51, 0, 5]
    assert server.samples(path)[29, 0] == SALES.iloc[29, 0] + (policy == "replace")


def test_a_dated_file_finds_the_rows_that_came_without_dates(server):
    server.post(
        path := server.create({"cost": SHOP["cost"], "columns": SHOP["columns"]}), SALES[:60]
    )
    assert merge(server, path, SALES[:80], True) == [20, 60, 0, 20]
    server.post(path, SALES[80:82])
    assert merge(server, path, SALES, True) == [8, 82, 0, 8]


def test_the_export_has_the_last_word_except_on_a_cell_that_was_mended(server):
    path, export = server.create(SHOP), SALES[:9].copy()
    for value in (6, 700, 6):
        export.iloc[3, 0] = value
        merge(server, path, export, True)
    assert server.samples(path)[3, 0] == 6
    server.http.patch(f"{path}/samples", json={"row": 5, "column": 0, "value": 1, "sold_out": True})
    export.iloc[4, 1] = 77
    assert [merge(server, path, export, True)[2] for _ in range(2)] == [1, 0]
    recent = server.http.get(f"{path}/samples/recent").json()
    assert (recent["samples"][4], recent["sold_out"][4]) == ([1, 77], [0])


def test_a_correction_neither_needs_a_forecast_nor_uses_one_up(server):
    path = server.create(SHOP | {"forecast": {"kind": "given"}})
    body = {"samples": [[1, 2], [3, 4]], "times": ["2025-01-06", "2025-01-07"]}
    server.http.post(f"{path}/samples", json=body | {"forecasts": [[2, 2], [2, 2]]})
    server.http.put(f"{path}/forecast", json={"mean": [5, 5]})
    server.http.patch(f"{path}/samples", json={"row": 1, "column": 0, "value": 0})
    assert merge(server, path, SALES[1:3], True) == [1, 0, 1, 2]
    lines = server.http.get(f"{path}/samples?forecasts=true").text.splitlines()[1:]
    assert [line.split(",")[2] for line in lines] == ["2.0", "2.0", "5.0"]


def test_an_older_file_does_not_bring_back_its_stock(server):
    path = server.create(SHOP | {"inventory": {}})
    for count, held in ((60, 100), (62, 5), (60, 100)):
        body = {"samples": SALES[:count].values.tolist(), "stock": {"on_hand": [held, 0]}}
        answer = server.http.post(f"{path}/samples?merge=true&wait=30", json=body).json()
    assert answer["result"]["inventory"]["on_hand"] == [5, 0]


def test_mending_keeps_what_stood_beside_the_row_and_can_mark_it_sold_out(server):
    path = server.create(SHOP | {"forecast": {"kind": "pooled", "features": ["offer"]}})
    server.http.post(f"{path}/samples", content=SALES[:3].assign(offer=[0, 1, 0]).to_csv())
    server.http.patch(f"{path}/samples", json={"row": 2, "column": 1, "value": 5, "sold_out": True})
    assert server.http.get(f"{path}/samples/recent").json()["sold_out"] == [[], [1], []]
    line = server.http.get(f"{path}/samples?times=true").text.splitlines()[2].split(",")
    assert (line[0], line[2], sorted(line[3:])) == ("2025-01-07", "5.0", ["0", "1", "1.0"])


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ({"row": 9, "column": 0, "value": 1}, "row 9 is not there"),
        ({"row": 2, "column": 0, "value": 1}, "withdrawn"),
        ({"row": 1, "column": "rey", "value": 1}, "did you mean 'rye'"),
        ({"row": 1, "column": 2, "value": 1}, "from 0 to 1"),
        ({"row": 3, "column": 0, "value": -1}, "row 3, column 1 (rye): -1.0 is outside"),
        ({"row": 1, "column": 0, "value": "4"}, "expected a number"),
        ({"row": 1, "column": 0, "sold_out": 1}, "true or false"),
        ({"row": 1, "column": 0}, "the body must have"),
    ],
)
def test_a_wrong_correction_is_refused(server, cell, cause):
    server.post(path := server.create(SHOP | {"support": {"lower": 0}}), SALES[:3])
    server.http.delete(f"{path}/samples?rows=2")
    refusal = server.http.patch(f"{path}/samples", json=cell)
    assert (refusal.status_code, cause in refusal.json()["detail"]) == (422, True), refusal.text
    assert server.http.get(path).json()["n_received"] == 3


def test_a_stock_list_and_a_position_may_be_tables(server):
    server.certify(path := server.create(SHOP | {"inventory": {"lead_time": 1}}), SALES)
    table = "item;on hand;arriving\nBun;3,5;8\n"
    read = {"on_hand": [0, 3.5], "arriving": [[0, 8]]}
    assert server.http.put(f"{path}/stock?dry_run=true", content=table).json()["stock"] == read
    assert server.http.get(f"{path}/certificate").json()["inventory"]["on_hand"] == [0, 0]
    result = server.http.put(f"{path}/stock?wait=30", content=table).json()["result"]
    assert read.items() <= result["inventory"].items()

    server.certify(path := server.create(SHOP), SALES)
    for table in ("bun,2\nrye,1\n", "rye,bun\n1,2\n", "name,price,value\nrye,9,1\nbun,9,2\n"):
        result = server.http.put(f"{path}/position?wait=30", content=table).json()["result"]
        assert np.subtract(result["decision"], result["trade"]) == pytest.approx([1, 2])
    for cell in ("", "n/a", "about 2"):
        refusal = server.http.put(
            f"{path}/position", content=f"name,held\nrye,1\nbun,{cell}\nx,1\n"
        )
        assert refusal.json()["detail"].startswith("row 3, column 2 (held)")


def test_the_note_on_a_wild_cell_gives_the_request_that_corrects_it(server):
    cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
    path, rows = server.create({"cost": cost, "dimension": 2}), [[20 + k % 3, 9] for k in range(40)]
    rows[30][1] = 9000
    answer = server.http.post(f"{path}/samples?wait=60", json={"samples": rows}).json()
    (note,) = (note for note in answer["result"]["notes"] if "is wild" in note)
    request = note[note.index("{") : note.index("}") + 1].replace("...", "9")
    headers = {"Content-Type": "application/json"}
    result = server.http.patch(f"{path}/samples?wait=60", content=request, headers=headers).json()
    assert result["result"]["decision"] == [22, 9]
    assert not any("is wild" in note for note in result["result"]["notes"])
