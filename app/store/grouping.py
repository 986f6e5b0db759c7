"""Group commit: writes that arrive during one sync to disk share the next."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from app.errors import UnavailableError
from app.store.base import READ_BYTES, Key, Receipt
from onda_core.arrays import Matrix

Item = TypeVar("Item")
Result = TypeVar("Result")


class Append(NamedTuple):
    rows: Matrix
    key: Key | None
    revision: int
    """Of the spec that the rows were checked against."""


class Plan(NamedTuple):
    """One log entry for several appends, and the answer to each."""

    data: bytes
    n_received: int
    new_keys: dict[str, Receipt]
    receipts: list[Receipt]


def plan_appends(appends: Sequence[Append], stored: int, known: Mapping[str, Receipt]) -> Plan:
    parts, receipts = [], []
    new_keys: dict[str, Receipt] = {}
    for rows, key, _ in appends:
        receipt = key and (known.get(key.name) or new_keys.get(key.name))
        if not receipt:
            stored += len(rows)
            parts.append(rows.astype("<f8", copy=False).tobytes())
            receipt = Receipt(len(rows), stored, key.fingerprint if key else "")
            if key:
                new_keys[key.name] = receipt
        receipts.append(receipt)
    return Plan(b"".join(parts), stored, new_keys, receipts)


def decode_rows(entries: Sequence[tuple[int, int, bytes]], start: int, width: int | None) -> Matrix:
    """The rows from ``start`` on, out of consecutive (first row, end row, data) log entries."""
    position = entries[0][0] if entries else start + 1
    intact = position <= start < entries[-1][1] if entries else False
    for first, end, data in entries:
        intact &= first == position and len(data) == 8 * (width or 0) * (end - first)
        position = end
    if not intact or not width:
        raise UnavailableError(f"the log cannot be read at sample {start + 1}")
    rows = np.frombuffer(b"".join(data for _, _, data in entries), "<f8").reshape(-1, width)
    return rows[start - entries[0][0] :]


class Batcher(Generic[Item, Result]):
    """Runs ``commit`` on whatever has been submitted, one group at a time."""

    def __init__(
        self,
        commit: Callable[[list[Item]], Awaitable[Sequence[Result]]],
        size_of: Callable[[Item], int],
    ) -> None:
        self._commit, self._size_of = commit, size_of
        self._waiting: list[tuple[Item, asyncio.Future[Result]]] = []
        self._task: asyncio.Task[None] | None = None

    def submit(self, item: Item) -> asyncio.Future[Result]:
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, future))
        if self._task is None:
            self._task = asyncio.create_task(self._run())
        return future

    async def _run(self) -> None:
        while self._waiting:
            group = self._take_group()
            try:
                results = await self._commit([item for item, _ in group])
            except Exception as error:
                # Whoever queued behind an outage is told at once, not after a timeout each.
                group, self._waiting = group + self._waiting, []
                for _, future in group:
                    if not future.done():
                        future.set_exception(error)
            else:
                for (_, future), result in zip(group, results, strict=True):
                    if not future.done():
                        future.set_result(result)
        self._task = None

    def _take_group(self) -> list[tuple[Item, asyncio.Future[Result]]]:
        count = size = 0
        while count < min(len(self._waiting), 256) and size < READ_BYTES:
            size += self._size_of(self._waiting[count][0])
            count += 1
        group, self._waiting = self._waiting[:count], self._waiting[count:]
        return group
