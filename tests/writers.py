"""Concurrent writers that retry until each of their samples is acknowledged."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx


class Writers:
    """Each sample is (writer, count), so that a loss or a repeat shows."""

    def __init__(self, urls, path, count=4, pause=0.01):
        self.acknowledged = []
        self._urls, self._path, self._count, self._pause = urls, path, count, pause
        self._stop = threading.Event()

    def __enter__(self):
        self._pool = ThreadPoolExecutor(self._count)
        self._jobs = [self._pool.submit(self._write, writer) for writer in range(self._count)]
        return self

    def __exit__(self, *_):
        self._stop.set()
        for job in self._jobs:
            job.result()

    def _write(self, writer):
        with httpx.Client(timeout=3) as http:
            for count in range(50_000):
                if self._stop.wait(self._pause):
                    return
                self._deliver(http, writer, count)
                self.acknowledged.append((writer, count))

    def _deliver(self, http, writer, count):
        for attempt in range(1200):
            url = self._urls[(writer + count + attempt) % len(self._urls)]
            try:
                response = http.post(
                    f"{url}{self._path}/samples",
                    json={"sample": [writer, count]},
                    headers={"Idempotency-Key": f"{writer}-{count}"},
                )
                if response.status_code == 202:
                    return
                assert response.status_code == 503, response.text
            except httpx.TransportError:
                pass
            time.sleep(0.05)
        raise AssertionError("a sample was never acknowledged")

    def check(self, server):
        stored = server.samples(self._path)
        assert sorted(map(tuple, stored.astype(int).tolist())) == sorted(self.acknowledged)
        return stored
