"""The threads that do whatever would hold up the event loop."""

import asyncio
import gc
import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Result = TypeVar("Result")

SLICE = 0.025
"""Seconds that a job should work before it offers its thread to others."""
_OVERRUN = 0.1
_MAX_THREADS = 256


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def tune_interpreter() -> None:
    """For a process that serves, once it has loaded its libraries."""
    # The event loop must not wait the default 5 ms whenever a solver thread has the interpreter.
    sys.setswitchinterval(0.0005)
    gc.freeze()  # the libraries' million objects would otherwise stall each full collection
    gc.set_threshold(2000)


class Threads:
    """Jobs queue for one seat per core, first come first served, which shares the cores.

    Jobs should be short. One that overruns carries on without its seat, so it delays no other.
    """

    def __init__(self) -> None:
        self._seats = asyncio.Semaphore(min(max(usable_cores(), 2), 8))
        self._pool = ThreadPoolExecutor(_MAX_THREADS, "onda-work")
        self._running: set[Future[Any]] = set()

    async def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        await self._seats.acquire()
        seated = True

        def leave_seat() -> None:
            nonlocal seated
            if seated:
                self._seats.release()
            seated = False

        timer = asyncio.get_running_loop().call_later(_OVERRUN, leave_seat)
        try:
            job = self._pool.submit(work, *arguments)
            self._running.add(job)
            job.add_done_callback(self._running.discard)
            return await asyncio.wrap_future(job)
        finally:
            timer.cancel()
            leave_seat()

    def close(self, seconds: float) -> bool:
        """Whether every job ended in time."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        return not wait(self._running.copy(), seconds).not_done
