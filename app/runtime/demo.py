"""The ``demo`` stream and its simulated feed."""

import asyncio
import logging
from contextlib import suppress

import numpy as np

from app.errors import RefusedError
from app.examples import example_spec
from app.examples.simulate import seasonal_demand, simulate
from app.logs import log
from app.runtime.registry import Registry
from onda_core.intake.batch import Batch

_SPEC = example_spec("bakery") | {"columns": ["rolls", "loaves", "cakes"]}
_EARLIER_SPEC = example_spec("mean-cvar") | {"window": 2000}
"""A store may hold the demo of an earlier release. It is fed as it was."""


async def start_demo(registry: Registry) -> asyncio.Task[None]:
    """The stream exists on return, so that the server's first request finds it."""
    if "demo" not in registry.streams:
        try:
            await registry.put("demo", _SPEC)
        except RefusedError:  # another node may be first
            await registry.stream_changed("demo")
    return asyncio.create_task(_feed(registry))


async def _feed(registry: Registry) -> None:
    """Four simulated days a second, for as long as the stream has the demo's own spec."""
    rng = np.random.default_rng()
    days = seasonal_demand(rng)
    while (stream := registry.streams.get("demo")) and stream.record.spec in (_SPEC, _EARLIER_SPEC):
        # A brisk start reaches the first claim of confidence within seconds.
        await asyncio.sleep(0.02 if stream.n_received < 120 else 0.25)
        with suppress(RefusedError):
            registry.accept_writes()
            is_bakery = stream.record.spec == _SPEC
            await stream.append(
                Batch(next(days)[0][None] if is_bakery else simulate("mean-cvar", rng, 1))
            )
    log("demo_stopped", level=logging.WARNING, cause="the stream demo is gone or has another spec")
