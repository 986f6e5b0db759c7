"""Liveness, readiness and Prometheus metrics."""

from collections.abc import Callable, Iterator

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, PROCESS_COLLECTOR, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from app.api.common import registry_of
from app.runtime.registry import Registry
from app.runtime.stream import Stream

router = APIRouter(tags=["operations"])

_Reading = Callable[[Stream], float | None]
_GAUGES: dict[str, tuple[str, _Reading]] = {
    "lag_samples": ("Stored samples that no certificate covers yet", lambda s: s.lag),
    "certificate": ("The published upper bound", lambda s: s.document["certificate"]),
    "confidence": ("The published confidence", lambda s: s.document["confidence"]),
    "radius": ("The Wasserstein radius in use", lambda s: s.document["radius"]),
    "audit_alarm": ("1 while the audit's alarm is raised", lambda s: s.document["audit"]["alarm"]),
    "failed": ("1 while the status is failed", lambda s: s.document["status"] == "failed"),
    "subscribers": ("Open feeds on this node", lambda s: s.subscribers),
    "solved_here": ("1 if this node solves the stream", lambda s: s.worker.publishes),
}
_COUNTERS: dict[str, tuple[str, _Reading]] = {
    "samples": ("Stored samples", lambda s: s.n_received),
    "cancellations": ("Solves cut short by new samples", lambda s: s.cancellations),
}


class _Metrics:
    """Read at scrape time, so that the way of a sample pays nothing for them."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry

    def collect(self) -> Iterator[Metric]:
        for kind, readings in ((GaugeMetricFamily, _GAUGES), (CounterMetricFamily, _COUNTERS)):
            for name, (description, read) in readings.items():
                family = kind(f"onda_{name}", description, labels=["stream"])
                for stream in self._registry.streams.values():
                    if (value := read(stream)) is not None:
                        family.add_metric([stream.record.name], float(value))
                yield family
        yield from self._registry.context.solve_seconds.collect()
        yield from PROCESS_COLLECTOR.collect()


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """200 while the process serves requests."""
    return {"status": "ok"}


@router.get("/readyz")
async def readyz(request: Request) -> dict[str, str]:
    """200 while samples can be stored."""
    registry = registry_of(request)
    registry.accept_writes()
    await registry.context.store.check()
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    return Response(generate_latest(_Metrics(registry_of(request))), media_type=CONTENT_TYPE_LATEST)
