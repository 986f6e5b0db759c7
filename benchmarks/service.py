"""The service under load, beside a bare FastAPI route. Study 2 is solved and writes are durable."""

import asyncio
import sys
import tempfile
import time

import numpy as np
import uvloop

from app.examples import example_spec
from app.examples.simulate import simulate
from benchmarks.common import table
from benchmarks.load import Connection, flood, latencies, optimal_at, percentiles, posts, subscribe
from tests.servers import ROOT, Server

SPEC = example_spec("study2")
SECONDS = 4


def primed(server: Server, n: int) -> str:
    path = server.create(SPEC)
    server.certify(path, simulate("study2", np.random.default_rng(0), n))
    return path


async def beside_bare(folder: str) -> list[list[object]]:
    rows: list[list[object]] = []
    with (
        Server(folder, command=[sys.executable, ROOT / "benchmarks/bare.py"]) as bare,
        Server(folder) as onda,
    ):
        for label, size, spec in (
            ("Single samples", 1, SPEC),
            ("Batches of 1,000", 1000, SPEC | {"compression": {}}),
            ("Batches of 1,000, uncompressed", 1000, SPEC),
        ):
            rates = []
            for _ in range(3):
                path = onda.create(spec)
                rates.append([await flood([onda.port], posts(path, size, 64), SECONDS)])
                onda.http.delete(path)
                rates[-1].append(await flood([bare.port], posts("", size, 64), SECONDS))
            ours, theirs = np.median(rates, axis=0)
            rows.append(
                [f"{label}, requests/s", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}"]
            )
        ours, theirs = [], []
        for _ in range(5):
            ours += await latencies(onda.port, primed(onda, 450), 450)
            theirs += await latencies(bare.port, "", None)
        ratio = f"{np.median(ours) / np.median(theirs):.1f}"
        rows.append(["POST to `optimal`, n ≈ 500", percentiles(ours), percentiles(theirs), ratio])
    return rows


async def crowd(folder: str, streams: int, subscribers: int) -> list[object]:
    """Twenty rounds of one new sample per stream; every subscriber must see each round through."""
    with Server(folder, store=f"{streams}.db") as server:
        idle = server.memory
        paths = [primed(server, 490) for _ in range(streams)]
        feeds = [await subscribe(server.port, path) for path in paths for _ in range(subscribers)]
        writers = [(await Connection().open(server.port), posts(path, 1, 20)) for path in paths]
        seconds = []
        for k in range(20):
            began = time.perf_counter()
            sent = asyncio.gather(
                *(connection.send(requests[k]) for connection, requests in writers)
            )
            seconds += [
                at - began for at in await asyncio.gather(*(optimal_at(f, 491 + k) for f in feeds))
            ]
            await sent
        memory = f"{server.memory / 2**20:.0f} MiB (idle {idle / 2**20:.0f})"
        await asyncio.gather(*(feed.close() for feed in feeds))
    return [streams, len(feeds), percentiles(seconds), memory]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(["", "OnDA", "Bare route", "Ratio"], uvloop.run(beside_bare(scratch)))
        crowds = (uvloop.run(crowd(scratch, *shape)) for shape in ((1, 1000), (200, 1)))
        table(
            [
                "Streams",
                "Subscribers",
                "POST to `optimal`, over all subscribers",
                "Server's memory",
            ],
            crowds,
        )
