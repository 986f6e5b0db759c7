"""The JetStream calls that the store uses, with their failures as ``UnavailableError``."""

import asyncio
import base64
import json
import logging
import re
import ssl
import time
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.errors import Error as NatsError

from app.errors import UnavailableError
from app.logs import log
from app.settings import StoreSettings

_PATIENCE = 5.0
"""Seconds to ride out an election before a caller is told 503."""
_WRONG_SEQUENCE, _SEQUENCE_IN_FLIGHT, _NO_MESSAGE = 10071, 10164, 10037
_META = re.compile(rb"\r\nOnda: ([^\r]*)")


class Message(NamedTuple):
    seq: int
    subject: str
    meta: dict[str, Any]
    data: bytes

    @classmethod
    def relayed(cls, message: Msg) -> "Message":
        """From a direct get or a republished copy."""
        headers = message.headers or {}
        meta = json.loads(headers.get("Onda", "{}"))
        return cls(int(headers["Nats-Sequence"]), headers["Nats-Subject"], meta, message.data)


class Bus:
    def __init__(self) -> None:
        self.client = Client()
        self._last_error: Exception | None = None

    async def connect(self, settings: StoreSettings) -> None:
        urls = [url.strip() for url in settings.store.split(",")]
        try:
            async with asyncio.timeout(15):
                await self.client.connect(
                    urls,
                    name="onda",
                    max_reconnect_attempts=-1,  # the default gives up for good after 60
                    reconnect_time_wait=1,
                    ping_interval=2,
                    error_cb=self._on_error,
                    tls=_tls(settings, urls),
                    user=settings.nats_user,
                    password=settings.nats_password.get_secret_value()
                    if settings.nats_password
                    else None,
                    user_credentials=str(settings.nats_credentials)
                    if settings.nats_credentials
                    else None,
                )
        except (TimeoutError, OSError, ValueError, NatsError) as error:
            # The URLs are left out, because they can hold a password.
            raise UnavailableError(f"cannot connect to NATS: {self._last_error or error}") from None

    async def request(
        self,
        subject: str,
        data: bytes,
        headers: dict[str, str] | None = None,
        patience: float = _PATIENCE,
    ) -> dict[str, Any]:
        """Repeat until JetStream gives an answer, which may be an error that is final."""
        deadline = time.monotonic() + patience
        while True:
            cause = "not connected"
            if self.client.is_connected:  # or the client would buffer it, and send it much later
                try:
                    answer = json.loads(
                        (await self.client.request(subject, data, 1.5, headers=headers)).data
                    )
                except (NatsError, OSError) as error:
                    cause = str(error)
                else:
                    failure = answer.get("error", {})
                    if (
                        failure.get("code") != 503
                        and failure.get("err_code") != _SEQUENCE_IN_FLIGHT
                    ):
                        return answer
                    cause = failure["description"]
            if time.monotonic() > deadline:
                raise UnavailableError(f"JetStream has no quorum or cannot be reached ({cause})")
            await asyncio.sleep(0.005 if "sequence" in cause else 0.1)

    async def api(
        self, verb: str, body: Any = None, *, absent: int = 0, patience: float = _PATIENCE
    ) -> dict[str, Any]:
        """Call the JetStream API. The error code ``absent`` gives an empty answer."""
        data = b"" if body is None else json.dumps(body).encode()
        answer = await self.request(f"$JS.API.{verb}", data, patience=patience)
        if error := answer.get("error"):
            if error.get("err_code") == absent:
                return {}
            raise UnavailableError(f"JetStream refused {verb}: {error['description']}")
        return answer

    async def put(self, subject: str, meta: dict[str, Any], data: bytes = b"") -> int:
        """Store a message that it is harmless to store twice."""
        return _sequence(await self.request(subject, data, {"Onda": json.dumps(meta)}))

    async def put_after(
        self, stream: str, subject: str, among: str, after: int, meta: dict[str, Any], data: bytes
    ) -> int | None:
        """Store a message only if ``after`` is still the last of the subjects ``among``."""
        meta = meta | {"write": uuid.uuid4().hex}
        headers = {
            "Onda": json.dumps(meta),
            "Nats-Expected-Last-Subject-Sequence": str(after),
            "Nats-Expected-Last-Subject-Sequence-Subject": among,
        }
        answer = await self.request(subject, data, headers)
        if answer.get("error", {}).get("err_code") != _WRONG_SEQUENCE:
            return _sequence(answer)
        # The rival may be this very message, from a try whose acknowledgement was lost.
        rival = await self.next(stream, among, after + 1)
        if rival is None and (last := await self.last(stream, among)) and last.seq >= after:
            raise UnavailableError("JetStream is changing its leader")
        return rival.seq if rival and rival.meta.get("write") == meta["write"] else None

    async def last(self, stream: str, subject: str) -> Message | None:
        return await self._get(stream, {"last_by_subj": subject})

    async def next(self, stream: str, subject: str, seq: int) -> Message | None:
        return await self._get(stream, {"next_by_subj": subject, "seq": seq})

    async def seek(
        self, stream: str, subject: str, reached: Callable[[dict[str, Any]], bool]
    ) -> int:
        """By bisection, a sequence from which on every message's meta has ``reached`` a mark."""
        last = await self.last(stream, subject)
        low, high = 1, last.seq + 1 if last else 1
        probe = low
        while low < high:
            found = await self.next(stream, subject, probe)
            if found is None or reached(found.meta):
                high = probe
            else:
                low = found.seq + 1
            probe = (low + high) // 2
        return low

    async def batch(
        self, stream: str, subject: str, seq: int, count: int, size: int
    ) -> list[Message]:
        """Many messages at once, from any replica: in order, but perhaps without the newest."""
        ask = {"next_by_subj": subject, "seq": seq, "batch": count, "max_bytes": size}
        messages = []
        try:
            inbox = await self.client.subscribe(self.client.new_inbox())
            try:
                await self.client.publish(
                    f"$JS.API.DIRECT.GET.{stream}", json.dumps(ask).encode(), inbox.subject
                )
                while "Status" not in ((reply := await inbox.next_msg(1.5)).headers or {}):
                    messages.append(Message.relayed(reply))
            finally:
                await inbox.unsubscribe()
        except (NatsError, OSError):
            pass  # what did arrive is still a valid beginning
        return messages

    async def read(
        self, stream: str, subject: str, seq: int, count: int, size: int
    ) -> list[Message]:
        """Like ``batch``, but empty only if the leader has nothing either."""
        if messages := await self.batch(stream, subject, seq, count, size):
            return messages
        return [found] if (found := await self.next(stream, subject, seq)) else []

    async def purge(self, stream: str, subject: str) -> None:
        await self.api(f"STREAM.PURGE.{stream}", {"filter": subject})

    async def _get(self, stream: str, ask: dict[str, Any]) -> Message | None:
        """Answered by the leader, so it sees every acknowledged write."""
        found = (await self.api(f"STREAM.MSG.GET.{stream}", ask, absent=_NO_MESSAGE)).get("message")
        if found is None:
            return None
        meta = _META.search(base64.b64decode(found.get("hdrs", "")))
        data = base64.b64decode(found.get("data", ""))
        return Message(found["seq"], found["subject"], json.loads(meta[1]) if meta else {}, data)

    async def _on_error(self, error: Exception) -> None:
        if str(error) != str(self._last_error) and self.client.is_reconnecting:
            log("nats_error", level=logging.WARNING, cause=str(error))
        self._last_error = error


def _sequence(answer: dict[str, Any]) -> int:
    if "error" in answer:
        raise UnavailableError(f"JetStream refused a write: {answer['error']['description']}")
    return int(answer["seq"])


def _tls(settings: StoreSettings, urls: list[str]) -> ssl.SSLContext | None:
    if not (settings.nats_ca or settings.nats_cert or urls[0].startswith("tls://")):
        return None
    context = ssl.create_default_context(cafile=settings.nats_ca)
    if settings.nats_cert:
        context.load_cert_chain(settings.nats_cert, settings.nats_key)
    return context
