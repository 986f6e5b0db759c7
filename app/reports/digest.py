"""What a page needs of a replay, in a size that does not grow with the stream."""

from typing import Any

import numpy as np

from app.reports.replay import Replay
from onda_core.intake.times import NO_TIME, iso

_POINTS, _RECENT = 400, 90


class Digest:
    def __init__(self, run: Replay, rows_in_all: int) -> None:
        rows, times = run.compared, run.table.times
        before = rows_in_all - len(run.table.rows)
        is_dated = times is not None and times[rows].min() > NO_TIME
        shown = np.unique(np.linspace(0, len(rows) - 1, _POINTS).astype(int))
        totals = {
            name: np.cumsum([outcomes[row].realised for row in rows])[shown].tolist()
            for name, outcomes in run.runs.items()
            if all(row in outcomes for row in rows)
        }
        places = [
            iso(int(times[rows[k]])) if is_dated and times is not None else before + rows[k] + 1
            for k in shown.tolist()
        ]
        self._whole = run.overview() | {"places": places, "total_costs": totals}
        recent = [run.robust[row].result for row in rows[-_RECENT:]]
        self._counts = [before + row for row in rows[-_RECENT:]]
        self._series = {"decision": np.array([result.decision for result in recent])}
        for part in ("mean", "scale") if recent[-1].forecast else ():
            unknown = np.full(run.table.rows.shape[1], np.nan)
            self._series[part] = np.array(
                [r.forecast[part] if r.forecast else unknown for r in recent]
            )

    def for_entry(self, entry: int) -> dict[str, Any]:
        """``recent.after`` has the count of samples that each of its decisions was made from."""
        series = {
            name: rows[:, entry].tolist()
            for name, rows in self._series.items()
            if entry < rows.shape[1]
        }
        return self._whole | {"recent": {"after": self._counts} | series}
