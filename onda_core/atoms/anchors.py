"""Fixed sample counts at which estimates are made again."""

import numpy as np

from onda_core.arrays import Matrix, State, nest, unnest
from onda_core.atoms.recent import RecentRows

FEWEST_SAMPLES = 60
MOST_SAMPLES = 10_000


class Anchors:
    """Keeps the ``samples`` that were in use when the stream last passed an anchor.

    An estimate made from those is a function of the log alone, however that was batched or
    restarted. The next anchor comes once they have grown, or been replaced, by one in ``every``.
    """

    def __init__(self, dimension: int, window: int | None, every: int) -> None:
        self._window, self._every = window, every
        self.capacity = min(window or MOST_SAMPLES, MOST_SAMPLES)
        self._recent = RecentRows(dimension, self.capacity)
        self.count = 0
        self.samples = np.zeros((0, dimension))

    def add(self, rows: Matrix) -> int:
        """Returns how many of the rows came up to a new anchor; 0 if there is none."""
        seen, anchor = self._recent.seen, self.count
        while (following := self._after(anchor)) <= seen + len(rows):
            anchor = following
        before = anchor - seen if anchor > self.count else 0
        if before:
            self._recent.add(rows[:before])
            self.count, self.samples = anchor, self._recent.oldest(len(self._recent))
        self._recent.add(rows[before:])
        return before

    def _after(self, anchor: int) -> int:
        if self._every > 2 and anchor < FEWEST_SAMPLES:
            return anchor + 1
        if anchor < FEWEST_SAMPLES:
            return min(max(2, 3 * anchor), FEWEST_SAMPLES) if anchor < 18 else FEWEST_SAMPLES
        return anchor + min(anchor, max(2 * FEWEST_SAMPLES, self._window or anchor)) // self._every

    def state(self) -> State:
        own: State = {"anchor": np.array(self.count), "fitted_on": self.samples}
        return own | nest("recent", self._recent.state())

    def load(self, state: State) -> None:
        self.count, self.samples = int(state["anchor"]), state["fitted_on"]
        self._recent.load(unnest("recent", state))
