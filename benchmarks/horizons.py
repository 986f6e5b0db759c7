"""Forecasts a day ahead, and the time that a long history takes. ``DATA`` names a folder."""

from collections.abc import Iterator
from time import process_time

import numpy as np
import pandas as pd

from benchmarks.common import run_parts
from benchmarks.planner import read
from onda_core import Assimilator
from onda_core.loop import Loop

_DAY, _MONTH = 48, 30 * 48
_COST = {"kind": "newsvendor", "holding": 1, "shortage": 4}


def next_day() -> Iterator[list[str]]:
    """A solar home's next 24 hours are forecast twice a day, from its 63rd day on."""
    rows = read("solar_home")[["load", "sun"]].to_numpy()
    starts = range(62 * _DAY, len(rows) - _DAY, _DAY // 2)

    def figures(forecasts: list[np.ndarray]) -> list[str]:
        errors = np.array(forecasts) - [rows[start : start + _DAY] for start in starts]
        totals = errors.sum(axis=1) / 2  # in kWh
        each = [totals[:, 0] - totals[:, 1], totals[:, 0], totals[:, 1]]
        return [f"{np.sqrt(np.mean(own**2)):.2f}" for own in each]

    means = [rows[start - _MONTH : start].reshape(-1, _DAY, 2).mean(axis=0) for start in starts]
    yield ["The mean of the last 30 days", *figures(means)]
    for kind in ("seasonal", "pooled"):
        spec = {"dimension": 2, "cost": _COST, "forecast": {"kind": kind, "period": _DAY}}
        loop, forecasts = Loop.from_spec(spec), []
        assert loop.forecast.model is not None
        for start in starts:
            loop.add(rows[loop.n : start])
            forecasts.append(loop.forecast.model.ahead(_DAY)[:, 0])
        yield [f"`{kind}`", *figures(forecasts)]


def correction() -> Iterator[list[str]]:
    """The newest row of 7 items with lead time 14 is replaced, beside loading 200 rows."""
    spec = {
        "dimension": 7,
        "cost": _COST,
        "forecast": {"kind": "pooled", "period": [7, 365.25]},
        "inventory": {"lead_time": 14},
        "samples": {"repeats": "replace"},
    }
    for count in (1000, 10_000):
        rows = np.random.default_rng(0).poisson(20, (count, 7))
        days, onda = pd.date_range("1990-01-01", periods=count), Assimilator.from_spec(spec)
        began = process_time()
        onda.add(rows, days)
        loaded = process_time()
        onda.add(rows[-1:] + 1, days[-1:])
        corrected = process_time()
        per_row = (loaded - began) / count
        yield [f"{count:,}", f"{per_row * 1e3:.2f} ms", f"{(corrected - loaded) / per_row:.0f}"]


if __name__ == "__main__":
    run_parts(
        {
            next_day: ["Forecast", "Net load", "Load", "Sun"],
            correction: ["Rows", "A row of history takes", "A correction, in rows"],
        }
    )
