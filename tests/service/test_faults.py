"""Crashes, full disks, floods and rude readers."""

import json
import socket
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
import pytest
from websockets.exceptions import ConnectionClosedOK

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_core import Assimilator
from tests.servers import ROOT, onda, until
from tests.writers import Writers

pytestmark = pytest.mark.xdist_group("stalls")


def draw(name, count):
    return simulate(name, np.random.default_rng(0), count)


def test_twenty_kills_lose_and_duplicate_nothing(start):
    server, seq = start(), 0
    with Writers([server.url], "") as writers:
        for _ in range(20):
            goal = len(writers.acknowledged) + 20
            until(lambda goal=goal: len(writers.acknowledged) >= goal)
            seen = server.http.get("/certificate").json()["seq"]
            server.kill()
            seq = server.start().http.get("/certificate").json()["seq"]
            assert seq >= seen
    stored, library = writers.check(server), Assimilator.from_spec(example_spec("portfolio"))
    library.add(stored)
    assert server.settled("", len(stored))["certificate"] == pytest.approx(
        library.solve().certificate
    )


def test_a_restart_keeps_the_spec_the_audit_and_a_frozen_decision(start):
    server, samples = start("--example", "mean-cvar"), draw("mean-cvar", 201)
    frozen = server.create(example_spec("mean-cvar") | {"solver": {"target_margin": 1.0}})
    for batch in np.split(samples[:200], 4):
        before, final = server.certify("", batch), server.certify(frozen, batch)
    server.kill()
    server = start()
    assert server.settled("", 200)["certificate"] == pytest.approx(before["certificate"], rel=1e-9)
    assert server.certify("", samples[200:])["audit"]["scored"] == 151
    after = server.certify(frozen, samples[200:])
    assert (after["status"], after["n"], after["decision"]) == ("final", 201, final["decision"])


def test_a_damaged_snapshot_is_rebuilt_from_the_log(start, tmp_path):
    server, samples = start(), draw("study1", 120_002)
    spec = example_spec("study1") | {"compression": {}}
    path, library = server.create(spec), Assimilator.from_spec(spec)
    server.certify(path, samples[:-3])
    server.certify(path, samples[-3:-2])
    library.add(samples[:-2])
    for row, damage in zip(samples[-2:], (False, True), strict=True):
        server.stop()
        with closing(sqlite3.connect(tmp_path / "onda.db")) as db, db:
            assert db.execute("SELECT count(*) FROM snapshots").fetchone() == (1,)
            if damage:
                db.execute("UPDATE snapshots SET data = substr(data, 1, 5000)")
        library.add(row)
        result = server.start().certify(path, [row])
        assert result["certificate"] == pytest.approx(library.solve().certificate, rel=1e-9)
        assert ("snapshot_ignored" in server.log) == damage


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_gives_503_and_no_false_acknowledgement(start):
    server, batch = start(), draw("portfolio", 5000)
    process = psutil.Process(server.process.pid)
    process.rlimit(psutil.RLIMIT_FSIZE, (600_000, psutil.RLIM_INFINITY))
    answers = [server.post("", batch) for _ in range(25)]
    statuses = [answer.status_code for answer in answers]
    assert (set(statuses), answers[-1].headers["retry-after"]) == ({202, 503}, "1")
    assert server.http.get("/certificate").status_code == 200
    process.rlimit(psutil.RLIMIT_FSIZE, (1000, psutil.RLIM_INFINITY))
    server.post("", batch)
    assert server.http.get("/readyz").status_code == 503
    process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
    assert server.http.get("/readyz").status_code == 200
    total = 5000 * (statuses.count(202) + 1)
    assert server.certify("", batch)["n"] == total
    server.kill()
    assert len(server.start().samples("")) == total


def test_stores_that_must_not_be_opened(start, tmp_path):
    server = start()
    assert onda("serve", cwd=tmp_path, port=0)[::2] == (
        3,
        f"onda: {tmp_path}/onda.db is in use by another OnDA process\n",
    )
    server.stop()
    with closing(sqlite3.connect(tmp_path / "onda.db")) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / "onda.db").read_bytes()
    code, _, error = onda("serve", cwd=tmp_path, port=0)
    assert (code, "newer format 99" in error) == (3, True)
    assert (tmp_path / "onda.db").read_bytes() == before


