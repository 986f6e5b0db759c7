"""A correction or a restart plays only the end of the log, and gives what the whole log gives."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from app.runtime.snapshots import Snapshot
from onda_core import Assimilator
from onda_core.loop import Loop
from tests.servers import until

SPEC = {
    "columns": ["a", "b"],
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "forecast": {"kind": "pooled", "period": [7, 365.25]},
    "inventory": {"lead_time": 8},
    "samples": {"repeats": "replace"},
}
DAYS = pd.date_range("2023-01-02", periods=700)
SALES = np.random.default_rng(0).poisson([30, 5], (700, 2)).astype(float)


def corrected(*rows):
    sales = SALES.copy()
    sales[list(rows), 0] += 9
    return sales


def from_scratch(sales):
    onda = Assimilator.from_spec(SPEC)
    onda.add(sales, DAYS[: len(sales)])
    return onda.solve()


@pytest.mark.parametrize("uploaded", [700, 450])
@pytest.mark.parametrize(("row", "most_played"), [(699, 140), (10, 701)])
def test_the_library_takes_up_a_correction_near_its_place(uploaded, row, most_played, monkeypatch):
    onda, played, take = Assimilator.from_spec(SPEC), [], Loop.take
    onda.add(SALES[:uploaded], DAYS[:uploaded])
    for day in range(uploaded, 700):
        onda.add(SALES[day : day + 1], DAYS[day : day + 1])
    monkeypatch.setattr(Loop, "take", lambda *given: (played.append(given[1].size), take(*given)))
    onda.add(corrected(row)[row : row + 1], DAYS[row : row + 1])
    assert 700 - row <= sum(played) <= most_played
    result, expected = onda.solve(), from_scratch(corrected(row))
    assert result.decision.tolist() == expected.decision.tolist()
    assert (result.certificate, result.forecast) == (expected.certificate, expected.forecast)


def post(server, path, rows, sales=SALES):
    body = {"samples": sales[rows].tolist(), "times": [str(day.date()) for day in DAYS[rows]]}
    answer = server.http.post(f"{path}/samples", json=body)
    answer.raise_for_status()
    return server.settled(path, answer.json()["n_received"])


def stored_checkpoint(folder):
    with closing(sqlite3.connect(folder / "onda.db")) as db:
        stored = db.execute("SELECT data FROM snapshots").fetchone()
    return stored and Snapshot.of(stored[0]).checkpoint


def test_the_service_takes_up_restarts_and_corrections_from_a_snapshot(start, tmp_path):
    server = start()
    path = server.create(SPEC)
    post(server, path, slice(300))
    post(server, path, slice(300, 690))
    server.stop()
    server.start()
    for day in range(690, 699):
        post(server, path, slice(day, day + 1))
    until(lambda: stored_checkpoint(tmp_path).rows == 690 - 32)
    before = post(server, path, slice(699, 700))
    assert before["certificate"] == from_scratch(SALES).certificate

    for rows in ([699], [699, 670], [699, 670, 10]):  # the last lies before the snapshot
        result = post(server, path, slice(rows[-1], rows[-1] + 1), corrected(*rows))
        assert result["certificate"] == from_scratch(corrected(*rows)).certificate
        assert result["audit"]["scored"] == before["audit"]["scored"] or rows != [699]
    until(lambda: stored_checkpoint(tmp_path).edits == 3)
    assert "snapshot_ignored" not in server.log
