"""The package as others install it."""

import os
import shutil
import subprocess
import sys

import pytest

from tests import forks
from tests.servers import ROOT, onda

KERNEL = """
from onda_core.kernel import kernel

@kernel
def twice(value: float) -> float:
    return 2 * value

print(twice(2.0), sum(twice.stats.cache_hits.values()))
"""


def python(script, *prefix, **variables):
    command, environment = [*prefix, "python", "-c", script], os.environ | variables
    return printed_by(subprocess.run(command, env=environment, capture_output=True))


def forked(script, **variables):
    """Numba is already loaded there, but no kernel of these tests."""
    command, environment = ["python", "-c", script], os.environ | variables
    return printed_by(forks.run(shutil.which("python"), command, env=environment))


def printed_by(done):
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().strip()


def test_the_wheel_holds_every_file_and_nothing_comes_from_the_checkout(installed):
    site = next(installed.glob("lib/*/site-packages"))
    for source in (*ROOT.glob("app/**/*.*"), *ROOT.glob("onda_core/**/*.*")):
        if "__pycache__" not in source.parts:
            assert (site / str(source.relative_to(ROOT)).removeprefix("app/client/")).exists()
    script = "import app, onda_client, onda_core; print(app, onda_client, onda_core)"
    assert python(script).count(str(site)) == forked(script).count(str(site)) == 3


def test_it_serves_from_a_folder_with_its_own_app(start, installed, tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('the wrong app')")
    server = start("--demo", command=[installed / "bin/onda"])
    script = f"from onda_client import Client; print(Client({server.url!r}, 'demo')"
    assert int(python(f"{script}.get(min_n=5, wait=30)['n'])")) >= 5
    for path in ("/", "/docs", "/static/main.js", "/static/plotly.js"):
        assert server.http.get(path).status_code == 200

    def has_polars():
        return any("polars" in part.path for part in server.processes[0].memory_maps())

    if sys.platform == "linux":  # it is slow to load, and so waits until a table needs it
        assert (has_polars(), server.samples("/streams/demo").shape[1], has_polars()) == (0, 3, 1)


def test_json_output_holds_nothing_else():
    rows = b"0.01,0.02,0\n0,0.01,0.03"
    code, out, _ = onda("solve", "mean-cvar", "-", "--json", stdin=rows, cold=True)
    assert (code, out[0], out.count("\n")) == (0, "{", 1)


@pytest.mark.parametrize("warm", [False, True])
def test_kernels_need_no_writable_cache_and_use_a_read_only_one(warm, tmp_path):
    prefix = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    if prefix and not shutil.which("setpriv"):
        pytest.skip("root writes anywhere, unless setpriv takes that power away")
    (tmp_path / "doubling.py").write_text(KERNEL)
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    if warm:
        assert forked("import doubling", **home) == "4.0 0"
    folders = [tmp_path, *tmp_path.glob("__pycache__")]
    for folder in folders:
        folder.chmod(0o555)
    before = set(tmp_path.rglob("*"))
    try:
        assert python("import doubling", *prefix, **home) == f"4.0 {int(warm)}"
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert set(tmp_path.rglob("*")) == before


def test_a_damaged_cache_is_compiled_again(tmp_path):
    (tmp_path / "doubling.py").write_text(KERNEL)
    forked("import doubling")
    next(tmp_path.glob("__pycache__/*.nbc")).write_bytes(b"damaged")
    assert [forked("import doubling") for _ in range(2)] == ["4.0 0", "4.0 1"]


CALLEE = """
from onda_core.kernel import kernel

OFFSET = {offset}

@kernel
def scaled(value: float) -> float:
    return {factor} * value
"""
CALLER = """
from callee import OFFSET, scaled
from onda_core.kernel import kernel

@kernel
def outer(value: float) -> float:
    return scaled(value) + OFFSET

print(outer(1.0), sum(outer.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_when_a_kernel_or_constant_that_it_uses_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    printed = []
    for factor, offset in ((2, 0), (2, 0), (3, 0), (3, 10)):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor, offset=offset))
        printed.append(forked("import caller", PYTHONDONTWRITEBYTECODE="1"))
    assert printed == ["2.0 0", "2.0 1", "3.0 0", "13.0 0"]


def test_kernels_work_uncached_if_numbas_private_classes_change(tmp_path):
    (tmp_path / "doubling.py").write_text(KERNEL)
    script = """import warnings, numba.core.caching as c
del c.InTreeCacheLocator
warnings.showwarning = lambda message, *_: print(str(message)[:33])
import doubling"""
    assert python(script).splitlines() == ["this Numba's cache cannot be used", "4.0 0"]
