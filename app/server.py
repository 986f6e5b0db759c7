"""Starting and stopping the service."""

import asyncio
import logging
import os
import signal
import socket
import sys
from contextlib import suppress
from typing import Any

import uvicorn

from app.api.application import create_app
from app.errors import ConflictError, UnavailableError
from app.examples import example_spec
from app.logs import configure_logs, log
from app.runtime.context import Context
from app.runtime.demo import start_demo
from app.runtime.registry import Registry
from app.runtime.specs import admit
from app.runtime.threads import Threads, tune_interpreter
from app.settings import Settings
from app.store.connect import open_store

_LAST_SECONDS = 1.0


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, registry: Registry) -> None:
        super().__init__(config)
        self._registry = registry

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        log("stopping")
        await self._registry.drain()
        await asyncio.sleep(0.1)  # for the feeds to send their last document and close
        await super().shutdown(sockets)


def serve(settings: Settings, spec: dict[str, Any] | None) -> None:
    """Run until SIGTERM or Ctrl-C. ``spec`` defines the stream ``default``."""
    if spec is not None:
        admit("default", spec, settings, local=True)  # before a store is created for nothing
    configure_logs(settings.log_format, settings.log_level)
    _raise_file_limit()
    new_loop = uvicorn.Config("", log_config=None).get_loop_factory()
    with (
        _listen(settings.host, settings.port) as listener,
        asyncio.Runner(loop_factory=new_loop) as runner,
    ):
        threads = runner.run(_run(settings, spec, listener))
    if not threads.close(_LAST_SECONDS):
        # All is stored, and Python would wait at its exit for work that nobody wants.
        log("work_abandoned", level=logging.WARNING)
        os._exit(0)


async def _run(settings: Settings, spec: dict[str, Any] | None, listener: socket.socket) -> Threads:
    async with open_store(settings) as store:
        context = Context(settings, store)
        registry, demo = Registry(context), None
        try:
            await registry.start()
            await _define_default(registry, spec)
            if settings.demo:
                demo = await start_demo(registry)
            await _serve_http(registry, listener)
        finally:
            if demo:
                demo.cancel()
            await registry.drain()
            context.placement.close()
    log("stopped")
    return context.threads


async def _define_default(registry: Registry, spec: dict[str, Any] | None) -> None:
    for last_try in (False, True):  # nodes that start together race to create it
        try:
            if spec is not None or "default" not in registry.streams:
                await registry.put("default", spec or example_spec("portfolio"), local=True)
            return
        except ConflictError as conflict:
            if last_try:
                raise ConflictError(f"{conflict}; use another --store to start afresh") from None
            await registry.stream_changed("default")


async def _serve_http(registry: Registry, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(registry),
        log_config=None,
        access_log=False,
        lifespan="off",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=3,
        ws="websockets-sansio",
        ws_max_size=4096,
        ws_per_message_deflate=False,
    )
    server = _Server(config, registry)
    # Uvicorn raises the signal again once it has stopped, which would turn exit 0 into a kill.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    tune_interpreter()
    host, port = listener.getsockname()[:2]
    log("listening", url=f"http://{f'[{host}]' if ':' in host else host}:{port}")
    await server.serve([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        family = socket.AF_INET if host == "localhost" else family
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise UnavailableError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # Without this, the kernel would queue megabytes of stale certificates for a slow reader.
    if hasattr(socket, "TCP_NOTSENT_LOWAT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 32_768)
    return listener


def _raise_file_limit() -> None:
    """Each subscriber holds a socket, and the usual soft limit is 256 or 1,024."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS reports an infinite hard limit, but refuses anything above the kernel's own.
    for wanted in (hard, 2**20, 2**17, 2**15, 24_576, 10_240, 4096, 1024):
        if wanted == hard or 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                return resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
