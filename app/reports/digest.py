"""What a page needs of a replay, in a size that does not grow with the stream."""

from typing import Any

import numpy as np

from app.reports.replay import Replay
from onda_core.arrays import Indices
from onda_core.intake.times import NO_TIME, iso

_POINTS, _RECENT = 400, 90


def digest(run: Replay, rows_in_all: int) -> dict[str, Any]:
    """``recent.after`` has the count of samples that each of its decisions was made from, and
    ``recent.times`` the time of the next."""
    rows, times = run.compared, run.table.times
    before = rows_in_all - len(run.table.rows) - run.unreached
    is_dated = times is not None and times[rows].min() > NO_TIME
    shown = np.unique(np.linspace(0, len(rows) - 1, _POINTS).astype(int))
    whole = {name: own for name, own in run.runs.items() if all(row in own for row in rows)}
    places = [
        iso(int(times[rows[k]])) if is_dated and times is not None else before + rows[k] + 1
        for k in shown.tolist()
    ]
    curves = {
        "total_costs": {n: _summed([o[r].realised for r in rows], shown) for n, o in whole.items()}
    }
    if "mean_return" in run.differences["sample_average"]:
        curves["total_returns"] = {
            n: _summed(run.returns(o, rows), shown) for n, o in whole.items()
        }

    results = [run.robust[row].result for row in rows[-_RECENT:]]
    series = {"decision": np.array([result.decision for result in results])}
    for part in ("mean", "scale") if results[-1].forecast else ():
        unknown = np.full(run.table.rows.shape[1], np.nan)
        series[part] = np.array([r.forecast[part] if r.forecast else unknown for r in results])
    recent: dict[str, Any] = {"after": [before + result.n for result in results]}
    recent["times"] = (
        [iso(int(times[r.n])) for r in results] if is_dated and times is not None else None
    )
    recent |= {name: values.T.tolist() for name, values in series.items()}
    return run.overview() | {"places": places, **curves, "recent": recent}


def for_entry(whole: dict[str, Any], entry: int) -> dict[str, Any]:
    """With the recent series of this one entry."""
    series = dict(whole["recent"])
    shared = {name: series.pop(name) for name in ("after", "times")}
    own = {name: values[entry] for name, values in series.items() if entry < len(values)}
    return whole | {"recent": shared | own}


def _summed(values: Any, shown: Indices) -> list[float]:
    return np.cumsum(values)[shown].tolist()
