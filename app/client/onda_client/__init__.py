"""A small client for an OnDA server.

It is installed as a package of its own and imports nothing from ``app``, so it still works in a
project that has an ``app`` too.
"""

import json
import time
import uuid
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Self
from urllib.parse import quote

import httpx
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import connect

from onda_client.bodies import (
    entries_body,
    features_body,
    plain_time,
    samples_body,
    stock_body,
    wrapped,
)

__all__ = ["Client", "ClientError"]

_RETRY = {429, 502, 503, 504}
_REFUSALS = {1008: 401, 4404: 404}


class ClientError(Exception):
    """A refusal, with its HTTP ``status``; or None if the server could not be reached."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class Client:
    """One stream on one server. Outages are retried for up to ``patience`` seconds."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        stream: str = "default",
        *,
        token: str | None = None,
        patience: float = 60.0,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError(f"the URL must start with http:// or https://, not {url!r}")
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("the token may hold only printable ASCII characters")
        self._url = f"{url.rstrip('/')}/streams/{quote(stream, safe='')}"
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(headers=self._headers)
        self._patience = patience

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def create(self, spec: dict[str, Any]) -> dict[str, Any]:
        """Create the stream, or replace its spec."""
        return self._request("PUT", "", spec)

    def describe(self) -> dict[str, Any]:
        """The stream's spec, columns and counts."""
        return self._request("GET", "")

    def send(
        self,
        samples: Any,
        *,
        wait: float | None = None,
        key: str | None = None,
        times: Any = None,
        forecasts: Any = None,
        sold_out: Any = None,
        features: Any = None,
        stock: Any = None,
    ) -> dict[str, Any]:
        """Store a row, rows or a frame exactly once, however often the request is retried.

        Labels are matched with the stream's columns, and a frame's dates are its ``times``. With
        ``wait``, the answer's ``result`` is their certificate. ``stock`` is a dict of ``on_hand``
        and ``arriving`` after them.
        """
        given = {"times": times, "forecasts": forecasts, "sold_out": sold_out, "features": features}
        body = samples_body(samples, given, self.describe)
        if stock is not None:
            body = wrapped(body) | {"stock": stock_body(stock, self.describe)}
        return self._request("POST", "/samples", body, {"wait": wait}, key or uuid.uuid4().hex)

    def expect(
        self,
        mean: Any = None,
        scale: Any = None,
        *,
        features: Any = None,
        wait: float | None = None,
    ) -> dict[str, Any]:
        """Under ``forecast.kind = "given"``: your forecast for the next sample. Under ``pooled``:
        the ``features`` of the coming samples, in order."""
        if features is not None and mean is None:
            return self._request(
                "PUT", "/forecast", features_body(features, self.describe), {"wait": wait}
            )
        body = {
            "mean": entries_body(mean, self.describe),
            "scale": entries_body(scale, self.describe),
        }
        return self._request("PUT", "/forecast", body, {"wait": wait})

    def hold(self, position: Any, *, wait: float | None = None) -> dict[str, Any]:
        """Say what you hold now."""
        body = {"position": entries_body(position, self.describe)}
        return self._request("PUT", "/position", body, {"wait": wait})

    def stock(
        self, on_hand: Any, arriving: Any = None, *, wait: float | None = None
    ) -> dict[str, Any]:
        """Say what is on hand now, with a row for each coming sample of what arrives before it."""
        body = stock_body({"on_hand": on_hand, "arriving": arriving}, self.describe)
        return self._request("PUT", "/stock", body, {"wait": wait})

    def retract(
        self, rows: int | str | None = None, *, time: Any = None, wait: float | None = None
    ) -> dict[str, Any]:
        """Withdraw one row or "A-B", counted from 1 as received; or the samples at a time."""
        params = {"rows": rows, "time": None if time is None else plain_time(time)}
        return self._request("DELETE", "/samples", params=params | {"wait": wait})

    def export(self, *, times: bool = False, last: int | None = None) -> str:
        """The samples as CSV."""
        return self._exchange("GET", "/samples", params={"times": times, "last": last}).text

    def get(self, *, min_n: int = 0, wait: float = 0) -> dict[str, Any]:
        """The certificate. With ``wait``, first wait for a settled one with n ≥ ``min_n``."""
        return self._request("GET", "/certificate", params={"min_n": min_n, "wait": wait})

    def evaluate(self, decision: Any) -> dict[str, Any]:
        """The certificate of a decision of your own."""
        return self._request(
            "POST", "/evaluate", {"decision": entries_body(decision, self.describe)}
        )

    def feed(self) -> Iterator[dict[str, Any]]:
        """The current certificate and then each new one, across reconnections, with rising seq."""
        url, seq = f"ws{self._url.removeprefix('http')}/feed", -1
        pauses = self._pauses()
        while True:
            try:
                with connect(url, additional_headers=self._headers, max_size=None) as socket:
                    while True:
                        document = json.loads(socket.recv())
                        if document["seq"] > seq:
                            seq = document["seq"]
                            yield document
                        pauses = self._pauses()
            except (WebSocketException, OSError) as error:
                if isinstance(error, InvalidStatus) and error.response.status_code not in _RETRY:
                    raise _refusal(error.response.status_code, bytes(error.response.body)) from None
                closing = error.rcvd if isinstance(error, ConnectionClosed) else None
                if closing and closing.code in _REFUSALS:
                    status = _REFUSALS[closing.code]
                    raise ClientError(
                        closing.reason if status == 404 else "the server needs a token", status
                    ) from None
                _pause_or_raise(pauses, self._unreachable(error))

    def _request(
        self, method: str, path: str, body: Any = None, params: Any = None, key: str | None = None
    ) -> dict[str, Any]:
        return self._exchange(method, path, body, params, key).json()

    def _exchange(
        self, method: str, path: str, body: Any = None, params: Any = None, key: str | None = None
    ) -> httpx.Response:
        params = {name: value for name, value in (params or {}).items() if value is not None}
        content = None if body is None else json.dumps(body, default=_plain)
        headers = {"Content-Type": "application/json"} | ({"Idempotency-Key": key} if key else {})
        timeout = 30 + params.get("wait", 0) + self._patience
        pauses = self._pauses()
        while True:
            try:
                response = self._http.request(
                    method, self._url + path, content=content, params=params, headers=headers,
                    timeout=httpx.Timeout(timeout, connect=5),
                )  # fmt: skip
            except httpx.TransportError as error:
                _pause_or_raise(pauses, self._unreachable(error))
                continue
            if response.is_success:
                return response
            refusal = _refusal(response.status_code, response.content)
            if response.status_code not in _RETRY:
                raise refusal
            _pause_or_raise(pauses, refusal)

    def _pauses(self) -> Iterator[float]:
        """Growing pauses, until ``patience`` has passed since the first failure."""
        deadline, pause = time.monotonic() + self._patience, 0.05
        while time.monotonic() + pause < deadline:
            yield pause
            pause = min(2 * pause, 1.0)

    def _unreachable(self, error: Exception) -> ClientError:
        return ClientError(f"cannot reach {httpx.URL(self._url).netloc.decode()}: {error}")


def _pause_or_raise(pauses: Iterator[float], error: ClientError) -> None:
    pause = next(pauses, None)
    if pause is None:
        raise error from None
    time.sleep(pause)


def _refusal(status: int, body: bytes) -> ClientError:
    try:
        return ClientError(json.loads(body)["detail"], status)
    except (ValueError, KeyError, TypeError):
        return ClientError(f"the server answered {status}", status)


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
