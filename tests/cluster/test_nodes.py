"""Two nodes on three NATS servers."""

import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_core import Assimilator
from tests.servers import NatsCluster, onda, until
from tests.writers import Writers

# These mostly wait, so they share one worker and leave the cores to the others.
pytestmark = pytest.mark.xdist_group("waiting")


@pytest.fixture
def nats(tmp_path):
    with NatsCluster(tmp_path) as running:
        yield running


def solver_and_other(nodes):
    """Once exactly one node has solved the stream for a while."""

    def settled():
        views = set()
        for _ in range(10):
            views.add(
                tuple(node.http.get("/streams/default").json()["solved_here"] for node in nodes)
            )
            time.sleep(0.15)
        return len(views) == 1 and sum(view := views.pop()) == 1 and view

    return nodes if until(settled)[0] else nodes[::-1]


def certifies_beyond(node, n, seconds):
    until(lambda: node.http.get("/certificate").json()["n"] > n, seconds)


class Subscriber(threading.Thread):
    def __init__(self, node):
        super().__init__(daemon=True)
        self.node, self.seen = node, []
        self.start()

    def run(self):
        with suppress(ConnectionClosed), self.node.feed(ping_interval=None) as feed:
            self.seen.extend((entry["seq"], entry["n"]) for entry in map(json.loads, feed))


def test_service_survives_each_failure_and_loses_nothing(nats, start):
    nodes = [start(store=nats.url) for _ in range(2)]
    subscribers = [Subscriber(node) for node in nodes]
    with Writers([node.url for node in nodes], "", pause=0.05) as writers:
        solver, other = solver_and_other(nodes)
        solver.kill()
        time.sleep(0.5)
        certifies_beyond(other, other.http.get("/certificate").json()["n_received"], 14.5)
        subscribers.append(Subscriber(solver.start()))

        solver, other = solver_and_other(nodes)
        solver.process.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        certifies_beyond(other, other.http.get("/certificate").json()["n_received"], 30)
        solver.process.send_signal(signal.SIGCONT)
        certifies_beyond(solver, len(writers.acknowledged), 30)

        nats.kill(0)
        for node in nodes:
            certifies_beyond(node, len(writers.acknowledged) + 10, 60)
    stored, library = writers.check(nodes[0]), Assimilator.from_spec(example_spec("portfolio"))
    library.add(stored)
    for node in nodes:
        assert node.settled("", len(stored))["certificate"] == pytest.approx(
            library.solve().certificate
        )
    for subscriber in subscribers:
        seqs, counts = np.array(subscriber.seen).T
        assert (np.diff(seqs) > 0).all()
        assert (np.diff(counts) >= 0).all()

    nats.kill(1)
    key = {"Idempotency-Key": "without a quorum"}
    assert (
        nodes[0].post("", [[1, 1]], headers=key).status_code
        == nodes[1].http.get("/readyz").status_code
        == 503
    )
    nats.kill(2)
    for index in range(3):
        nats.start(index)
    until(lambda: nodes[1].post("", [[1, 1]], headers=key).status_code == 202, 60)
    assert nodes[0].settled("", len(stored) + 1)["n_received"] == len(stored) + 1
    solver, other = solver_and_other(nodes)
    solver.kill()
    assert other.certify("", [[1, 1]])["n"] == len(stored) + 2


def test_a_first_node_waits_for_a_cluster_that_is_still_starting(start, nats):
    nats.kill(2)
    (late := threading.Timer(6, nats.start, [2])).start()
    try:
        assert start(store=nats.url).http.get("/streams/default").status_code == 200
    finally:
        late.join()


