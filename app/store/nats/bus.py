"""The JetStream calls that the store uses, with their failures as ``UnavailableError``."""

import asyncio
import base64
import itertools
import logging
import re
import time
import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any, NamedTuple

import orjson
from nats.aio.msg import Msg

from app.errors import UnavailableError
from app.logs import log
from app.store.base import READ_BYTES
from app.store.nats.connection import FAULTS, REPLY_SECONDS, Connection

_PATIENCE = 5.0
"""Seconds to ride out an election before a caller is told 503."""
_WRONG_SEQUENCE, _SEQUENCE_IN_FLIGHT, _NO_MESSAGE = 10071, 10164, 10037
_NO_PEERS = 10005
"""Too few servers for a new stream's replicas, as while a cluster is still starting."""
_OUT_OF_STORAGE, _STORE_FAILED = (10002, 10023, 10028, 10047), 10077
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
        meta = orjson.loads(headers.get("Onda", "{}"))
        return cls(int(headers["Nats-Sequence"]), headers["Nats-Subject"], meta, message.data)


class FullError(UnavailableError):
    """Unless it is ``sure``, an earlier try at the same write may have been stored."""

    def __init__(self, cause: str, sure: bool) -> None:
        super().__init__(
            f"JetStream is out of storage ({cause}); delete a stream, or give it more room"
        )
        self.sure = sure


class Bus:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.litter: set[str] = set()
        """The subjects of parts that nothing points to, until they are purged."""
        self._quiet_until = 0.0
        self._nonce, self._writes = uuid.uuid4().hex, itertools.count()

    async def request(
        self,
        subject: str,
        data: bytes,
        headers: dict[str, str] | None = None,
        patience: float = _PATIENCE,
    ) -> dict[str, Any]:
        """Repeat until JetStream gives an answer, which may be an error that is final."""
        deadline, unanswered = time.monotonic() + patience, False
        while True:
            try:
                answer = orjson.loads(await self.connection.ask(subject, data, headers))
            except FAULTS as error:
                cause, unanswered = str(error) or "no answer", True
            else:
                failure = answer.get("error", {})
                if _is_lack_of_room(failure):
                    raise FullError(failure["description"], sure=not unanswered)
                may_pass = failure.get("err_code") in (_SEQUENCE_IN_FLIGHT, _NO_PEERS)
                if failure.get("code") != 503 and not may_pass:
                    return answer
                cause = failure["description"]
            if time.monotonic() > deadline:
                raise UnavailableError(f"JetStream has no quorum or cannot be reached ({cause})")
            await asyncio.sleep(0.005 if "sequence" in cause else 0.1)

    async def api(
        self, verb: str, body: Any = None, *, absent: int = 0, patience: float = _PATIENCE
    ) -> dict[str, Any]:
        """Call the JetStream API. The error code ``absent`` gives an empty answer."""
        data = b"" if body is None else orjson.dumps(body)
        answer = await self.request(f"$JS.API.{verb}", data, patience=patience)
        if error := answer.get("error"):
            if error.get("err_code") == absent:
                return {}
            raise UnavailableError(f"JetStream refused {verb}: {error['description']}")
        return answer

    async def put(self, subject: str, meta: dict[str, Any], data: bytes = b"") -> int:
        """Store a message that it is harmless to store twice."""
        return _sequence(await self._write(subject, data, {"Onda": _header(meta)}))

    async def put_after(
        self,
        stream: str,
        subject: str,
        among: str,
        after: int,
        meta: dict[str, Any],
        staged: dict[str, Any],
        data: bytes,
    ) -> int | None:
        """Store a message only if ``after`` is still the last of the subjects ``among``."""
        meta = meta | staged | {"write": f"{self._nonce}{next(self._writes)}"}
        headers = {
            "Onda": _header(meta),
            "Nats-Expected-Last-Subject-Sequence": str(after),
            "Nats-Expected-Last-Subject-Sequence-Subject": among,
        }
        answer = await self._write(subject, data, headers)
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

    async def batch(self, stream: str, subject: str, seq: int, count: int) -> list[Message]:
        """Many messages at once, from any replica: in order, but perhaps without the newest."""
        ask = {"next_by_subj": subject, "seq": seq, "batch": count, "max_bytes": READ_BYTES}
        client, messages = self.connection.client, []
        with suppress(*FAULTS):  # what did arrive is still a valid beginning
            async with asyncio.timeout(_PATIENCE):
                inbox = await client.subscribe(client.new_inbox())
                try:
                    verb = f"$JS.API.DIRECT.GET.{stream}"
                    await client.publish(verb, orjson.dumps(ask), inbox.subject)
                    while "Status" not in (
                        (reply := await inbox.next_msg(REPLY_SECONDS)).headers or {}
                    ):
                        messages.append(Message.relayed(reply))
                finally:
                    await inbox.unsubscribe()
        return messages

    async def pages(
        self, stream: str, subject: str, seq: int, count: int
    ) -> AsyncIterator[list[Message]]:
        """One ``batch`` after another, until the leader has nothing more either."""
        while True:
            if not (messages := await self.batch(stream, subject, seq, count)):
                if not (found := await self.next(stream, subject, seq)):
                    return
                messages = [found]
            yield messages
            seq = messages[-1].seq + 1

    async def purge(self, stream: str, subject: str, below: int = 0) -> None:
        await self.api(f"STREAM.PURGE.{stream}", {"filter": subject, "seq": below})

    async def _write(self, subject: str, data: bytes, headers: dict[str, str]) -> dict[str, Any]:
        try:
            return await self.request(subject, data, headers)
        except UnavailableError as error:
            if time.monotonic() > self._quiet_until:
                self._quiet_until = time.monotonic() + 10
                log("store_failed", level=logging.ERROR, cause=str(error))
            raise

    async def _get(self, stream: str, ask: dict[str, Any]) -> Message | None:
        """Answered by the leader, so it sees every acknowledged write."""
        found = (await self.api(f"STREAM.MSG.GET.{stream}", ask, absent=_NO_MESSAGE)).get("message")
        if found is None:
            return None
        meta = _META.search(base64.b64decode(found.get("hdrs", "")))
        data = base64.b64decode(found.get("data", ""))
        return Message(found["seq"], found["subject"], orjson.loads(meta[1]) if meta else {}, data)


def _header(meta: dict[str, Any]) -> str:
    return orjson.dumps(meta, default=list).decode()  # a receipt is a named tuple


def _is_lack_of_room(failure: dict[str, Any]) -> bool:
    return failure.get("err_code") in _OUT_OF_STORAGE or (
        failure.get("err_code") == _STORE_FAILED
        and re.search("no space|maximum bytes|quota|too large", failure["description"]) is not None
    )


def _sequence(answer: dict[str, Any]) -> int:
    if "error" in answer:
        raise UnavailableError(f"JetStream refused a write: {answer['error']['description']}")
    return int(answer["seq"])
