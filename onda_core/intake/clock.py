"""The local clock, which seasons follow."""

import numpy as np

from onda_core.arrays import Indices
from onda_core.intake.batch import Batch
from onda_core.intake.times import NO_TIME


class LocalClock:
    """It goes by the offsets that came with the times. A time without one keeps the last."""

    def __init__(self) -> None:
        self.offset = 0

    def local_times(self, batch: Batch) -> Indices:
        times, given = batch.times, batch.fields.get("offsets")
        if times is None:
            return np.full(batch.size, NO_TIME)
        if given is None:
            return (
                np.where(times == NO_TIME, NO_TIME, times + self.offset) if self.offset else times
            )
        known = np.append(self.offset, given)
        offsets = known[np.maximum.accumulate(np.arange(len(known)) * (known != NO_TIME))]
        self.offset = int(offsets[-1])
        return np.where(times == NO_TIME, NO_TIME, times + offsets[1:])

    def instant(self, local: int | None) -> int | None:
        """Of a coming local time."""
        return None if local is None else local - self.offset