def test_any_node_takes_any_request_and_streams_spread(nats, start):
    nodes, spec = [start(store=nats.url) for _ in range(2)], example_spec("newsvendor")
    paths = [nodes[k % 2].create(spec, f"shop-{k}") for k in range(20)]
    samples, library = (
        simulate("newsvendor", np.random.default_rng(0), 120),
        Assimilator.from_spec(spec),
    )
    for k, batch in enumerate(np.split(samples, 12)):
        for node in nodes[k % 2], nodes[1 - k % 2]:
            assert (
                node.post(paths[0], batch, headers={"Idempotency-Key": str(k)}).json()["n_received"]
                == 10 * k + 10
            )
    library.add(samples)
    for node in nodes:
        assert node.settled(paths[0], 120)["certificate"] == pytest.approx(
            library.solve().certificate
        )
        mine = node.http.post(f"{paths[0]}/evaluate", json={"decision": [50, 80, 40]}).json()
        assert mine["certificate"] == pytest.approx(library.evaluate([50, 80, 40]).certificate)

    timed = nodes[0].create(spec | {"samples": {"repeats": "skip"}}, "timed")
    with ThreadPoolExecutor(4) as pool:
        bodies = [{"sample": [k // 2] * 3, "time": f"2025-03-{1 + k // 2:02}"} for k in range(20)]
        list(
            pool.map(
                lambda k: nodes[k % 2].http.post(f"{timed}/samples", json=bodies[k]), range(20)
            )
        )
    assert sorted(nodes[1].samples(timed)[:, 0]) == list(range(10))
    for k, node in enumerate(nodes):
        answer = node.http.delete(f"{timed}/samples?time=2025-03-0{k + 1}&wait=60").json()
        assert answer["result"]["retracted"] == k + 1

    def shares():
        return [
            sum(item["solved_here"] for item in node.http.get("/streams").json()["items"])
            for node in nodes
        ]

    until(lambda: sum(shares()) == 22 and min(shares()) >= 3)
    nodes[0].http.delete(paths[0])
    until(lambda: nodes[1].http.get(paths[0]).status_code == 404)
    assert nodes[0].stop() == 0
    assert "secret" not in nodes[0].log


def test_migrating_there_and_back_keeps_everything(nats, start, tmp_path):
    server, samples = (
        start("--example", "study1"),
        simulate("study1", np.random.default_rng(0), 60_001),
    )
    key = {"Idempotency-Key": "once"}
    server.post("", samples[:10], headers=key, params={"wait": 30})
    server.certify("", samples[10:-1])
    edited = server.create(
        example_spec("newsvendor") | {"samples": {"repeats": "replace"}}, "edited"
    )
    for day, row in enumerate([[1, 2, 3], [4, 5, 6], [7, 8, 9], [1, 1, 1]]):
        server.http.post(
            f"{edited}/samples", json={"sample": row, "time": f"2025-03-0{1 + day % 3}"}
        )
    server.http.delete(f"{edited}/samples?rows=2")
    server.http.put(
        edited, json=example_spec("newsvendor") | {"columns": ["eggs", "milk", "bread"]}
    )
    history = server.http.get("/history").json()["items"]
    server.stop()
    for source, target in (("onda.db", nats.url), (nats.url, "back.db")):
        assert onda("migrate", source, target, "--json", cwd=tmp_path)[:2] == (
            0,
            '{"default": 60000, "edited": 4}\n',
        )
    code, _, error = onda("migrate", "onda.db", "back.db", cwd=tmp_path, cold=True)
    assert (code, "already has default" in error) == (2, True)
    for store in (nats.url, "back.db"):
        server = start(store=store)
        assert server.http.get("/history").json()["items"][: len(history)] == history
        assert server.post("", samples[:10], headers=key).json()["n_received"] == 10
        result = server.certify("", samples[-1:])
        assert result["seq"] > history[-1]["seq"]
        assert result["audit"]["scored"] == history[-1]["audit"]["scored"] + 1
        assert (server.samples("") == samples).all()
        assert server.http.get(f"{edited}/samples?times=true").text.splitlines()[1:] == [
            "2025-03-01,1.0,1.0,1.0",
            "2025-03-03,9.0,8.0,7.0",
        ]
