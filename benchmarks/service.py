"""The service under load, beside a bare FastAPI route. Study 2 is solved and writes are durable."""

import asyncio
import os
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine
from contextlib import ExitStack

import numpy as np
import uvloop

from app.examples import example_spec
from app.examples.simulate import simulate
from benchmarks.common import duration, run_parts
from benchmarks.load import (
    Connection,
    certified,
    flood,
    latencies,
    optimal_at,
    percentiles,
    posts,
    subscribe,
)
from tests.servers import ROOT, Server

SPEC = example_spec("study2")
SECONDS = 4
Rows = list[list[object]]


def primed(server: Server, n: int) -> str:
    path = server.create(SPEC)
    server.certify(path, simulate("study2", np.random.default_rng(0), n))
    return path


def bare_server(folder: str) -> Server:
    return Server(folder, command=[sys.executable, ROOT / "benchmarks/bare.py"])


async def _beside_bare(folder: str) -> Rows:
    rows: Rows = []
    with bare_server(folder) as bare, Server(folder) as onda:
        for label, size, spec in (
            ("Single samples", 1, SPEC),
            ("Batches of 1,000", 1000, SPEC | {"compression": {}}),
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
    return rows


async def _latency(folder: str) -> Rows:
    ours, theirs = [], []
    with bare_server(folder) as bare, Server(folder) as onda:
        for _ in range(5):
            ours += await latencies(onda.port, primed(onda, 450), 450)
            theirs += await latencies(bare.port, "", None)
    ratio = f"{np.median(ours) / np.median(theirs):.1f}"
    return [["POST to `optimal`, n ≈ 500", percentiles(ours), percentiles(theirs), ratio]]


async def _crowds(folder: str) -> Rows:
    return [await _crowd(folder, *shape) for shape in ((200, 1), (1, 1000))]


async def _crowd(folder: str, streams: int, subscribers: int) -> list[object]:
    """Rounds of one new sample per stream, each until every subscriber has seen it `optimal`."""
    with bare_server(folder) as bare, Server(folder, store=f"{streams}.db") as server:
        idle = server.memory
        paths = [primed(server, 480) for _ in range(streams)]
        feeds = [await subscribe(server.port, path) for path in paths for _ in range(subscribers)]
        writers = [(await Connection().open(server.port), posts(path, 1, 40)) for path in paths]
        others = [await Connection().open(bare.port) for _ in feeds]
        seconds = []
        for k, plain in enumerate(posts("", 1, 40)):
            began = time.perf_counter()
            await asyncio.gather(
                *(connection.send(requests[k]) for connection, requests in writers),
                *(optimal_at(feed, 481 + k) for feed in feeds),
            )
            seconds.append([time.perf_counter() - began])
            await asyncio.sleep(0.1)  # for the history to be written, not in the peer's time
            began = time.perf_counter()
            await asyncio.gather(*(connection.send(plain) for connection in others))
            seconds[-1].append(time.perf_counter() - began)
        memory = f"{server.memory / 2**20:.0f} MiB (idle {idle / 2**20:.0f})"
        await asyncio.gather(*(feed.close() for feed in feeds))
    ours, theirs = np.median(seconds, axis=0)
    label = f"{streams} × {subscribers}"
    return [label, duration(ours), duration(theirs), f"{ours / theirs:.1f}", memory]


async def _cores(folder: str) -> Rows:
    """The generator's share is taken out of the time: it can run anywhere, so on two cores it takes
    half of its processor time from each. On one, it has the other core to itself."""
    everywhere, rates = os.sched_getaffinity(0), []
    one, two = ({*sorted(everywhere)[:count]} for count in (1, 2))
    with ExitStack() as stack:
        servers = []
        for cores in (one, two):
            os.sched_setaffinity(0, cores)  # which the server inherits
            server = stack.enter_context(Server(folder, store=f"{len(cores)}.db"))
            servers.append((server, cores, [primed(server, 450) for _ in range(200)]))
        for _ in range(5):
            for server, cores, paths in servers:
                os.sched_setaffinity(0, two - cores or two)
                began, own, used = time.perf_counter(), time.process_time(), server.processor_time
                count = await certified(server.port, paths, SECONDS)
                took, own = time.perf_counter() - began, time.process_time() - own
                left = took - own / 2 * (cores is two)
                rates.append([count / took, count / left, (server.processor_time - used) / took])
    os.sched_setaffinity(0, everywhere)
    found = np.median(np.reshape(rates, (-1, 2, 3)), axis=0)
    return [
        [count, f"{rate:,.0f}", f"{alone:,.0f}", f"{used:.2f}", f"{alone / found[0, 1]:.2f}"]
        for count, (rate, alone, used) in enumerate(found, start=1)
    ]


def _part(measure: Callable[[str], Coroutine[None, None, Rows]]) -> Callable[[], Rows]:
    def part() -> Rows:
        with tempfile.TemporaryDirectory() as scratch:
            return uvloop.run(measure(scratch))

    part.__name__ = measure.__name__.lstrip("_")
    return part


if __name__ == "__main__":
    run_parts({
        _part(_beside_bare): ["", "OnDA", "Bare route", "Ratio"],
        _part(_latency): ["", "OnDA", "Bare route", "Ratio"],
        _part(_crowds): ["Streams × subscribers", "OnDA", "As many bare posts", "Ratio", "Memory"],
        _part(_cores): ["Cores", "Certified/s", "Without the generator", "Cores used", "Ratio"],
    })  # fmt: skip
