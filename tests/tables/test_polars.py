"""Where polars would crash or hang the process, there is a clear error instead."""

import platform
import subprocess
import sys

import pytest

READS = """
import os, sys
from app.tables.options import ReadOptions
from app.tables.read import read_table

def read():
    return read_table(b"day,a\\n2025-01-01,2\\n", ReadOptions(spec={"layout": {"time": "day"}}))
"""
FORKS = """
import signal
read()
if not os.fork():
    signal.alarm(20)
    read()
else:
    os.wait()
"""
OLD_PROCESSOR = """
import importlib.util, pathlib, sys
folder = pathlib.Path(importlib.util.find_spec("polars").origin).parent
found = importlib.util.spec_from_file_location("polars._cpu_check", folder / "_cpu_check.py")
check = sys.modules[found.name] = importlib.util.module_from_spec(found)
found.loader.exec_module(check)
check._read_cpu_flags = lambda flags=check._read_cpu_flags(): dict.fromkeys(flags, False)
"""


def error_of(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


def test_a_forked_process_is_told_to_spawn():
    assert 'get_context("spawn")' in error_of(READS + FORKS)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="polars checks only this kind")
def test_an_old_processor_is_told_of_the_other_build():
    assert "pip install 'polars[rtcompat]'" in error_of(OLD_PROCESSOR + READS).splitlines()[-1]
