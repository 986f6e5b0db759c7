"""Real OnDA and NATS processes on loopback, for tests and benchmarks."""

import io
import itertools
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import httpx
import numpy as np
import orjson
import psutil
from websockets.sync.client import connect

from tests import forks

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ONDA = BIN / "onda"
"""The commands' tests point this at a built wheel."""


def _own_ports():
    """Each worker walks a range of its own, since a probe cannot see a port about to be bound."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = range(10_000 + worker, 30_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    return itertools.cycle(random.Random().sample(ports, len(ports)))


_PORTS = _own_ports()


def free_port():
    """Below the range that outgoing connections use, so that a restart finds it free again."""
    while True:
        port = next(_PORTS)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(0.05)
    return result


def environment(**settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("ONDA_")}
    return inherited | {f"ONDA_{name.upper()}": str(value) for name, value in settings.items()}


def onda(*arguments, cwd=None, stdin=b"", cold=False, **settings):
    """Run a command to its end; returns (exit code, stdout, stderr).

    It is forked unless ``cold``. Each command is run cold once, for what it imports.
    """
    options = {"cwd": cwd, "input": stdin, "env": environment(**settings), "timeout": 200}
    if cold or not forks.is_allowed():
        done = subprocess.run([ONDA, *map(str, arguments)], capture_output=True, **options)
    else:
        done = forks.run(ONDA.with_name("python"), ["onda", *arguments], **options)
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    return done.returncode, done.stdout.decode(), done.stderr.decode()


class Server:
    """The tests fork it, unless they give a ``command``. The benchmarks run the command itself."""

    def __init__(self, folder, *arguments, command=None, **settings):
        self.folder, self.port = Path(folder), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._command = [*(command or [ONDA]), "serve", *map(str, arguments)]
        self._python = None if command or not forks.is_allowed() else ONDA.with_name("python")
        self._environment = environment(port=self.port, **settings)
        self._log = self.folder / f"{self.port}.log"
        token = {"Authorization": f"Bearer {settings['token']}"} if "token" in settings else {}
        self.http = httpx.Client(base_url=self.url, headers=token, timeout=70, verify=False)
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self._log.open("ab") as log:
            if self._python:
                self.process = forks.Forked(
                    forks.parent(self._python), ["onda", *self._command[1:]],
                    self.folder, self._environment, [0, 1, log.fileno()],
                )  # fmt: skip
            else:
                self.process = subprocess.Popen(
                    self._command, cwd=self.folder, env=self._environment, stderr=log
                )
        try:
            until(self._answers, 120)
        except BaseException:
            self.kill()
            raise
        return self

    def _answers(self):
        assert self.process.poll() is None, self.log
        try:
            return self.http.get("/healthz").is_success
        except httpx.TransportError:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(30)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def memory(self):
        return sum(process.memory_info().rss for process in self.processes)

    @property
    def processes(self):
        """With its helpers, if ``helpers`` was set or it was not forked."""
        return [own := psutil.Process(self.process.pid), *own.children()]

    @property
    def processor_time(self):
        return sum(sum(process.cpu_times()[:2]) for process in self.processes)

    def create(self, spec, name=None):
        """Returns the new stream's path."""
        path = f"/streams/{name or uuid.uuid4().hex}"
        response = self.http.put(path, content=json.dumps(spec, default=np.ndarray.tolist))
        assert response.status_code == 201, response.text
        return path

    def post(self, path, rows, **options):
        body = orjson.dumps(
            {"samples": np.ascontiguousarray(rows)}, option=orjson.OPT_SERIALIZE_NUMPY
        )
        headers = {"Content-Type": "application/json"} | options.pop("headers", {})
        return self.http.post(f"{path}/samples", content=body, headers=headers, **options)

    def certify(self, path, rows):
        response = self.post(path, rows, params={"wait": 60})
        assert response.status_code == 200, response.text
        return response.json()["result"]

    def settled(self, path, n):
        found = self.http.get(f"{path}/certificate", params={"min_n": n, "wait": 60}).json()
        assert (found["n"], found["status"] in ("waiting", "solving")) == (n, False), found
        return found

    def samples(self, path):
        text = self.http.get(f"{path}/samples").text
        return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)

    def feed(self, path="", **options):
        return connect(f"ws://127.0.0.1:{self.port}{path}/feed", **options)


class NatsCluster:
    """Three servers on the shipped configuration, with only their addresses changed."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.ports, self._routes = ([free_port() for _ in range(3)] for _ in range(2))
        self.url = ",".join(f"nats://onda:secret@127.0.0.1:{port}" for port in self.ports)
        self.processes = {}

    def __enter__(self):
        for index in range(3):
            self.start(index)
        return self

    def __exit__(self, *_):
        for index in self.processes:
            self.kill(index)

    def start(self, index):
        routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in self._routes)
        variables = {
            "NATS_NAME": f"n{index}",
            "NATS_LISTEN": f'"127.0.0.1:{self.ports[index]}"',
            "NATS_CLUSTER_LISTEN": f'"127.0.0.1:{self._routes[index]}"',
            "NATS_ROUTES": f"[{routes}]",
            "NATS_DATA": f'"{self.folder / str(index)}"',
            "NATS_PASSWORD": "secret",
        }
        with (self.folder / f"{index}.log").open("ab") as log:
            self.processes[index] = subprocess.Popen(
                [BIN / "nats-server", "-c", ROOT / "docker" / "nats.conf"],
                env=os.environ | variables,
                stderr=log,
            )

    def kill(self, index):
        self.processes[index].kill()
        self.processes[index].wait()


class NatsServer:
    """One server, with its data under ``folder``/jetstream."""

    def __init__(self, folder, jetstream="", more=""):
        self.folder, self.port = Path(folder), free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        self.configure(jetstream, more)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def configure(self, jetstream="", more=""):
        lines = f'listen: "127.0.0.1:{self.port}"', 'jetstream { store_dir: "."', jetstream, "}"
        (self.folder / "nats.conf").write_text("\n".join([*lines, more]))

    def start(self):
        self.process = subprocess.Popen(
            [BIN / "nats-server", "-c", "nats.conf"], cwd=self.folder, stderr=subprocess.DEVNULL
        )

    def stop(self):
        self.process.terminate()
        self.process.wait(30)
