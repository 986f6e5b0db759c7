"""What all streams of a server share."""

import asyncio

from prometheus_client import Histogram

from app.runtime.placement import Placement
from app.runtime.threads import Threads
from app.settings import Settings
from app.store.base import Store

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


class Context:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self.store = settings, store
        self.threads = Threads()
        self.placement = Placement(self.threads, settings.helpers)
        self.replay_turn = asyncio.Lock()
        self.solve_seconds = Histogram(
            "onda_solve_seconds",
            "Time from taking in samples to their settled certificate",
            buckets=_BUCKETS,
            registry=None,
        )
