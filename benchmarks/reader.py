"""The time to read one table in each spelling of its numbers, beside plain ones."""

import numpy as np

from app.tables.options import ReadOptions
from app.tables.read import read_table
from benchmarks.common import duration, table, timed

SPELLINGS = {
    "Plain": (",", "{:.6f}".format),
    "Decimal commas": (";", lambda value: f"{value:.6f}".replace(".", ",")),
    "Percents": (",", lambda value: f"{100 * value:.4f}%"),
    "Both, with a space": (";", lambda value: f"{100 * value:.4f} %".replace(".", ",")),
    "Currency and thousands": (";", lambda value: f"${1e6 * value:,.2f}"),
}


def measure(rows: int = 100_000, width: int = 20) -> list[list[object]]:
    values = np.random.default_rng(0).normal(0, 0.01, (rows, width)).tolist()
    bodies = [
        "\n".join(delimiter.join(map(spell, row)) for row in values).encode()
        for delimiter, spell in SPELLINGS.values()
    ]
    rounds = [
        [timed(lambda b=b: read_table(b, ReadOptions()))[0] for b in bodies] for _ in range(3)
    ]
    seconds = np.median(rounds, axis=0)
    return [
        [name, f"{len(body) / 2**20:.0f} MiB", duration(time), f"{time / seconds[0]:.2f}"]
        for name, body, time in zip(SPELLINGS, bodies, seconds, strict=True)
    ]


if __name__ == "__main__":
    table(["Numbers", "Size", "Time", "Ratio to plain"], measure())
