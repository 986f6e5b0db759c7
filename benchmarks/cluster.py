"""Two nodes on three NATS servers, beside one node on SQLite, all on this one machine."""

import tempfile
import time

import numpy as np
import psutil
import uvloop

from benchmarks.common import duration, table
from benchmarks.load import flood, latencies, percentiles, posts
from benchmarks.service import SECONDS, SPEC, primed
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


def spread(nodes: list[Server], nats: NatsCluster) -> list[list[object]]:
    processes = [
        psutil.Process(p.pid) for p in (*(n.process for n in nodes), *nats.processes.values())
    ]

    def used() -> np.ndarray:
        return np.array([[p.memory_info().rss, sum(p.cpu_times()[:2])] for p in processes])

    before = used()
    names = {primed(nodes[0], 500).rpartition("/")[2] for _ in range(100)}
    shares = [solved_by(node) & names for node in nodes]
    grown, rounds = used() - before, posts("/streams/NAME", 1, 10)
    before = used()
    for request in rounds:
        for name in names:
            nodes[0].http.post(
                f"/streams/{name}/samples?wait=30", content=request.partition(b"\r\n\r\n")[2]
            )
    work = (used() - before)[:, 1] / 1000

    nodes[0].kill()
    began, orphan = time.perf_counter(), f"/streams/{min(shares[0])}"
    nodes[1].certify(orphan, np.zeros((1, 10)))
    return [
        ["100 streams, by node", " and ".join(str(len(share)) for share in shares)],
        ["Node memory per stream of 500 samples", f"{grown[:2, 0].sum() / 100 / 2**20:.2f} MiB"],
        ["Processor time per certified sample, both nodes", duration(work[:2].sum())],
        ["The same, all three NATS servers", duration(work[2:].sum())],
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
                table(["NATS", ""], spread([one, two], servers))
