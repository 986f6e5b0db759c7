"""One spec's walk through a table. A decision is made before the rows that score it are seen."""

from collections.abc import Generator

import numpy as np

from app.reports.carried import Carried, Outcome
from onda_core.arrays import Matrix
from onda_core.errors import SampleError
from onda_core.forecast.given import given_in
from onda_core.intake.batch import Batch
from onda_core.intake.features import plain_features
from onda_core.layout.sheet import Sheet
from onda_core.loop import Loop

Outcomes = dict[int, Outcome]


def walk(
    loop: Loop,
    table: Sheet,
    starts: range,
    state: Matrix | None,
    outcomes: Outcomes,
    failures: list[str | None],
) -> Generator[int, None, None]:
    """Let a new loop decide at each of ``starts``, from this state, and fill in ``outcomes``.

    After each short step, it yields the row up to which they are complete. Where there is no
    decision, the reason goes to ``failures``.
    """
    if starts.step > 1 and loop.dynamics.moves_with_samples:
        raise SampleError(
            "--every: a state that each row moves, as under [inventory], needs a decision for each"
        )
    carried = Carried(loop, state)
    seen = table.batch.select(slice(starts.start))
    for start in starts:
        yield from _take(loop, seen)
        coming = table.batch.select(slice(start, start + loop.dynamics.horizon))
        forecasts = given_in(coming)
        if not np.isnan(forecasts).any():
            loop.expect(forecasts.reshape(-1, loop.dimension))
        if loop.tables.forecast.features:
            loop.foresee(plain_features(coming.fields))
        carried.tell()
        while loop.advance():
            yield start
        result = loop.solve()
        is_decided = result.status != "failed" and result.decision is not None
        if not is_decided:
            failures.append(result.message)
        rows = table.batch.select(slice(start, start + starts.step))
        scored, seen = carried.follow(result if is_decided else None, rows)
        outcomes.update(enumerate(scored, start))


def _take(loop: Loop, batch: Batch) -> Generator[int, None, None]:
    """Give the loop these rows in short steps, each of which yields its number of rows."""
    size = max(1, 1000 // loop.dynamics.horizon**2)
    for start in range(0, batch.size, size):
        loop.take(batch.select(slice(start, start + size)))
        yield loop.n
