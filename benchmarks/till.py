"""A till log to daily samples, beside a lean polars script. Each runs in a process of its own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import duration, table

_FRAME = """
import json, resource, sys, time
{}
began = time.perf_counter()
{}
seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / 1024, [*rows.shape, float((rows * rows).sum())]]))
"""
_ONDA = _FRAME.format(
    "from app.tables.options import ReadOptions\nfrom app.tables.read import read_table",
    """layout = {"time": "time", "item": "article", "value": "units", "every": "1d", "absent": 0}
rows = read_table(open(sys.argv[1], "rb").read(), ReadOptions(spec={"layout": layout})).rows""",
)
_POLARS = _FRAME.format(
    "import numpy, polars as pl",
    """day = pl.col("time").str.slice(0, 10)
sums = pl.scan_csv(sys.argv[1]).group_by(day, "article").agg(pl.col("units").sum())
sums = sums.collect(engine="streaming")
days = sums["time"].str.to_date().to_physical().to_numpy()
items = sums["article"].cast(pl.Categorical).to_physical().to_numpy()
rows = numpy.zeros((days.max() - days.min() + 1, items.max() + 1))
rows[days - days.min(), items] = sums["units"].to_numpy()""",
)


def write_log(path: Path, lines: int, items: int = 2000) -> None:
    """About 13,700 lines a day, so that five million make a year."""
    rng = np.random.default_rng(0)
    seconds = np.sort(np.arange(lines) // 13_700 * 86_400 + rng.integers(25_200, 72_000, lines))
    pl.DataFrame(
        {
            "time": np.datetime64("2025-01-01", "ms") + 1000 * seconds,
            "receipt": np.arange(lines) // 3,
            "article": "article " + pl.Series(rng.integers(items, size=lines)).cast(pl.String),
            "units": rng.integers(1, 5, lines),
        }
    ).write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")


def run(script: str, path: Path) -> tuple[float, float, list[float]]:
    command = [sys.executable, "-c", script, str(path)]
    return min(tuple(json.loads(subprocess.check_output(command))) for _ in range(3))


def measure(lines: int, folder: str) -> list[object]:
    write = f"from benchmarks.till import *; write_log(Path(sys.argv[1]), {lines})"
    subprocess.run([sys.executable, "-c", write, path := Path(folder) / "till.csv"], check=True)
    (seconds, peak, answer), (lean, least, same) = run(_ONDA, path), run(_POLARS, path)
    if answer != same:
        raise RuntimeError(f"the samples differ: {answer} and {same}")
    return [
        f"{lines:,}",
        duration(seconds),
        f"{seconds / lean:.2f}",
        f"{peak:.0f} MiB",
        f"{peak / least:.2f}",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Lines", "Time", "Over polars", "Peak memory", "Over polars"]
        table(header, (measure(lines, scratch) for lines in (1_250_000, 2_500_000, 5_000_000)))
