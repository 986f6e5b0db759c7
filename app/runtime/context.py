"""What all streams of a server share."""

import os
from concurrent.futures import ThreadPoolExecutor

from prometheus_client import Histogram

from app.settings import Settings
from app.store.base import Store

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


class Context:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self.store = settings, store
        threads = min(max(os.cpu_count() or 1, 2), 8)
        # Streams queue here for short slices, first come first served, which shares the cores.
        self.solvers = ThreadPoolExecutor(threads, "onda-solve")
        # Long jobs have their own threads, so that they hold up no other stream's slices.
        self.chores = ThreadPoolExecutor(4 * threads, "onda-chore")
        self.solve_seconds = Histogram(
            "onda_solve_seconds",
            "Time from taking in samples to their settled certificate",
            buckets=_BUCKETS,
            registry=None,
        )

    def close(self) -> None:
        self.solvers.shutdown(cancel_futures=True)
        self.chores.shutdown(cancel_futures=True)
