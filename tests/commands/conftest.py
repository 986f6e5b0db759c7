"""These tests run OnDA as others get it: a wheel, installed and used outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from filelock import FileLock

from tests import servers
from tests.servers import BIN, ROOT


def install(folder):
    def run(*command):
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)

    run(BIN / "hatchling", "build", "--target", "wheel", "--directory", folder)
    venv.create(folder, symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", folder / "bin/python"
    run(*pip, "install", "--no-deps", "--no-index", *folder.glob("*.whl"))
    site = next(folder.glob("lib/*/site-packages"))
    # This lends the dependencies. The editable install's own .pth file is not read from there.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # What the command does for itself, here for scripts too: it saves a quarter of their time.
    (site / "collector.pth").write_text(
        "import atexit, gc; gc.set_threshold(200_000); atexit.register(gc.freeze)"
    )
    for compiled in ROOT.glob("onda_core/**/__pycache__/*.nb?"):  # only to save time
        shutil.copy(compiled, site / compiled.parent.relative_to(ROOT))


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The environment's folder, shared by the workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "installed"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            install(folder)
    return folder


@pytest.fixture(autouse=True)
def _as_a_user(installed, tmp_path, monkeypatch):
    monkeypatch.setattr(servers, "ONDA", installed / "bin/onda")
    monkeypatch.setenv("PATH", str(installed / "bin"), prepend=os.pathsep)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.chdir(tmp_path)
