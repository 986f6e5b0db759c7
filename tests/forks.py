"""Processes forked from one that has loaded their modules, which saves each the seconds of that.

A run has one such parent for the workers, and one for each interpreter's servers and commands. As
a script, this file is a parent (``--parent``), or stands in for a command.
"""

import contextlib
import gc
import importlib
import json
import os
import select
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import types
import zlib

# A fork lacks its parent's threads. Of these only polars has any by now, and they only tidy up.
COMMANDS = (
    "app.cli.main", "app.cli.beside", "app.server", "app.store.nats.store", "app.tables.export",
    "app.advice.proposal", "onda_client", "scipy.optimize", "uvloop", "httptools",
)  # fmt: skip
WORKERS = (
    "cvxpy", "skfolio.datasets", "sklearn.utils.estimator_checks", "ot", "openpyxl", "httpx",
    "pyarrow.parquet", "playwright.sync_api", "onda_core.estimators", *COMMANDS,
)  # fmt: skip
_FOLDER = "FORKS_FOLDER"


@contextlib.contextmanager
def allowed():
    """Until this ends, this process and its descendants may fork."""
    with tempfile.TemporaryDirectory(prefix="forks-") as folder:
        os.environ |= {_FOLDER: folder, "FORKS_OWNER": str(os.getpid())}
        yield


def is_allowed():
    return _FOLDER in os.environ


def parent(python, modules=COMMANDS):
    """The address of the parent with these modules, which is started if need be."""
    from filelock import FileLock

    command = [str(python), "-P", __file__, "--parent", *modules]
    address = f"{os.environ[_FOLDER]}/{zlib.crc32(repr(command).encode())}"
    with FileLock(f"{address}.lock"):
        if not os.path.exists(address):
            with socket.create_server(address, family=socket.AF_UNIX) as listener:
                quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
                subprocess.Popen(command, stdin=listener, **quiet)
    return address


def stand_in(name, address):
    """A shell's command for ``onda`` or ``python``, as a fork of that parent."""
    return shlex.join([sys.executable, "-IS", __file__, address, name])


class Forked:
    """Like ``subprocess.Popen`` of ``["onda", ...]`` or ``["python", ..., "-c", script]``."""

    def __init__(self, address, command, cwd, env, streams):
        self._command, self._code = list(map(str, command)), None
        self._link = socket.socket(socket.AF_UNIX)
        self._link.connect(address)
        socket.send_fds(self._link, [b"."], streams)
        request = [self._command, os.path.abspath(cwd or "."), dict(env)]
        self._link.sendall(json.dumps(request).encode() + b"\n")
        self.pid = self._receive()

    def _receive(self):
        return int(self._link.recv(12, socket.MSG_WAITALL))

    def poll(self, timeout=0):
        if self._code is None and select.select([self._link], [], [], timeout)[0]:
            with self._link:
                self._code = self._receive()
        return self._code

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self._command, timeout)
        return self._code

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(python, command, *, env, cwd=None, input=b"", timeout=200):
    """Like ``subprocess.run`` with ``capture_output``."""
    output = tempfile.TemporaryFile
    reader, writer = os.pipe()
    with output() as out, output() as error, open(writer, "wb", buffering=0) as pipe:
        child = Forked(parent(python), command, cwd, env, [reader, out.fileno(), error.fileno()])
        os.close(reader)
        try:
            with contextlib.suppress(BrokenPipeError), pipe:
                pipe.write(input)
            code = child.wait(timeout)
        finally:
            child.kill()
        out.seek(0)
        error.seek(0)
        return subprocess.CompletedProcess(command, code, out.read(), error.read())


def _serve():
    """Returns only in a child, with its request. No child outlives its caller or the run."""
    listener, (woken, wake), links = socket.socket(fileno=0), socket.socketpair(), {}
    wake.setblocking(False)
    signal.set_wakeup_fd(wake.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    try:
        while os.path.exists(os.environ[_FOLDER]):
            os.kill(int(os.environ["FORKS_OWNER"]), 0)  # raises if the run was killed
            ready = select.select([listener, woken, *links.values()], [], [], 0.5)[0]
            if woken in ready:
                woken.recv(4096)
            for pid, link in list(links.items()):
                if link in ready:  # its caller has gone
                    os.kill(pid, signal.SIGKILL)
                ended, status = os.waitpid(pid, os.WNOHANG)
                if ended:
                    with links.pop(pid), contextlib.suppress(OSError):
                        link.sendall(b"%12d" % os.waitstatus_to_exitcode(status))
            if listener in ready:
                link = listener.accept()[0]
                streams = socket.recv_fds(link, 1, 3)[1]
                with link.makefile() as text:
                    request = json.loads(text.readline())
                if not (pid := os.fork()):
                    signal.set_wakeup_fd(-1)
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    for inherited in (listener, woken, wake, link, *links.values()):
                        inherited.close()
                    links.clear()
                    return *request, streams
                for stream in streams:
                    os.close(stream)
                links[pid] = link
                with contextlib.suppress(OSError):
                    link.sendall(b"%12d" % pid)
    finally:
        for pid in links:
            os.kill(pid, signal.SIGKILL)
    os._exit(0)


def _forked_helper(command, stdin, pass_fds):
    """A server that sets ``helpers`` starts its own, as its children."""
    script = f"from {command[-2]} import main; main(0)"
    streams = [*pass_fds, 1, 2]
    return Forked(parent(sys.executable), ["python", "-c", script], None, os.environ, streams)


def _become(command, cwd, env, streams):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    # The parent's remember what kind of file they were opened on.
    sys.stdin, sys.stdout = open(0, closefd=False), open(1, "w", closefd=False)  # noqa: SIM115
    if command[0] == "python":
        sys.path.insert(0, "")
        sys.dont_write_bytecode = bool(env.get("PYTHONDONTWRITEBYTECODE"))
        exec(command[-1], {"__name__": "__main__"})
    else:
        sys.argv = command
        if "ONDA_HELPERS" not in env and (helper := sys.modules.get("app.runtime.helper")):
            helper.subprocess = types.SimpleNamespace(Popen=_forked_helper, DEVNULL=None)
        importlib.import_module("app.cli.main").main()


if __name__ == "__main__":
    if sys.argv[1] == "--parent":
        gc.disable()
        os.environ["_RJEM_MALLOC_CONF"] = "background_thread:false"  # polars' allocator
        for name in sys.argv[2:]:
            with contextlib.suppress(Exception):  # the child meets it again, and can show it
                importlib.import_module(name)
        gc.freeze()  # or a child's collections would copy every page
        gc.enable()
        _become(*_serve())
    else:
        sys.exit(Forked(sys.argv[1], sys.argv[2:], None, os.environ, [0, 1, 2]).wait())
