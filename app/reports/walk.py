"""One spec's walk through a table. A decision is made before the rows that score it are seen."""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.certificate import Certificate
from onda_core.forecast.given import given_in
from onda_core.intake.features import plain_features
from onda_core.layout.sheet import Sheet
from onda_core.loop import Loop
from onda_core.spec.kinds import samples_are


class Outcome(NamedTuple):
    """The certificate in force when a row came, and what that row cost."""

    result: Certificate
    realised: float
    traded: Vector | None = None
    """The trade made just before this row."""


Outcomes = dict[int, Outcome]


def walk(
    spec: dict[str, Any],
    table: Sheet,
    starts: range,
    position: Vector | None,
    failures: list[str | None],
) -> Generator[int, None, Outcomes]:
    """Decide at each of ``starts``. Yields the row that it has reached, after each short step.

    Where there is no decision, the reason goes to ``failures``.
    """
    onda, outcomes = Loop.from_spec(spec), {}
    is_portfolio = samples_are(spec) == "returns"
    for start in starts:
        while onda.n < start:
            onda.take(table.batch.select(slice(onda.n, min(start, onda.n + 1000))))
            yield onda.n
        if not np.isnan(coming := given_in(table.batch.select([start]))[0]).any():
            onda.expect(coming)
        if onda.tables.forecast.features:
            onda.foresee(plain_features(table.batch.select([start]).fields))
        if position is not None and "trading" in spec:
            onda.hold(position)
        while onda.advance():
            yield start
        result, rows = onda.solve(), table.rows[start : start + starts.step]
        if result.status != "failed" and result.decision is not None and onda.audit.current:
            traded = None if position is None else result.decision - position
            for row, cost in enumerate(onda.audit.costs(onda.audit.current, rows).tolist(), start):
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
