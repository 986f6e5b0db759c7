"""Two nodes on three NATS servers, beside one node on SQLite, all on this one machine."""

import tempfile
import time
from typing import Any

import numpy as np
import psutil
import uvloop

from benchmarks.common import duration, table
from benchmarks.load import certified, flood, latencies, percentiles, posts
from benchmarks.service import SECONDS, SPEC, primed
from onda_core.arrays import Vector
from tests.servers import NatsCluster, Server, until


async def figures(nodes: list[Server]) -> list[str]:
    ports, found = [node.port for node in nodes], []
    for size in (1, 1000):
        path = nodes[0].create(SPEC | {"compression": {}})
        found.append(f"{size * await flood(ports, posts(path, size, 64), SECONDS):,.0f}")
        nodes[0].http.delete(path)
    seconds = [s for port in ports * 2 for s in await latencies(port, primed(nodes[0], 450), 450)]
    return [*found, percentiles(seconds)]


def solved_by(node: Server) -> set[str]:
    return {
        item["name"] for item in node.http.get("/streams").json()["items"] if item["solved_here"]
    }


def work_per_sample(nodes: list[Server], paths: list[str], others: list[Any]) -> list[float]:
    """Of the nodes and of ``others``: with one request at a time, and with all streams at once."""

    def used() -> Vector:
        own = sum(node.processor_time for node in nodes)
        return np.array([own, sum(sum(psutil.Process(p.pid).cpu_times()[:2]) for p in others)])

    before = used()
    for request in posts("", 1, 10):
        for path in paths:
            body = request.partition(b"\r\n\r\n")[2]
            nodes[0].http.post(f"{path}/samples?wait=30", content=body).raise_for_status()
    singly, before = (used() - before) / (10 * len(paths)), used()
    count = uvloop.run(certified(nodes[0].port, paths, 2 * SECONDS))
    return [*singly, *((used() - before) / count)]


def spread(nodes: list[Server], nats: NatsCluster, single: Server) -> list[list[object]]:
    paths = [primed(nodes[0], 500) for _ in range(100)]
    shares = [solved_by(node) & {path.rpartition("/")[2] for path in paths} for node in nodes]
    work = work_per_sample(nodes, paths, list(nats.processes.values()))
    alone = work_per_sample([single], [primed(single, 500) for _ in paths], [])
    rows: list[list[object]] = [
        [
            f"Processor time per certified sample, {how}: SQLite; both nodes; NATS itself",
            f"{duration(alone[k])}; {duration(work[k])} ({work[k] / alone[k]:.2f}×); "
            + duration(work[k + 1]),
        ]
        for k, how in ((0, "singly"), (2, "100 at once"))
    ]

    nodes[0].kill()
    began, orphan = time.perf_counter(), f"/streams/{min(shares[0])}"
    nodes[1].certify(orphan, np.zeros((1, 10)))
    return [
        ["100 streams, by node", " and ".join(str(len(share)) for share in shares)],
        *rows,
        [
            "From `kill -9` of a node to the other's certificate",
            duration(time.perf_counter() - began),
        ],
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with Server(scratch) as single:
            sqlite = uvloop.run(figures([single]))
        with NatsCluster(scratch) as servers:
            with (
                Server(scratch, store=servers.url) as one,
                Server(scratch, store=servers.url) as two,
            ):
                time.sleep(5)  # for the shards to be shared out
                jetstream = uvloop.run(figures([one, two]))
            labels = (
                "Samples/s, one per request",
                "Samples/s, batches of 1,000",
                "POST to `optimal`",
            )
            table(["One stream", "SQLite", "NATS"], zip(labels, sqlite, jetstream, strict=True))
            with (
                Server(scratch, store=servers.url) as one,
                Server(scratch, store=servers.url) as two,
            ):
                time.sleep(10)
                until(lambda: solved_by(one) | solved_by(two))
                with Server(scratch, store="single.db") as single:
                    table(["NATS", ""], spread([one, two], servers, single))
