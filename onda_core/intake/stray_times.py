"""Noticing a time that leaps ahead of the others, as a mistyped year does."""

import numpy as np

from onda_core.arrays import Indices, State
from onda_core.intake.times import DAY, NO_TIME, iso

_STEPS = 10
_YEAR = 300 * DAY


class StrayTimeWatch:
    """A leap is named if it is of about a year, or once later rows have gone back before it."""

    def __init__(self) -> None:
        self._count, self._first = 0, NO_TIME
        self._newest, self._before = NO_TIME, NO_TIME  # the newest time, and the newest before it
        self._row = self._rows_before = 0

    def add(self, times: Indices, numbers: Indices | range) -> None:
        timed = np.flatnonzero(times != NO_TIME)
        if not len(timed):
            return
        times = times[timed]
        self._first = self._first if self._count else int(times[0])
        if times[k := int(times.argmax())] > self._newest:
            self._before = int(times[:k].max(initial=self._newest))
            self._newest, self._row = int(times[k]), int(numbers[timed[k]])
            self._rows_before = self._count + k
        self._count += len(times)

    def notes(self, since_row: int = 0) -> list[str]:
        if self._rows_before < 5 or self._row < since_row:
            return []
        step = (self._before - self._first) / (self._rows_before - 1)
        leap = self._newest - self._before
        is_last = self._count == self._rows_before + 1
        if not step or leap <= _STEPS * step or leap < (_YEAR if is_last else 7 * DAY):
            return []
        row = self._row + 1
        return [
            f"row {row} of the stream is dated {iso(self._newest)}, {leap // DAY:,} days after "
            f"{iso(self._before)}, and seasons go on from there; if that is a mistake, withdraw "
            f"it with `onda retract --rows {row}` or DELETE /samples?rows={row}"
        ]

    def state(self) -> State:
        return {"stray": np.array(list(vars(self).values()))}

    def load(self, state: State) -> None:
        if "stray" in state:  # which an older snapshot lacks
            vars(self).update(zip(list(vars(self)), state["stray"].tolist(), strict=True))
