"""Servers forked from one process that has loaded OnDA, which saves each the seconds of that."""

import multiprocessing
import os
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["app.cli.main", "app.server", "app.store.nats.store", __name__])


class Forked:
    """Like ``subprocess.Popen(["onda", *arguments])``."""

    def __init__(self, arguments, folder, environment, log):
        self._child = _CONTEXT.Process(target=_main, args=(arguments, folder, environment, log))
        self._child.daemon = True
        self._child.start()
        self.pid = self._child.pid

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout=None):
        self._child.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("onda", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._child.kill()


def _main(arguments, folder, environment, log):
    from app.cli.main import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    sys.argv = ["onda", *arguments]
    main()
