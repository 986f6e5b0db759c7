"""A connection to NATS that comes back from anything.

nats-py reconnects by itself only from some faults: it waits for unsent bytes to reach a paused
server, and closes for good on most errors that a server sends. So each of its clients is used
for one connection, and replaced when that stops answering.
"""

import asyncio
import ipaddress
import logging
import random
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.errors import Error as NatsError

from app.errors import UnavailableError
from app.logs import log
from app.settings import StoreSettings

FAULTS = (NatsError, OSError)
"""What a call on a broken connection raises; ``TimeoutError`` is among them."""
REPLY_SECONDS = 1.5
_SILENCE_SECONDS = 4
_START_SECONDS = 15

_Handler = Callable[[Msg], Awaitable[None]]


class _Address(NamedTuple):
    url: str
    certified_name: str | None = None


class Connection:
    def __init__(self, settings: StoreSettings) -> None:
        self.client = Client()
        self._settings = settings
        self._addresses = [_Address(url.strip()) for url in settings.store.split(",")]
        random.shuffle(self._addresses)
        self._subscriptions: list[tuple[str, _Handler]] = []
        self._lost = asyncio.Event()
        self._cause = "no answer"
        self._watching: asyncio.Task[None] | None = None

    async def open(self) -> None:
        try:
            self._tls = _tls(self._settings, self._addresses[0].url)
            async with asyncio.timeout(_START_SECONDS):
                await self._connect()
        except (OSError, ValueError) as error:
            # The URLs are left out, because they can hold a password.
            cause = self._cause if isinstance(error, TimeoutError) else error
            raise UnavailableError(f"cannot connect to NATS: {cause}") from None
        self._watching = asyncio.create_task(self._watch())

    async def close(self) -> None:
        if self._watching:
            self._watching.cancel()
        await _within(REPLY_SECONDS, self.client.close())
        await _discard(self.client)

    async def subscribe(self, subject: str, handler: _Handler) -> None:
        """On this connection and every later one."""
        self._subscriptions.append((subject, handler))
        with suppress(*FAULTS):
            await self.client.subscribe(subject, cb=handler)

    async def tell(self, subject: str, data: bytes = b"", reply: str = "") -> None:
        """Send a message that may be lost."""
        with suppress(*FAULTS):
            async with asyncio.timeout(REPLY_SECONDS):
                await self.client.publish(subject, data, reply)

    async def ask(self, subject: str, data: bytes, headers: dict[str, str] | None) -> bytes:
        async with asyncio.timeout(2 * REPLY_SECONDS):  # the client's own leaves out the sending
            return (await self.client.request(subject, data, REPLY_SECONDS, headers=headers)).data

    async def _watch(self) -> None:
        while True:
            await _within(1, self._lost.wait())
            if self.client.is_connected and await _within(_SILENCE_SECONDS, self.client.flush()):
                continue
            cause = self.client.last_error or "the server does not answer"
            log("nats_lost", level=logging.WARNING, cause=str(cause))
            self._learn_addresses()
            await _discard(self.client)
            await self._connect()
            log("nats_reconnected")

    async def _connect(self) -> None:
        """Try the servers in turn, the last one used last, until one accepts."""
        reported = set()
        while True:
            for _ in self._addresses:
                self._addresses.append(self._addresses.pop(0))
                if await self._try(self._addresses[0]):
                    return
                if self._watching and self._cause not in reported:
                    reported.add(self._cause)
                    log("nats_error", level=logging.WARNING, cause=self._cause)
            await asyncio.sleep(0.5)

    async def _try(self, address: _Address) -> bool:
        client, lost, settings = Client(), asyncio.Event(), self._settings
        password, credentials = settings.nats_password, settings.nats_credentials
        errors: list[Exception] = []

        async def on_error(error: Exception) -> None:
            errors[:] = [error]

        async def on_disconnect() -> None:
            lost.set()

        try:
            async with asyncio.timeout(_SILENCE_SECONDS):
                await client.connect(
                    [address.url],
                    name="onda",
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    flush_timeout=REPLY_SECONDS,
                    error_cb=on_error,
                    disconnected_cb=on_disconnect,
                    tls=self._tls,
                    tls_hostname=address.certified_name,
                    user=settings.nats_user,
                    password=password.get_secret_value() if password else None,
                    user_credentials=str(credentials) if credentials else None,
                )
                for subject, handler in self._subscriptions:
                    await client.subscribe(subject, cb=handler)
        except Exception as error:  # whatever it is, the next try may do better
            self._cause = str(errors[0] if errors else error) or "no answer"
            await _discard(client)
            return False
        self.client, self._lost = client, lost
        return True

    def _learn_addresses(self) -> None:
        """Servers tell of the others in their cluster, often by address and not by name."""
        current = self._addresses[0]
        used = urlsplit(current.url)
        login, at, _ = used.netloc.rpartition("@")
        known = {urlsplit(address.url).netloc.rpartition("@")[2] for address in self._addresses}
        for server in self.client.discovered_servers:
            if server.netloc not in known:
                name = current.certified_name or used.hostname
                url = f"{used.scheme}://{login}{at}{server.netloc}"
                self._addresses.append(_Address(url, name if _is_ip(server.hostname) else None))


async def _within(seconds: float, work: Awaitable[object]) -> bool:
    """Whether it succeeded in time. nats-py can swallow a cancellation, so none is waited for."""
    task = asyncio.ensure_future(work)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        await asyncio.wait([task], timeout=seconds)
        return task.done() and not task.cancelled() and task.exception() is None
    finally:
        task.cancel()


async def _discard(client: Client) -> None:
    """Drop the unsent bytes, which a paused server would otherwise act on when it wakes."""
    if writer := getattr(client._transport, "_io_writer", None):
        with suppress(RuntimeError):
            writer.transport.abort()
    await _within(0.5, client.close())


def _is_ip(host: str | None) -> bool:
    try:
        ipaddress.ip_address(host or "")
    except ValueError:
        return False
    return True


def _tls(settings: StoreSettings, url: str) -> ssl.SSLContext | None:
    if not (settings.nats_ca or settings.nats_cert or url.startswith("tls://")):
        return None
    context = ssl.create_default_context(cafile=settings.nats_ca)
    if settings.nats_cert:
        context.load_cert_chain(settings.nats_cert, settings.nats_key)
    return context
