"""A load generator that is light enough to share two cores with the server it measures."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import orjson
from websockets.asyncio.client import ClientConnection, connect

from app.examples.simulate import simulate
from benchmarks.common import duration


@lru_cache(1)
def _bodies(rows: int, count: int) -> list[str]:
    batches = simulate("study2", np.random.default_rng(rows), rows * count).reshape(count, rows, -1)
    return [orjson.dumps({"samples": batch.tolist()}).decode() for batch in batches]


def posts(path: str, rows: int, count: int = 256) -> list[bytes]:
    """Ready-made requests, each with other Study 2 samples."""
    bodies = _bodies(rows, count)
    head = f"POST {path}/samples HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    return [f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode() for body in bodies]


class Connection:
    async def open(self, port: int) -> "Connection":
        self._reader, self._writer = await asyncio.open_connection("127.0.0.1", port)
        return self

    async def send(self, request: bytes) -> int:
        self._writer.write(request)
        head = await self._reader.readuntil(b"\r\n\r\n")
        await self._reader.readexactly(
            int(head.partition(b"content-length: ")[2].partition(b"\r")[0])
        )
        return int(head[9:12])

    def close(self) -> None:
        self._writer.close()


async def flood(
    ports: Sequence[int], requests: list[bytes], seconds: float, connections: int = 32
) -> float:
    """Acknowledged requests per second. Refusals do not count."""
    statuses: Counter[int] = Counter()
    began = time.perf_counter()

    async def write(index: int) -> None:
        connection = await Connection().open(ports[index % len(ports)])
        while time.perf_counter() < began + seconds:
            index += connections + 1
            status = await connection.send(requests[index % len(requests)])
            statuses[status] += 1
        connection.close()

    await asyncio.gather(*map(write, range(connections)))
    return statuses[202] / (time.perf_counter() - began)


async def subscribe(port: int, path: str) -> ClientConnection:
    feed = await connect(f"ws://127.0.0.1:{port}{path}/feed", max_queue=None, open_timeout=60)
    await feed.recv()
    return feed


async def optimal_at(feed: ClientConnection, n: int) -> float:
    """When the feed showed an optimal certificate for n samples."""
    async with asyncio.timeout(60):
        while True:
            document = orjson.loads(await feed.recv())
            if document["n"] >= n and document["status"] == "optimal":
                return time.perf_counter()


async def latencies(port: int, path: str, n: int | None, count: int = 100) -> list[float]:
    """From a POST to `optimal` on the feed, after n samples; or, if n is None, to its answer."""
    connection, seconds = await Connection().open(port), []
    feed = None if n is None else await subscribe(port, path)
    for k, request in enumerate(posts(path, 1, count), start=1):
        await asyncio.sleep(0.01)
        began = time.perf_counter()
        await connection.send(request)
        seconds.append((await optimal_at(feed, n + k) if feed else time.perf_counter()) - began)
    connection.close()
    if feed:
        await feed.close()
    return seconds


async def certified(port: int, paths: Sequence[str], seconds: float) -> int:
    """How many samples are certified, when each stream sends the next as soon as the last is."""
    end = time.perf_counter() + seconds

    async def write(path: str) -> int:
        connection, count = await Connection().open(port), 0
        requests = [r.replace(b"/samples ", b"/samples?wait=30 ", 1) for r in posts(path, 1, 64)]
        while time.perf_counter() < end:
            count += await connection.send(requests[count % len(requests)]) == 200
        connection.close()
        return count

    return sum(await asyncio.gather(*map(write, paths)))


def percentiles(seconds: Sequence[float]) -> str:
    return f"{duration(np.median(seconds))} (p99 {duration(np.percentile(seconds, 99))})"
