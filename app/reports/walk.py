"""One spec's walk through a table. A decision is made before the rows that score it are seen."""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from app.tables.table import Table
from onda_core.arrays import Matrix, Vector
from onda_core.certificate import Certificate
from onda_core.intake.forecasts import forecast_kind
from onda_core.loop import Loop


class Outcome(NamedTuple):
    """The certificate in force when a row came, and what that row cost."""

    result: Certificate
    realised: float
    traded: Vector | None = None
    """The trade made just before this row."""


Outcomes = dict[int, Outcome]


def walk(
    spec: dict[str, Any],
    table: Table,
    starts: range,
    position: Vector | None,
    failures: list[str | None],
) -> Generator[int, None, Outcomes]:
    """Decide at each of ``starts``. Yields the row that it has reached, after each short step.

    Where there is no decision, the reason goes to ``failures``.
    """
    onda, outcomes = Loop.from_spec(spec), {}
    is_portfolio = spec["cost"]["kind"] in ("mean_cvar", "portfolio")
    is_given = forecast_kind(spec) == "given"
    for start in starts:
        while onda.n < start:
            onda.take(table.batch.select(slice(onda.n, min(start, onda.n + 1000))))
            yield onda.n
        # Rows that were stored under another spec have none.
        if is_given and table.forecasts is not None and not np.isnan(table.forecasts[start]).any():
            onda.expect(table.forecasts[start])
        if position is not None and "trading" in spec:
            onda.hold(position)
        while onda.advance():
            yield start
        result, rows = onda.solve(), table.rows[start : start + starts.step]
        if result.status != "failed" and result.decision is not None:
            traded = None if position is None else result.decision - position
            for row, cost in enumerate(onda.promises.costs(rows).tolist(), start):
                outcomes[row] = Outcome(result, cost, traded if row == start else None)
            position = result.decision
        else:
            failures.append(result.message)
        if position is not None and is_portfolio:
            position = _drifted(position, rows)
    return outcomes


def _drifted(weights: Vector, returns: Matrix) -> Vector:
    growth = np.prod(1 + returns, axis=0)
    wealth = 1 + weights @ (growth - 1)
    return weights * growth / wealth if 0 < wealth < np.inf else weights
