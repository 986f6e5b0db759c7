import contextlib
import gc
import os
import shutil
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With one thread and fewer collections, a NATS server takes a third less processor time.
os.environ |= {"GOMAXPROCS": "1", "GOGC": "400"}
# Each HTTP client would read the whole file of authorities; a folder is read only when needed.
os.environ.pop("SSL_CERT_FILE", None)
os.environ["SSL_CERT_DIR"] = os.path.dirname(__file__)

import pytest
from hypothesis import settings

from tests import forks
from tests.servers import NatsCluster, Server

_MEMORY = "/dev/shm"
# By default, the libraries' objects are walked again and again as they load.
gc.set_threshold(200_000)
settings.register_profile("onda", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("onda")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        stack = contextlib.ExitStack()
        stack.enter_context(forks.allowed())
        config.add_cleanup(stack.close)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(specs):
    for spec in specs:
        spec.python = forks.stand_in("python", forks.parent(sys.executable, forks.WORKERS))


def pytest_collection_modifyitems(items):
    """The library's many short tests go last, where they keep every worker busy to the end."""
    items.sort(key=lambda item: item.nodeid.startswith(("tests/core/", "onda_core/")))


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    count = sum(report.nodeid.startswith("tests/browser/") for report in skipped)
    if count:
        terminalreporter.write_sep("=", "the dashboard was NOT tested", yellow=True)
        terminalreporter.write_line(
            f"{count} browser tests were skipped, because Chromium was not found. To run them, "
            "install it (on Debian: apt install chromium) or set CHROMIUM to its path, and run "
            "make test again."
        )


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def prices():
    """Daily prices of the 20 stocks that skfolio ships."""
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset()


@pytest.fixture(scope="session")
def returns(prices):
    return prices.pct_change().dropna()


@pytest.fixture
def start(tmp_path):
    """Starts servers in a scratch folder, and ends them after the test."""
    servers = []

    def start(*arguments, **settings):
        servers.append(Server(tmp_path, *arguments, **settings))
        return servers[-1].start()

    yield start
    for server in servers:
        server.kill()


@pytest.fixture(scope="session")
def new_folder(tmp_path_factory):
    """For the shared servers: in memory if there is room, where a sync costs nothing.

    Tests that crash a server amid its writes ``start`` their own, on the disk.
    """
    has_room = os.access(_MEMORY, os.W_OK) and shutil.disk_usage(_MEMORY).free > 2**31
    root = _MEMORY if has_room else tmp_path_factory.getbasetemp()
    with tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as folder:
        yield lambda: Path(tempfile.mkdtemp(dir=folder))


@pytest.fixture(scope="session")
def server(new_folder):
    """Shared; tests make streams of their own on it."""
    with Server(new_folder()) as running:
        yield running


@pytest.fixture(scope="module")
def cluster(new_folder):
    """Tests that break things start their own. Even idle, it takes a twentieth of a core."""
    with NatsCluster(new_folder()) as running:
        yield running
