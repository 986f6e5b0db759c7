"""The local clock, which seasons follow."""

import numpy as np

from onda_core.arrays import Indices, State
from onda_core.intake.batch import Batch
from onda_core.intake.times import NO_TIME
from onda_core.intake.zone import Zone


class LocalClock:
    """Without a zone it goes by the offsets that came. A time without one keeps the last."""

    def __init__(self, zone: Zone | None = None) -> None:
        self._zone, self._offset, self.newest = zone, 0, NO_TIME

    def local_times(self, batch: Batch) -> Indices:
        times, given = batch.times, batch.fields.get("offsets")
        if times is None:
            return np.full(batch.size, NO_TIME)
        self.newest = int(times.max(initial=self.newest))
        offsets: Indices | int = self._offset
        if self._zone:
            offsets = self._zone.offsets(times)
        elif given is not None:
            known = np.append(self._offset, given)
            known = known[np.maximum.accumulate(np.arange(len(known)) * (known != NO_TIME))]
            offsets, self._offset = known[1:], int(known[-1])
        elif not self._offset:
            return times
        return np.where(times == NO_TIME, NO_TIME, times + offsets)

    def local(self, instant: int) -> int:
        return instant + (self._zone.offset(instant) if self._zone else self._offset)

    def instant(self, local: int) -> int:
        if self._zone:
            return int(self._zone.first_instants(np.array([local]))[0])
        return local - self._offset

    def state(self) -> State:
        return {"local_clock": np.array([self._offset, self.newest])}

    def load(self, state: State) -> None:
        if "local_clock" in state:  # which an older snapshot lacks
            self._offset, self.newest = state["local_clock"].tolist()
