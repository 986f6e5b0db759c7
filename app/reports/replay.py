"""A walk-forward run: every decision is made before the rows that score it are seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from app.tables.table import Table
from onda_core.certificate import Certificate
from onda_core.confidence.audit import WARM_UP
from onda_core.errors import SampleError
from onda_core.intake.settings import Samples
from onda_core.intake.timeline import counted_once
from onda_core.loop import Loop
from onda_core.model.ball import Support


class Outcome(NamedTuple):
    """The certificate in force when a row came, and what that row cost."""

    result: Certificate
    realised: float


@dataclass
class Replay:
    spec: dict[str, Any]
    table: Table
    robust: dict[int, Outcome]
    average: dict[int, Outcome]
    """The plain sample average: the same spec with a radius of zero."""

    @property
    def compared(self) -> list[int]:
        """The rows on which both had a decision, and a confidence was claimed if it ever was."""
        rows = [row for row in self.robust if row in self.average] or list(self.robust)
        return [row for row in rows if self.robust[row].result.confidence] or rows

    def label(self, row: int) -> str:
        return self.table.dates[row] if self.table.dates else f"row {row + 1}"

    def alarms(self) -> list[tuple[int, int]]:
        """The first and last row of each alarm."""
        runs = groupby(self.robust, lambda row: self.robust[row].result.audit.alarm)
        spans = [list(rows) for raised, rows in runs if raised]
        return [(rows[0], rows[-1]) for rows in spans]

    def remarks(self) -> list[str]:
        """What a reader might otherwise take for good news, or for a fault."""
        rows, remarks = self.compared, []
        last = self.robust[rows[-1]].result
        if not last.confidence:
            remarks.append(last.message or "no confidence is claimed for a fixed radius")
        if last.audit.scored < WARM_UP:
            remarks.append(f"the audit can raise no alarm before {WARM_UP} rows have been scored")
        pairs = ((self.robust[row], self.average.get(row)) for row in rows)
        if all(other and math.isclose(one.realised, other.realised) for one, other in pairs):
            remarks.append("both made the same decisions: here the radius changes only the promise")
        return remarks

    def summary(self, outcomes: dict[int, Outcome]) -> dict[str, float]:
        rows = [row for row in self.compared if row in outcomes]
        if not rows:
            return {}
        realised = np.array([outcomes[row].realised for row in rows])
        decisions = np.array([outcomes[row].result.decision for row in rows])
        figures = {
            "promised": np.array([outcomes[row].result.certificate for row in rows]).mean(),
            "realised": realised.mean(),
            "standard_error": math.hypot(*(realised - realised.mean())) / len(rows),
            "worst": realised.max(),
            "turnover": np.abs(np.diff(decisions, axis=0)).sum() / len(rows),
        }
        if self.spec["cost"]["kind"] == "mean_cvar":
            losses = np.sort(-(decisions * self.table.rows[rows]).sum(axis=1))
            tail = math.ceil(self.spec["cost"].get("tail", 0.05) * len(rows))
            figures |= {"mean_return": -losses.mean(), "cvar": losses[-tail:].mean()}
        return {name: float(value) for name, value in figures.items()}

    def to_dict(self) -> dict[str, Any]:
        steps = [
            {"row": row + 1, "label": self.label(row), "realised": realised} | result.to_dict()
            for row, (result, realised) in self.robust.items()
        ]
        return {
            "columns": self.spec["columns"],
            "scored": len(self.compared),
            "robust": self.summary(self.robust),
            "sample_average": self.summary(self.average),
            "alarms": [{"from": self.label(a), "to": self.label(b)} for a, b in self.alarms()],
            "remarks": self.remarks(),
            "steps": steps,
        }


def walk_forward(
    spec: dict[str, Any], table: Table, every: int, on_progress: Callable[[str, int, int], None]
) -> Replay:
    settings, support = Samples(**spec.get("samples", {})), Support(**spec.get("support", {}))
    settings.check(table.rows, support.build(spec["dimension"]), spec["columns"])
    table, spec = _as_samples(table, settings), spec | {"samples": {}}
    solver = {key: value for key, value in spec.get("solver", {}).items() if key != "target_margin"}
    plain = spec | {"radius": {"kind": "fixed", "value": 0.0}, "solver": solver}
    robust = _walk("robust", spec, table, every, on_progress)
    if not robust:
        raise SampleError("nothing could be scored: there are too few rows, or no solve succeeded")
    return Replay(spec, table, robust, _walk("sample average", plain, table, every, on_progress))


def _as_samples(table: Table, settings: Samples) -> Table:
    """The rows that a stream would make of these: each time once, and returns for prices."""
    table, batch = (
        replace(table),
        counted_once(table.batch._replace(numbers=np.arange(len(table.rows))), settings),
    )
    table.keep(batch.numbers)
    if settings.prices:
        prices = table.rows
        table.keep(slice(1, None))
        table.rows = prices[1:] / prices[:-1] - 1
    return table


def _walk(
    label: str,
    spec: dict[str, Any],
    table: Table,
    every: int,
    on_progress: Callable[[str, int, int], None],
) -> dict[int, Outcome]:
    onda, outcomes = Loop.from_spec(spec), {}
    for start in range(every, len(table.rows), every):
        onda.take(table.batch.select(slice(start - every, start)))
        result = onda.solve()
        if result.status != "failed":
            for row, cost in enumerate(
                onda.promises.costs(table.rows[start : start + every]), start
            ):
                outcomes[row] = Outcome(result, float(cost))
        on_progress(label, start, len(table.rows))
    return outcomes
