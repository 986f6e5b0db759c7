"""The one way from a log to a loop: forward, and afresh once the log's past has changed.

It gives steps, and leaves the reading to its caller, who may have to wait for a store.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from operator import methodcaller
from typing import Any

from onda_core.log.edits import Edit, Edits, Extent, rewrites_the_past
from onda_core.log.statements import STATEMENTS, shapes_samples

Progress = dict[str, Any]
"""What a loop knows beyond its log, such as the audit. Its "n" is the rows that it had taken."""
Step = range | Callable[[Any], object]
"""Rows of the log, of which the loop is to take what counts; or a call to make on the loop."""


class Playback:
    """Knows how much of the log a loop has been given."""

    def __init__(self, edits: Edits, rows: int = 0) -> None:
        """A snapshot may have stood in for the first ``rows``."""
        self.played = Extent(rows)
        self._edits, self._waiting = edits, deque[Edit]()

    def learn(self, new: Iterable[Edit]) -> None:
        self._waiting.extend(new)

    def has_passed(self, edit: Edit) -> bool:
        """Whether the loop has taken rows that this new edit changes, so that it must
        start over."""
        return rewrites_the_past(edit) or (shapes_samples(edit) and edit["at"] < self.played.rows)

    def up_to(self, stop: int) -> Iterator[Step]:
        """Nothing is solved on the way, so of most kinds only the last statement matters."""
        waiting, due = self._waiting, []
        while waiting and (waiting[0]["at"] <= stop or rewrites_the_past(waiting[0])):
            due.append(waiting.popleft())
        start, stop = self.played.rows, max(self.played.rows, stop)
        self.played = Extent(stop, self.played.edits + len(due))
        for edit in filter(shapes_samples, due):
            if edit["at"] > start:
                yield range(start, start := edit["at"])
            if edit["at"] == start:  # or else a snapshot holds it
                yield from self._stated([edit], start)
        if start < stop:
            yield range(start, stop)
        if due:
            yield from self._stated([edit for edit in due if not shapes_samples(edit)], stop)
            yield methodcaller("begin_period")  # so that a certificate comes to cover the edits

    def _stated(self, edits: list[Edit], rows: int) -> Iterator[Step]:
        for statement in STATEMENTS:
            last = next((edit for edit in reversed(edits) if statement.kind in edit), None)
            values = statement.in_force(last, self._edits, rows)
            if last is not None and values is not None:
                yield statement.step(last, values)

    def resuming(self, progress: Progress | None) -> Iterator[Step]:
        if progress:
            yield from self.up_to(progress["n"])
            yield methodcaller("resume", progress)


class Rewind:
    """Finds where the audit goes back to: the newest progress that the edits leave untouched."""

    def __init__(self, edits: Edits) -> None:
        self.progress: Progress | None = None
        self._edits, self._stops = edits, set[int]()
        self._first_changes: dict[int, float] = {}

    def consider(self, progress: Progress, known_edits: int) -> None:
        """Call this for each progress that was kept, oldest first."""
        if known_edits not in self._first_changes:
            self._first_changes[known_edits] = self._edits.first_change(known_edits)
        self._stops.add(progress["n"])
        if progress["n"] <= self._first_changes[known_edits]:
            self.progress = progress

    @property
    def stops(self) -> list[int]:
        """Where the stream had decisions after that. Solving there again renews the promises."""
        return sorted(n for n in self._stops if n > (self.progress["n"] if self.progress else 0))
