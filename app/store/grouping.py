"""Group commit: writes that arrive during one sync to disk share the next."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from app.store.base import READ_BYTES

Item = TypeVar("Item")
Result = TypeVar("Result")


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
