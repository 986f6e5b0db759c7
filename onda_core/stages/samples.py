"""From the rows of a log to samples."""

from collections.abc import Callable, Sequence

import numpy as np

from onda_core.arrays import State, nest, unnest
from onda_core.intake.announcements import Announcements
from onda_core.intake.batch import Batch
from onda_core.intake.returns import simple_returns
from onda_core.intake.stray_times import StrayTimeWatch
from onda_core.intake.times import NO_TIME
from onda_core.intake.wild import WildWatch
from onda_core.intake.zone import Zone, published


class SampleStage:
    """Counts the rows, turns prices into returns, and notices slips."""

    def __init__(
        self, dimension: int, prices: bool, window: int | None, zone: Zone | None = None
    ) -> None:
        self.n = self.withdrawn = 0
        """Rows of the log, and those among them that do not count."""
        self.remarks: Sequence[str] = ()
        """Notes of the caller's own, for the certificates from now on."""
        self.wild, self.stray = WildWatch(dimension), StrayTimeWatch()
        self._announcements = Announcements()
        self._prices, self._window, self._zone = prices, window, zone
        self._last_price = np.zeros((0, dimension))
        self._newest, self._newest_age = NO_TIME, 0

    def add(
        self, batch: Batch, span: int, with_features: Callable[[Batch], Batch] = lambda rows: rows
    ) -> Batch:
        """The samples that come of ``batch``, which is what counts of the next ``span`` rows.

        ``with_features`` adds those that were stated beforehand, which may announce a promotion.
        """
        numbers = range(self.n, self.n + span) if batch.numbers is None else batch.numbers
        self.n, self.withdrawn = self.n + span, self.withdrawn + span - batch.size
        if batch.times is not None:
            self.stray.add(batch.times, numbers)
        if self._prices and batch.size:
            prices = np.vstack([self._last_price, batch.rows])
            first = slice(1 - len(self._last_price), None)
            batch = batch.select(first)._replace(rows=simple_returns(prices))
            self._last_price, numbers = prices[-1:].copy(), numbers[first]
        announced = self._announcements.add(with_features(batch)) if batch.size else None
        self.wild.add(batch.rows, numbers, announced)
        self._note_times(batch)
        return batch

    @property
    def as_of(self) -> str | None:
        return None if self._newest == NO_TIME else published(self._newest, self._zone)

    def notes(self, columns: Sequence[str] | None) -> list[str]:
        return [*self.wild.notes(columns, self._window), *self.stray.notes(), *self.remarks]

    def _note_times(self, batch: Batch) -> None:
        self._newest_age += batch.size
        if self._window and self._newest_age >= self._window:
            self._newest = NO_TIME
        if batch.times is not None and batch.size:
            backward = batch.times[::-1][: self._window]
            if backward[age := int(backward.argmax())] >= self._newest:
                self._newest, self._newest_age = int(backward[age]), age

    def state(self) -> State:
        counts = np.array([self.n, self.withdrawn, self._newest, self._newest_age])
        own: State = {"counts": counts, "last_price": self._last_price}
        own |= nest("announced", self._announcements.state())
        return nest("arrivals", own | self.stray.state() | nest("wild", self.wild.state()))

    def load(self, state: State) -> None:
        own = unnest("arrivals", state)
        if not own:  # a snapshot from before rows and samples could differ
            self.n = int(state["n"])
            return
        self.n, self.withdrawn, self._newest, self._newest_age = own["counts"].tolist()
        self._last_price = own["last_price"]
        self.wild.load(unnest("wild", own))
        self.stray.load(own)
        self._announcements.load(unnest("announced", own))
