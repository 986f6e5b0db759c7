"""Rows, with what may come beside them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix
from onda_core.intake.times import NO_TIME


class Batch(NamedTuple):
    rows: Matrix
    times: Indices | None = None
    """See ``times``."""
    forecasts: Cube | None = None
    """For each row, the mean and the scale that had been forecast for it; NaN if none had."""
    numbers: Indices | None = None
    """Each row's position in the log, where they are not simply the next ones."""

    @property
    def size(self) -> int:
        return len(self.rows)

    def select(self, chosen: Any) -> "Batch":
        rows, *others = (None if part is None else part[chosen] for part in self)
        return Batch(rows, *others)  # type: ignore[arg-type]


NO_ROWS = Batch(np.zeros((0, 0)))


def join(batches: Sequence[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    rows = np.concatenate([batch.rows for batch in batches])

    def column(name: str, filler: float, *shape: int) -> Any:
        parts = [getattr(batch, name) for batch in batches]
        if all(part is None for part in parts):
            return None
        return np.concatenate(
            [
                np.full((batch.size, *shape), filler) if part is None else part
                for batch, part in zip(batches, parts, strict=True)
            ]
        )

    forecasts = column("forecasts", np.nan, 2, rows.shape[1])
    return Batch(rows, column("times", NO_TIME), forecasts, column("numbers", -1))
