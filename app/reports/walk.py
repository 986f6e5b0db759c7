"""One spec's walk through a table. A decision is made before the rows that score it are seen."""

from collections.abc import Generator
from typing import Any

import numpy as np

from app.reports.carried import Carried, Holdings, Outcome, Shop
from onda_core.arrays import Matrix, Vector
from onda_core.forecast.given import given_in
from onda_core.intake.batch import Batch
from onda_core.intake.features import plain_features
from onda_core.layout.sheet import Sheet
from onda_core.loop import Loop
from onda_core.spec.kinds import samples_are

Outcomes = dict[int, Outcome]


def walk(
    spec: dict[str, Any], table: Sheet, starts: range, held: Vector | Matrix | None,
    outcomes: Outcomes, failures: list[str | None],
) -> Generator[int, None, None]:  # fmt: skip
    """Decide at each of ``starts``, and fill in ``outcomes``. After each short step, it yields the
    row up to which they are complete.

    ``held`` is the first position or stock. Where there is no decision, the reason goes to
    ``failures``.
    """
    onda = Loop.from_spec(spec)
    carried: Carried = (
        Shop(onda.shelves, held) if onda.shelves else Holdings(held, samples_are(spec) == "returns")
    )
    seen = table.batch.select(slice(starts.start))
    for start in starts:
        yield from _take(onda, seen)
        coming = table.batch.select(slice(start, start + onda.horizons))
        if not np.isnan(forecast := given_in(coming)[0]).any():
            onda.expect(forecast)
        if onda.tables.forecast.features:
            onda.foresee(plain_features(coming.fields))
        carried.tell(onda)
        while onda.advance():
            yield start
        result = onda.solve()
        if not (is_decided := result.status != "failed" and result.decision is not None):
            failures.append(result.message)
        rows = table.batch.select(slice(start, start + starts.step))
        scored, seen = carried.follow(onda, result if is_decided else None, rows)
        outcomes.update(enumerate(scored, start))


def _take(onda: Loop, batch: Batch) -> Generator[int, None, None]:
    size = max(1, 1000 // onda.horizons**2)
    for start in range(0, batch.size, size):
        onda.take(batch.select(slice(start, start + size)))
        yield onda.n
