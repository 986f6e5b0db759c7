"""A further process that solves, and the server's end of it.

Small problems spend their time in Python, where threads take turns. A helper holds nothing that
the log does not, so one that dies costs its streams a reload. It ends when its socket closes.
"""

import asyncio
import itertools
import logging
import os
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Awaitable, Callable
from typing import Any

from app.errors import UnavailableError
from app.logs import log
from app.runtime.channel import Channel
from app.runtime.host import Arguments, Host
from app.runtime.threads import Result, Threads, tune_interpreter

_ENDED = "a solver's process has ended; try again"
_PORTABLE = ("app.", "onda_core.", "builtins")


class Helper:
    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._channel = Channel(self._receive)
        own, theirs = socket.socketpair()
        with theirs:  # -P keeps the working folder's modules out
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
        self._task = asyncio.create_task(self._run(own))

    @property
    def has_ended(self) -> bool:
        return self._task.done()

    async def call(
        self, method: Callable[[Host, *Arguments], Awaitable[Result]], *arguments: *Arguments
    ) -> Result:
        if self.has_ended:
            raise UnavailableError(_ENDED)
        self._channel.send((number := next(self._numbers), method, arguments))
        answer = self._answers[number] = asyncio.get_running_loop().create_future()
        return await answer

    def tell(self, method: Callable[[Host, int], None], key: int) -> None:
        if not self.has_ended:
            self._channel.send((None, method, (key,)))

    def stop(self) -> None:
        self._task.cancel()

    async def _run(self, own: socket.socket) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(lambda: self._channel, own)
            await self._channel.lost
            log("helper_ended", level=logging.ERROR, process=self._process.pid)
        finally:
            self._channel.close()
            self._process.kill()
            self._process.wait()
            for answer in self._answers.values():
                if not answer.done():
                    answer.set_exception(UnavailableError(_ENDED))

    def _receive(self, message: Any) -> None:
        number, result, failure = message
        if (answer := self._answers.pop(number)).done():
            return
        if failure is None:
            return answer.set_result(result)
        kind, text, trace = failure
        error = kind.__new__(kind)  # an error's own constructor may take anything
        error.args, error.__notes__ = (text,), [trace]
        answer.set_exception(error)


async def _serve(connection: socket.socket) -> None:
    loop, host, tasks = asyncio.get_running_loop(), Host(Threads()), set[asyncio.Task[None]]()

    async def answer(number: int | None, method: Any, arguments: tuple[Any, ...]) -> None:
        if number is None:
            return host.tell(method, *arguments)
        try:
            channel.send((number, await host.call(method, *arguments), None))
        except Exception as error:
            kind = next(k for k in type(error).__mro__ if k.__module__.startswith(_PORTABLE))
            channel.send((number, None, (kind, str(error), traceback.format_exc())))

    def receive(message: Any) -> None:
        tasks.add(task := loop.create_task(answer(*message)))
        task.add_done_callback(tasks.discard)

    channel = Channel(receive)
    await loop.connect_accepted_socket(lambda: channel, connection)
    await channel.lost
    os._exit(0)  # without waiting for work that nobody wants


def main(descriptor: int) -> None:
    # Ctrl-C reaches the whole group, and the server still has streams to finish then.
    for ignored in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ignored, signal.SIG_IGN)
    tune_interpreter()
    asyncio.run(_serve(socket.socket(fileno=descriptor)))


if __name__ == "__main__":
    main(int(sys.argv[1]))
