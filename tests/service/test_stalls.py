"""No piece of work holds up the rest, or outlives its stream or the server."""

import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

from app.examples import example_spec
from app.runtime.engine import Engine, Rows
from app.store.base import StreamRecord
from onda_core.intake.batch import Batch
from tests.servers import until

pytestmark = pytest.mark.xdist_group("stalls")
SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
ENDLESS = """
import pathlib, time

class Endless:
    decision_size = dimension = 1

    def value(self, x, samples):
        if pathlib.Path("stuck").exists():
            pathlib.Path("entered").touch()
            time.sleep(100)
        return x @ x + samples @ x

    def decision_gradient(self, x, samples):
        return 2 * x + samples

    def sample_gradient(self, x, samples):
        return x + 0 * samples
"""


def is_idle(server):
    return psutil.Process(server.process.pid).cpu_percent(0.3) < 20


def test_covers_that_compress_nothing_hold_up_nothing_and_end_with_their_streams(start):
    server, spec = start(), SHOP | {"compression": {"kind": "cover", "omega": 0.01}}
    paths = [server.create(spec) for _ in range(3)]
    for path in paths:
        rows = np.random.default_rng(0).integers(0, 100, (200_000, 20))
        assert server.post(path, rows).status_code == 202
    assert server.post("", [[0, 0]], params={"wait": 10}).status_code == 200
    assert [server.http.get(path).json()["n"] for path in paths] == [0, 0, 0]
    for path in paths[1:]:
        server.http.delete(path)
    server.http.put(paths[0], json=SHOP | {"window": 10})
    until(lambda: is_idle(server), 10)
    server.http.put(paths[0], json=spec)
    assert server.stop() == 0
    assert "work_abandoned" not in server.log


def test_a_cost_that_never_returns_does_not_block_sigterm(start, tmp_path):
    (tmp_path / "cost.py").write_text(ENDLESS)
    (tmp_path / "spec.toml").write_text('[cost]\nkind = "python"\nfactory = "cost.py:Endless"')
    server = start("spec.toml")
    (tmp_path / "stuck").touch()
    server.post("", [[1]])
    until((tmp_path / "entered").exists)
    assert (server.stop(), "work_abandoned" in server.log) == (0, True)


@pytest.mark.parametrize(("ending", "status"), [("delete", 409), ("sigterm", 503)])
def test_a_body_is_not_parsed_beyond_the_end_of_its_stream_or_server(start, ending, status):
    server = start(max_queue=10**7)
    path = server.create(SHOP)
    with ThreadPoolExecutor(1) as pool:
        before = server.memory
        answer = pool.submit(server.http.post, f"{path}/samples", content=b"1,5;2,5\n" * 3_000_000)
        until(lambda: server.memory > before + 200 * 2**20)
        if ending == "delete":
            server.http.delete(path)
        else:
            server.process.send_signal(signal.SIGTERM)
        assert answer.result(10).status_code == status
    if ending == "delete":
        until(lambda: is_idle(server), 5)
    assert (server.stop(), "Traceback" in server.log) == (0, False)


def test_a_body_that_is_still_arriving_gets_503_at_sigterm(start):
    server = start()
    with socket.create_connection(("127.0.0.1", server.port), 20) as raw:
        raw.sendall(b"POST /samples HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n1,")
        time.sleep(0.3)
        assert (server.stop(), raw.recv(12)) == (0, b"HTTP/1.1 503")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
def test_a_page_of_the_worst_case_needs_less_memory_than_the_data(start):
    server = start()
    path = server.create(SHOP | {"radius": {"kind": "fixed", "value": 1}})
    rows = np.random.default_rng(0).integers(0, 1000, (300_000, 20))
    assert server.post(path, rows).status_code == 202
    server.settled(path, len(rows))
    process = Path(f"/proc/{server.process.pid}")
    (process / "clear_refs").write_text("5")
    before = server.memory
    assert len(server.http.get(f"{path}/worst-case?limit=2000").json()["atoms"]) == 2000
    peak = int((process / "status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    assert peak - before < rows.nbytes


def test_pages_of_the_worst_case_join_up_and_show_their_origins(server):
    rows = np.random.default_rng(0).integers(0, 9, (60, 3)).astype(float)
    path = server.create(example_spec("newsvendor") | {"radius": {"kind": "fixed", "value": 1}})
    server.certify(path, rows)
    whole = server.http.get(f"{path}/worst-case?origins=true").json()
    pages = [
        server.http.get(f"{path}/worst-case?origins=true&offset={offset}&limit=7").json()
        for offset in range(0, whole["total"] + 14, 7)
    ]
    for key in ("atoms", "weights", "origins"):
        assert [entry for page in pages for entry in page[key]] == whole[key]
    assert set(map(tuple, whole["origins"])) == set(map(tuple, rows))
    moved = np.abs(np.subtract(whole["atoms"], whole["origins"])).sum(axis=1)
    assert moved @ whole["weights"] == pytest.approx(1)


def test_waiting_for_the_interpreter_does_not_shrink_what_is_taken_in_at_once(monkeypatch):
    """A flood of requests holds it most of the time, and that starved the solver."""
    record = StreamRecord("flooded", example_spec("study1"), 3, None)
    engine, sizes = Engine(record, threading.Event()), []
    monkeypatch.setattr(
        engine.loop, "take", lambda batch, _: sizes.append(batch.size) or time.sleep(0.05)
    )
    engine.backlog.append(Rows(Batch(np.zeros((50_000, 3))), 50_000))
    while engine.backlog and len(sizes) < 20:
        engine.take_in()
    assert sum(sizes) == 50_000
