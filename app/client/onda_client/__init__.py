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
    due_body,
    entries_body,
    features_body,
    order_body,
    plain_time,
    records_of,
    samples_body,
    stock_body,
    wrapped,
)

__all__ = ["Client", "ClientError"]

_RETRY = {429, 502, 503, 504}
_REFUSALS = {1008: 401, 4404: 404}


class ClientError(Exception):
    """A request that the server refused, or that could not reach it. The message says why.

    Attributes
    ----------
    status : int or None
        The HTTP status; None if the server could not be reached.

    Examples
    --------
    >>> try:
    ...     Client(url, "no-such-stream").get()
    ... except ClientError as error:
    ...     print(error.status)
    404
    """

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class Client:
    """One stream on one server.

    The methods' examples take ``client`` to be the one below. A certificate is a dict with the
    attributes of ``onda_core.Certificate``, and a rising ``seq``.

    Parameters
    ----------
    url : str
        The server's address.
    stream : str
        The stream's name.
    token : str, optional
        The server's token, if it needs one.
    patience : float
        The seconds for which an outage is retried, before ``ClientError`` is raised.

    Examples
    --------
    >>> client = Client(url, "bakery")
    >>> cost = {"kind": "newsvendor", "holding": 1, "shortage": 3}
    >>> _ = client.create({"cost": cost, "columns": ["rye"], "inventory": {}})
    >>> client.send([[10], [20], [30]], wait=30)["result"]["decision"]
    [30.0]
    """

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
        """Close the connection, as the end of a ``with`` block does.

        Examples
        --------
        >>> client.close()
        """
        self._http.close()

    def create(self, spec: dict[str, Any], *, if_match: str | None = None) -> dict[str, Any]:
        """Create the stream, or replace its spec and keep its samples.

        Parameters
        ----------
        spec : dict
            The spec, in the format of docs/spec.md.
        if_match : str, optional
            The ``etag`` that ``describe`` gave. The status is 412 if the spec has changed since.

        Returns
        -------
        dict
            The stream, as ``describe`` gives it.

        Examples
        --------
        >>> cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
        >>> client.create({"cost": cost, "columns": ["rye"]})["name"]
        'bakery'
        """
        return self._request("PUT", "", spec, if_match=if_match)

    def describe(self) -> dict[str, Any]:
        """Ask what the stream is.

        Returns
        -------
        dict
            Its ``name``, ``spec``, ``columns``, ``status``, ``etag`` and counts.

        Examples
        --------
        >>> client.describe()["n_received"]
        3
        """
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
        """Store samples exactly once, however often the request has to be retried.

        Parameters
        ----------
        samples : array_like, frame, series or dict
            One row, or rows with the oldest first. Labels are matched with the stream's columns.
        wait : float, optional
            The seconds to wait for a settled certificate that covers them.
        key : str, optional
            A name for this batch, so that it is stored once even if you send it again.
        times : array_like, optional
            The time of each row. A frame's dates are taken by default.
        forecasts, sold_out, features : optional
            What goes beside the rows, as for ``onda_core.Assimilator.add``.
        stock : dict, optional
            The ``on_hand`` and ``arriving`` after these samples.

        Returns
        -------
        dict
            The rows ``accepted``, the stream's ``n_received``, and with ``wait`` the certificate as
            ``result``.

        Examples
        --------
        >>> client.send([25], times=["2025-03-04"], key="tuesday")["n_received"]
        4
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
        """Say what is known of the coming samples.

        Parameters
        ----------
        mean, scale : array_like or dict, optional
            Under the forecast ``given``: your forecast of the next sample, and the size of its
            error; or a row of each for each of the coming samples.
        features : dict, optional
            Under ``pooled``: each feature's values for the coming samples, in order.
        wait : float, optional
            The seconds to wait for a settled certificate.

        Returns
        -------
        dict
            With ``wait``, it has the certificate as ``result``.

        Examples
        --------
        >>> own, cost = Client(url, "forecast"), {"kind": "newsvendor", "holding": 1, "shortage": 3}
        >>> _ = own.create({"cost": cost, "dimension": 1, "forecast": {"kind": "given"}})
        >>> _ = own.send([[11], [19], [32]], forecasts=[[10], [20], [30]])
        >>> own.expect([50], wait=30)["result"]["decision"]
        [52.0]
        """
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
        """Say what you hold now.

        Parameters
        ----------
        position : array_like or dict
            A value for each entry of the decision; or a table by name, in which the rest is 0.
        wait : float, optional
            The seconds to wait for a settled certificate.

        Returns
        -------
        dict
            With ``wait``, it has the certificate as ``result``.

        Examples
        --------
        >>> client.hold({"rye": 25}, wait=30)["result"]["trade"]
        [5.0]
        """
        body = {"position": entries_body(position, self.describe)}
        return self._request("PUT", "/position", body, {"wait": wait})

    def stock(
        self,
        on_hand: Any,
        arriving: Any = None,
        *,
        wait: float | None = None,
        if_match: str | None = None,
    ) -> dict[str, Any]:
        """Say what is in stock now.

        Parameters
        ----------
        on_hand : array_like or dict
            A value for each item; or a table by name, in which the rest is 0.
        arriving : sequence or frame, optional
            A row like that for each sample of the lead time, with what arrives before it.
            Orders that ``place`` has recorded do not belong here.
        wait : float, optional
            The seconds to wait for a settled certificate.
        if_match : str, optional
            The ``etag`` that ``describe`` gave. The status is 412 if the stock has changed since.

        Returns
        -------
        dict
            With ``wait``, it has the certificate as ``result``.

        Examples
        --------
        >>> client.stock({"rye": 12}, wait=30)["result"]["decision"]
        [18.0]
        """
        body = stock_body({"on_hand": on_hand, "arriving": arriving}, self.describe)
        return self._request("PUT", "/stock", body, {"wait": wait}, if_match=if_match)

    def place(
        self,
        order: Any = None,
        due: Any = None,
        *,
        lines: Any = None,
        wait: float | None = None,
        key: str | None = None,
    ) -> dict[str, Any]:
        """Record an order exactly once, however often the request has to be retried.

        Parameters
        ----------
        order : array_like or dict, optional
            A quantity for each item, or a table by name. The default is the current decision.
        due : time, int, list or dict, optional
            A time, or the number of samples that pass first: for all items, for each, or by name.
            The default is each item's next possible delivery.
        lines : list of dict or frame, optional
            In place of those two, a list of open orders, each with its ``item``, ``quantity`` and
            ``due``. A line that is recorded already is skipped.
        wait : float, optional
            The seconds to wait for a settled certificate.
        key : str, optional
            A name for this order, so that it is recorded once even if you send it again.

        Returns
        -------
        dict
            The order's lines as ``items``, and with ``wait`` the certificate as ``result``.

        Examples
        --------
        >>> [line["quantity"] for line in client.place()["items"]]
        [30.0]
        """
        body = order_body(order, due, lines, self.describe)
        return self._request("POST", "/orders", body, {"wait": wait}, key or uuid.uuid4().hex)

    def orders(self) -> list[dict[str, Any]]:
        """List the lines that have been placed, and are not due yet.

        Returns
        -------
        list of dict
            Each line's ``id``, ``item``, ``quantity`` and ``due``.

        Examples
        --------
        >>> _ = client.place({"rye": 12}, due=3)
        >>> [(line["item"], line["due"]) for line in client.orders()]
        [('rye', 3)]
        """
        return list(self._request("GET", "/orders")["items"])

    def amend(
        self, id: str, quantity: float | None = None, due: Any = None, *, wait: float | None = None
    ) -> dict[str, Any]:
        """Change a line of an order, as for a short or a late delivery.

        Parameters
        ----------
        id : str
            The line's id; or the part before its hyphen, to move or cancel its whole order.
        quantity : float, optional
            Its new quantity. 0 cancels it.
        due : time or int, optional
            Its new time, or the number of samples from now that pass first.
        wait : float, optional
            The seconds to wait for a settled certificate.

        Returns
        -------
        dict
            With ``wait``, it has the certificate as ``result``.

        Examples
        --------
        >>> (line,) = client.place({"rye": 12})["items"]
        >>> client.amend(line["id"], quantity=10, wait=30)["result"]["decision"]
        [20.0]
        """
        body = {"quantity": quantity, "due": due_body(due)}
        return self._request("PATCH", f"/orders/{quote(str(id), safe='')}", body, {"wait": wait})

    def items(self, lines: Any, *, wait: float | None = None) -> dict[str, Any]:
        """Put an item list into the spec's per-item keys.

        Parameters
        ----------
        lines : list of dict or frame
            Each has an ``item``, and any of ``supplier``, ``price``, ``holding``, ``shortage``,
            ``fill_rate``, ``lead_time``, ``pack``, ``minimum``, ``shelf_life`` and ``like``.
        wait : float, optional
            The seconds to wait for a settled certificate.

        Returns
        -------
        dict
            Its ``notes`` name what was skipped. With ``wait``, it has the certificate as
            ``result``.

        Examples
        --------
        >>> client.items([{"item": "rye", "pack": 7}], wait=30)["result"]["decision"]
        [28.0]
        """
        return self._request("PUT", "/items", {"items": records_of(lines)}, {"wait": wait})

    def plan(self, item: str | int | None = None) -> dict[str, Any]:
        """Ask for the figures behind the current decision.

        Parameters
        ----------
        item : str or int, optional
            An item's name, for its projected ``stock`` and its ``forecast``.

        Returns
        -------
        dict
            As ``onda_core.Assimilator.plan`` gives it.

        Examples
        --------
        >>> client.plan()["items"][0]["demand"]
        20.0
        """
        return self._request("GET", "/plan", params={"item": item})

    def retract(
        self, rows: int | str | None = None, *, time: Any = None, wait: float | None = None
    ) -> dict[str, Any]:
        """Withdraw samples. The log keeps them, but they no longer count.

        Parameters
        ----------
        rows : int or str, optional
            One row, or a range "A-B", counted from 1 as they were received.
        time : str or datetime, optional
            Or else the time whose samples are withdrawn.
        wait : float, optional
            The seconds to wait for a settled certificate.

        Returns
        -------
        dict
            With ``wait``, it has the certificate as ``result``.

        Examples
        --------
        >>> client.retract(3, wait=30)["result"]["decision"]
        [20.0]
        """
        params = {"rows": rows, "time": None if time is None else plain_time(time)}
        return self._request("DELETE", "/samples", params=params | {"wait": wait})

    def export(self, *, times: bool = False, last: int | None = None) -> str:
        """Download the samples that count.

        Parameters
        ----------
        times : bool
            Whether to put a column of times first.
        last : int, optional
            Give only this many of the newest.

        Returns
        -------
        str
            CSV, with a header.

        Examples
        --------
        >>> [float(cell) for cell in client.export(last=2).split()[1:]]
        [20.0, 30.0]
        """
        return self._exchange("GET", "/samples", params={"times": times, "last": last}).text

    def get(self, *, min_n: int = 0, wait: float = 0) -> dict[str, Any]:
        """Ask for the certificate.

        Parameters
        ----------
        min_n : int
            The number of rows that it should cover.
        wait : float
            The seconds to wait for a settled certificate that covers them.

        Returns
        -------
        dict
            The certificate as it then stands.

        Examples
        --------
        >>> client.get(min_n=3, wait=30)["status"]
        'optimal'
        """
        return self._request("GET", "/certificate", params={"min_n": min_n, "wait": wait})

    def evaluate(self, decision: Any) -> dict[str, Any]:
        """Certify a decision of your own.

        Parameters
        ----------
        decision : array_like or dict
            A value for each entry of the decision.

        Returns
        -------
        dict
            Its certificate.

        Examples
        --------
        >>> client.evaluate([10])["empirical_cost"]
        30.0
        """
        return self._request(
            "POST", "/evaluate", {"decision": entries_body(decision, self.describe)}
        )

    def feed(self) -> Iterator[dict[str, Any]]:
        """Follow the stream's certificates, across reconnections. A slow reader skips to the
        newest.

        Yields
        ------
        dict
            The current certificate, and then each new one.

        Examples
        --------
        >>> next(client.feed())["n"]
        3
        """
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
        self,
        method: str,
        path: str,
        body: Any = None,
        params: Any = None,
        key: str | None = None,
        if_match: str | None = None,
    ) -> dict[str, Any]:
        return self._exchange(method, path, body, params, key, if_match).json()

    def _exchange(
        self,
        method: str,
        path: str,
        body: Any = None,
        params: Any = None,
        key: str | None = None,
        if_match: str | None = None,
    ) -> httpx.Response:
        params = {name: value for name, value in (params or {}).items() if value is not None}
        content = None if body is None else json.dumps(body, default=_plain)
        headers = {"Content-Type": "application/json"} | ({"Idempotency-Key": key} if key else {})
        headers |= {"If-Match": if_match} if if_match else {}
        timeout = 30 + params.get("wait", 0) + self._patience
        pauses = self._pauses()
        while True:
            try:
                response = self._http.request(
                    method,
                    self._url + path,
                    content=content,
                    params=params,
                    headers=headers,
                    timeout=httpx.Timeout(timeout, connect=5),
                )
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
