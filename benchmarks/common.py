"""Timing and Markdown tables."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from onda_core import Assimilator, Certificate
from onda_core.arrays import Matrix


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def update_times(onda: Assimilator, rows: Matrix) -> tuple[list[float], Certificate]:
    """Seconds for ``add`` + ``solve`` of each row, and the last certificate."""
    seconds = []
    for row in rows:
        start = time.perf_counter()
        onda.add(row)
        result = onda.solve()
        seconds.append(time.perf_counter() - start)
    return seconds, result


def updates(spec: dict[str, Any], samples: Matrix, last: int) -> tuple[list[float], Certificate]:
    """The time of each of the ``last`` samples, which arrive one at a time."""
    onda = Assimilator.from_spec(spec)
    onda.add(samples[:-last])
    onda.solve()
    seconds, result = update_times(onda, samples[-last:])
    if result.status != "optimal":
        raise RuntimeError(f"the benchmark ended {result.status}")
    return seconds, result


def median_update(spec: dict[str, Any], samples: Matrix, last: int) -> tuple[float, Certificate]:
    seconds, result = updates(spec, samples, last)
    return float(np.median(seconds)), result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def run_parts(parts: dict[Callable[[], Iterable[Sequence[object]]], list[str]]) -> None:
    """Print the table of each part that the command line names, or of all."""
    for part, header in parts.items():
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            table(header, part())