def test_a_store_of_format_1_opens(start, tmp_path):
    with closing(sqlite3.connect(tmp_path / "onda.db")) as db:
        db.executescript((ROOT / "tests/service/format_1.sql").read_text())
    server = start()
    assert server.samples("").tolist() == [[2, -4, 3], [-3, 5, 0]]
    assert (
        server.post("", [[2, -4, 3]], headers={"Idempotency-Key": "first"}).json()["n_received"]
        == 1
    )
    assert server.settled("", 2)["certificate"] == pytest.approx(-24.4423, rel=3e-6)
    assert server.certify("", [[0, 0, 0]])["audit"]["scored"] == 2


def test_sigterm_drains_closes_feeds_and_exits_0(start):
    server = start("--example", "study2")
    with server.feed() as feed, ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(server.http.get, "/certificate?min_n=99999&wait=60")
        server.post("", draw("study2", 5000))
        assert server.stop() == 0
        last = [json.loads(message) for message in feed][-1]
        with pytest.raises(ConnectionClosedOK, match="1001"):
            feed.recv()
    assert (last["n"], last["status"], waiting.result().status_code) == (5000, "optimal", 200)
    assert "Traceback" not in server.log


FRAGILE = """
import pathlib, time

class Fragile:
    decision_size = dimension = 1

    def value(self, x, samples):
        if pathlib.Path("broken").exists():
            raise RuntimeError("the licence expired")
        for _ in range(600):
            if pathlib.Path("stuck").exists():
                time.sleep(0.05)
        return x @ x + samples @ x

    def decision_gradient(self, x, samples):
        return 2 * x + samples

    def sample_gradient(self, x, samples):
        return x + 0 * samples
"""


def test_a_broken_or_stuck_cost_holds_up_only_its_own_stream(start, tmp_path):
    (tmp_path / "cost.py").write_text(FRAGILE)
    spec = '[cost]\nkind = "python"\nfactory = "cost.py:Fragile"\n'
    spec += '[radius]\nkind = "fixed"\nvalue = 1\n'
    (tmp_path / "spec.toml").write_text(spec)
    server = start("spec.toml", max_queue=5)
    good = server.certify("", [[3]])
    (tmp_path / "broken").touch()
    failed = server.certify("", [[3]])
    assert (failed["status"], failed["certificate"]) == ("failed", good["certificate"])
    assert "the licence expired" in failed["message"]

    (tmp_path / "broken").rename(tmp_path / "stuck")
    answers = [server.post("", [[3]]) for _ in range(6)]
    assert [answer.status_code for answer in answers] == [202] * 5 + [429]
    assert answers[-1].headers["retry-after"] == "1"
    assert server.post("", [[3]] * 6).status_code == 413
    assert server.certify(server.create(example_spec("study1")), [[1, 2, 3]])["status"] == "optimal"
    (tmp_path / "stuck").unlink()
    assert server.settled("", 7)["certificate"] == pytest.approx(-1)


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_a_flood_does_not_starve_the_solver(server, method):
    path = server.create(example_spec("portfolio") | {"solver": {"method": method}})
    with Writers([server.url], path, pause=0):
        seen = set()
        until(lambda: seen.add(server.http.get(f"{path}/certificate").json()["n"]) or len(seen) > 4)
    history = server.http.get(f"{path}/history").json()["items"]
    assert len({tuple(entry["decision"]) for entry in history}) > 1
    server.http.delete(path)


def test_a_reader_that_never_reads_is_skipped_ahead(server):
    cost = {
        "kind": "quadratic",
        "A": np.eye(150),
        "B": np.linspace(1, 2, 150)[:, None],
        "C": [[-1]],
    }
    path = server.create({"cost": cost, "radius": {"kind": "fixed", "value": 0.1}})
    deaf = socket.socket()
    deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    deaf.connect(("127.0.0.1", server.port))
    with server.feed(path, sock=deaf, max_queue=1) as feed:
        for row in np.random.default_rng(0).uniform(1, 2, (200, 1)):
            last = server.certify(path, [row])
        seen = [json.loads(feed.recv(10))["seq"]]
        while seen[-1] < last["seq"]:
            seen.append(json.loads(feed.recv(10))["seq"])
    assert len(seen) < last["seq"] - 50


def test_idle_streams_use_no_processor(start):
    server = start()
    for _ in range(30):
        server.certify(server.create(example_spec("study1")), [[1, 2, 3]])
    process = psutil.Process(server.process.pid)
    before = sum(process.cpu_times()[:2])
    time.sleep(2)
    assert sum(process.cpu_times()[:2]) - before < 0.1
