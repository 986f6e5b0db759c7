"""Fixed sample counts at which estimates are made again."""

import numpy as np

from onda_core.arrays import Matrix, State, nest, unnest
from onda_core.atoms.recent import RecentRows

FEWEST_SAMPLES = 60
MOST_SAMPLES = 10_000
FEWEST_APART = 15
"""The paths of samples that must share none before a confidence is claimed."""


class Anchors:
    """Keeps the ``samples`` that were in use when the stream last passed an anchor.

    An estimate made from those is a function of the log alone, however that was batched or
    restarted. The next anchor comes once they have grown, or been replaced, by one in ``every``.
    """

    def __init__(self, dimension: int, window: int | None, every: int) -> None:
        self._window, self._every = window, every
        self.capacity = min(window or MOST_SAMPLES, MOST_SAMPLES)
        self._recent = RecentRows(dimension, self.capacity)
        self._waiting: list[Matrix] = []  # a list takes a single row far faster than the ring does
        self._seen, self._due = 0, self._after(0)
        self.count = 0
        self.samples = np.zeros((0, dimension))

    def add(self, rows: Matrix) -> int:
        """Returns how many of the rows came up to a new anchor; 0 if there is none."""
        seen, self._seen = self._seen, self._seen + len(rows)
        if self._seen < self._due and len(self._waiting) < 256 and len(rows) < 16:
            self._waiting.append(rows.copy())
            return 0
        self._catch_up()
        before = 0
        while self._due <= self._seen:
            self.count, self._due, before = self._due, self._after(self._due), self._due - seen
        if before:
            self._recent.add(rows[:before])
            self.samples = self._recent.oldest(len(self._recent))
        self._recent.add(rows[before:])
        return before

    def _catch_up(self) -> None:
        if self._waiting:
            self._recent.add(np.concatenate(self._waiting))
            self._waiting = []

    def _after(self, anchor: int) -> int:
        if self._every > 2 and anchor < FEWEST_SAMPLES:
            return anchor + 1
        if anchor < FEWEST_SAMPLES:
            return min(max(2, 3 * anchor), FEWEST_SAMPLES) if anchor < 18 else FEWEST_SAMPLES
        return anchor + min(anchor, max(2 * FEWEST_SAMPLES, self._window or anchor)) // self._every

    def state(self) -> State:
        self._catch_up()
        own: State = {"anchor": np.array(self.count), "fitted_on": self.samples}
        return own | nest("recent", self._recent.state())

    def load(self, state: State) -> None:
        self.count, self.samples = int(state["anchor"]), state["fitted_on"]
        self._recent.load(unnest("recent", state))
        self._seen, self._due = self._recent.seen, self._after(self.count)
