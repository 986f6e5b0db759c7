"""Messages between the server and a helper, over a socket pair that nobody else can reach."""

import asyncio
import pickle
from collections.abc import Callable
from typing import Any, cast

_LENGTH = 8
_MOST_WAITING = 16
"""More messages would leave the other side idle until the end of a burst."""


class Channel(asyncio.Protocol):
    """What is sent in one turn of the event loop goes in one write."""

    def __init__(self, receive: Callable[[Any], None]) -> None:
        self.lost: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._receive, self._transport = receive, cast(asyncio.Transport, None)
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._waiting = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.flush()

    def connection_lost(self, _: Exception | None) -> None:
        if not self.lost.done():
            self.lost.set_result(None)

    def data_received(self, data: bytes) -> None:
        incoming, start = self._incoming, 0
        incoming += data
        while (body := start + _LENGTH) <= len(incoming):
            if (end := body + int.from_bytes(incoming[start:body])) > len(incoming):
                break
            self._receive(pickle.loads(incoming[body:end]))
            start = end
        del incoming[:start]

    def send(self, message: Any) -> None:
        data = pickle.dumps(message, protocol=4)  # the next would keep arrays read-only
        if not self._outgoing:
            asyncio.get_running_loop().call_soon(self.flush)
        self._outgoing += len(data).to_bytes(_LENGTH) + data
        self._waiting += 1
        if self._waiting >= _MOST_WAITING:
            self.flush()

    def flush(self) -> None:
        if self._outgoing and self._transport and not self._transport.is_closing():
            self._transport.write(bytes(self._outgoing))
            self._outgoing.clear()
            self._waiting = 0

    def close(self) -> None:
        if self._transport:
            self._transport.abort()
