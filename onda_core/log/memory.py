"""A loop with its log in memory: for the library, what a stream is for the service."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from onda_core.arrays import State
from onda_core.intake.batch import NO_ROWS, Batch, join
from onda_core.log.admission import Admitter
from onda_core.log.checkpoint import Checkpoint, interval_of
from onda_core.log.edits import Edit, Edits, rewrites_the_past
from onda_core.log.playback import Playback, Progress, Rewind, Step
from onda_core.loop import Loop

_CHECKPOINTS = 256
"""The audit can go back by this many batches. Beyond that it starts afresh."""


class MemoryStream:
    """A loop, with the log that feeds it.

    It keeps its rows only if later ones may replace them, or if it is to be ``copyable``.
    """

    _saved: tuple[Checkpoint, State] = Checkpoint(), {}
    """A copy of the loop's state a little way back, if later rows may replace earlier ones."""

    def __init__(self, new_loop: Callable[[], Loop], copyable: bool = False) -> None:
        self._new_loop, self.loop = new_loop, new_loop()
        tables, self._edits = self.loop.tables, Edits()
        self._admitter = Admitter(tables, self.loop.model.newsvendor is not None, self._edits)
        self._playback = Playback(self._edits)
        self._may_rewind = tables.samples.repeats == "replace"
        self._is_kept = copyable or self._may_rewind
        self._batches: list[Batch] = []
        self._all_edits: list[Edit] = []
        self._checkpoints: deque[tuple[Progress, int]] = deque(maxlen=_CHECKPOINTS)

    def append(
        self,
        batch: Batch = NO_ROWS,
        statements: Sequence[Edit] = (),
        names: Any = None,
        notes: Sequence[str] = (),
    ) -> None:
        """Take in all of it, or raise and change nothing. ``names`` may be the first labels."""
        loop, start = self.loop, self.loop.n
        if batch.size:
            loop.check(batch)
        batch, edits, _, warnings = self._admitter.admit(batch, statements, start)
        loop.columns = loop.columns or (names and tuple(names))
        loop.samples.remarks = [*notes, *warnings] or loop.samples.remarks
        self._record(batch, edits)
        if any(map(rewrites_the_past, edits)):
            self._rewind()
        else:
            self._playback.learn(edits)

            def read(rows: range) -> Batch:
                is_whole = len(rows) == batch.size
                return (
                    batch
                    if is_whole
                    else batch.select(slice(rows.start - start, rows.stop - start))
                )

            self._play_up_to(start + batch.size, loop, self._playback, read)

    def copy_of_loop(self) -> Loop:
        return self._replayed(self.loop.progress())[0]

    def revise(self, new_loop: Callable[[], Loop]) -> None:
        """Go on with the same rows and audit under another spec, and without the statements."""
        new_loop()  # which may refuse
        self._saved = Checkpoint(), {}
        self._new_loop, self._all_edits = new_loop, list(filter(rewrites_the_past, self._all_edits))
        self.loop, self._playback = self._replayed(self.loop.progress())

    def __getstate__(self) -> dict[str, Any]:
        """A loop's solvers cannot be pickled."""
        return vars(self) | {"loop": self.loop.progress(), "_saved": (Checkpoint(), {})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._batches = [batch.select(np.arange(batch.size)) for batch in self._batches]  # writable
        self.loop, self._playback = self._replayed(state["loop"])

    def _record(self, batch: Batch, edits: Sequence[Edit]) -> None:
        if batch.size:
            self._admitter.timeline.add(batch)
            if self._may_rewind:
                self._checkpoints.append((self.loop.progress(), self._edits.count))
            if self._is_kept:
                self._batches.append(batch._replace(rows=batch.rows.copy()))
        if edits:
            self._edits.extend(edits)
            self._all_edits += edits if self._is_kept else ()

    def _rewind(self) -> None:
        """Adding samples never solves, so the promises after that point are not renewed."""
        rewind = Rewind(self._edits)
        for progress, known_edits in self._checkpoints:
            rewind.consider(progress, known_edits)
        self.loop, self._playback = self._replayed(rewind.progress, self.loop.columns)

    def _replayed(self, progress: Progress | None, columns: Any = None) -> tuple[Loop, Playback]:
        loop, edits, (checkpoint, state) = self._new_loop(), self._edits, self._saved
        if state and checkpoint.serves(edits, progress):
            loop.load(_copy_of(state))
            progress = checkpoint.later_of(progress)
        else:
            self._saved = Checkpoint(), {}
        playback = Playback(edits, loop.n)
        log = join(self._batches or [NO_ROWS])
        self._batches, substitutes = self._batches and [log], edits.substitutes_in(log)

        def read(rows: range) -> Batch:
            return edits.survivors(
                log.select(slice(rows.start, rows.stop)), rows.start, substitutes
            )

        loop.columns = loop.columns or columns
        playback.learn(self._all_edits)
        _play(loop, playback.resuming(progress), read)
        self._play_up_to(log.size, loop, playback, read)
        return loop, playback

    def _play_up_to(
        self, stop: int, loop: Loop, playback: Playback, read: Callable[[range], Batch]
    ) -> None:
        """Play the log on, and save the loop on the way if that is due."""
        if self._may_rewind and loop.tables.forecast.is_learnt:
            place = self._saved[0].next_due(interval_of(loop.tables), loop.n, stop)
            if place:
                _play(loop, playback.up_to(place), read)
                checkpoint = Checkpoint(place, self._edits.count, loop.progress())
                self._saved = checkpoint, _copy_of(loop.state())
        _play(loop, playback.up_to(stop), read)


def _copy_of(state: State) -> State:
    return {key: np.array(array, order="C") for key, array in state.items()}


def _play(loop: Loop, steps: Iterable[Step], read: Callable[[range], Batch]) -> None:
    for step in steps:
        if isinstance(step, range):
            loop.take(read(step), len(step))
        else:
            step(loop)
