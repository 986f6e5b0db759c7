"""NATS servers that pause, fill up or turn a node away."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from tests.servers import NatsCluster, NatsServer, until

pytestmark = pytest.mark.xdist_group("waiting")
SHOP = {"dimension": 10, "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}, "window": 9}
ACCOUNT = "accounts { shop { jetstream: enabled, users: [{user: onda, password: %s}] } }"


def rows(kilobytes, value=1):
    return np.full((kilobytes * 1000 // 80, 10), value)


def test_a_node_leaves_a_paused_server_with_its_writes_unsent(start, tmp_path):
    with NatsCluster(tmp_path) as nats:
        node = start(store=nats.url)
        # Enough to fill the kernel's buffers, which are large on loopback.
        paths = [node.create(SHOP) for _ in range(8)]
        for path in paths:
            node.certify(path, rows(1, 0))
        peers = {
            c.raddr.port for c in psutil.Process(node.process.pid).net_connections() if c.raddr
        }
        (paused,) = (nats.processes[i] for i, port in enumerate(nats.ports) if port in peers)
        paused.send_signal(signal.SIGSTOP)

        def deliver(path):
            node.post(path, rows(480, 0))  # with no key to look up first, it is sent at once
            key = {"Idempotency-Key": "once"}
            until(lambda: node.post(path, rows(480), headers=key).status_code == 202, 15)

        with ThreadPoolExecutor(len(paths)) as pool:
            list(pool.map(deliver, paths))
        assert psutil.Process(paused.pid).status() == psutil.STATUS_STOPPED
        paused.send_signal(signal.SIGCONT)
        time.sleep(1)
        assert [node.samples(path)[:, 0].sum() for path in paths] == [6000] * len(paths)


def test_a_full_store_says_so_keeps_no_litter_and_lets_a_stream_be_deleted(start, tmp_path):
    with NatsServer(tmp_path, "max_file_store: 8MB") as nats:
        node = start(store=nats.url)
        path, other = node.create(SHOP), node.create(SHOP)
        node.certify(other, rows(1, 7))
        refused = node.post(path, rows(9600))
        assert (refused.status_code, "out of storage" in refused.text) == (503, True)
        assert "store_failed" in node.log
        assert node.certify(path, rows(7000))["n"] == 87_500
        for batch in (rows(400), rows(40), rows(4), rows(1)[:1]):
            assert any(node.post(path, batch).status_code == 503 for _ in range(100))
        assert node.http.delete(path).status_code == 204
        assert node.http.get(path).status_code == 404
        assert node.certify(other, rows(4000))["n"] == 50_012
        node.kill()
        assert node.start().http.get(path).status_code == 404


def test_a_node_comes_back_after_its_password_was_wrong_for_a_moment(start, tmp_path):
    with NatsServer(tmp_path, more=ACCOUNT % "hunter2") as nats:
        node = start(store=nats.url, nats_user="onda", nats_password="hunter2")
        node.certify("", [[0, 0]])
        for password in ("other", "hunter2"):
            nats.configure(more=ACCOUNT % password)
            nats.process.send_signal(signal.SIGHUP)
            time.sleep(1.5)
        until(lambda: node.http.get("/readyz").is_success, 20)
        assert node.certify("", [[0, 0]])["n"] == 2
        assert ("Authorization" in node.log, "hunter2" in node.log) == (True, False)
