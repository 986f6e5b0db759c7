"""The times of a log's rows, and what becomes of rows that repeat them."""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, with_room
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.edits import Edit, Edits
from onda_core.intake.settings import Samples
from onda_core.intake.times import NO_TIME, iso


class Admission(NamedTuple):
    batch: Batch
    """The rows to append."""
    edit: Edit | None = None
    note: str | None = None


class Timeline:
    def __init__(self) -> None:
        self.n = 0
        self.edits = Edits()
        self.is_orderly = True
        """Whether every row has a time, later than that of the row before."""
        self._timed = np.zeros((0, 2), np.int64)  # a row's time and number
        self._size = 0
        self._newest = NO_TIME

    def add(self, batch: Batch) -> None:
        times = batch.times
        self.is_orderly = self.is_orderly and times is not None and self._are_new(times)
        if times is not None:
            rows = np.flatnonzero(times != NO_TIME)
            self._timed = with_room(self._timed, self._size + len(rows))
            fresh = self._timed[self._size : self._size + len(rows)]
            fresh[:, 0], fresh[:, 1] = times[rows], self.n + rows
            self._size += len(rows)
            self._newest = int(times.max(initial=self._newest))
        self.n += batch.size

    def rows_at(self, time: int) -> Indices:
        times, rows = self._timed[: self._size].T
        return rows[times == time]

    def admit(self, batch: Batch, settings: Samples) -> Admission:
        """Decide what to append. This changes nothing."""
        if batch.times is None or self._are_new(batch.times):
            return Admission(batch)
        earlier = self._earlier_rows(batch.times, withdrawn_too=settings.repeats == "replace")
        repeats, admission = earlier >= 0, Admission(batch)
        if repeats.any():
            count, first = int(repeats.sum()), iso(int(batch.times[repeats][0]))
            which = (
                f"{count} of {batch.size} rows with a time that was already there, such as {first}"
            )
            if settings.repeats == "skip":
                admission = Admission(batch.select(~repeats), note=f"skipped {which}")
            elif settings.repeats == "replace":
                pairs = np.column_stack([earlier[repeats], self.n + np.flatnonzero(repeats)])
                edit = {"at": self.n + batch.size, "replace": pairs.tolist()}
                admission = Admission(batch, edit, f"replaced earlier samples by {which}")
            else:
                advice = 'set samples.repeats = "skip" or "replace" if they should count once'
                admission = Admission(batch, note=f"kept {which}; {advice}")
        if settings.prices:
            self._check_order(batch.times if settings.repeats == "keep" else batch.times[~repeats])
        return admission

    def _are_new(self, times: Indices) -> bool:
        return bool(times[0] > self._newest and (len(times) == 1 or (times[1:] > times[:-1]).all()))

    def _earlier_rows(self, times: Indices, withdrawn_too: bool) -> Indices:
        """For each new row, the latest row before it with the same time; or -1."""
        stored = self._timed[: self._size]
        stored = stored[np.isin(stored[:, 0], times)]
        gone = self.edits.is_withdrawn(stored[:, 1])
        # Rows that still count come last, so that they are the ones to be found.
        stored = np.vstack([stored[gone & withdrawn_too], stored[~gone]])
        both = np.append(stored[:, 0], times)
        numbers = np.append(stored[:, 1], self.n + np.arange(len(times)))
        order = np.argsort(both, kind="stable")
        same = (both[order[1:]] == both[order[:-1]]) & (both[order[1:]] != NO_TIME)
        earlier = np.full(len(both), -1)
        earlier[order[1:][same]] = numbers[order[:-1][same]]
        return earlier[len(stored) :]

    def _check_order(self, times: Indices) -> None:
        stored = self._timed[: self._size]
        newest = stored[~self.edits.is_withdrawn(stored[:, 1]), 0].max(initial=NO_TIME)
        times = np.append(newest, times[times != NO_TIME])
        if len(back := np.flatnonzero(times[1:] < times[:-1])):
            raise SampleError(
                f"the price for {iso(int(times[back[0] + 1]))} comes after that for "
                f"{iso(int(times[back[0]]))}, and would give a false return; for rows that are "
                "sent "
                'again, set samples.repeats = "skip" or "replace"'
            )


def in_time_order(batch: Batch, has_forecast: bool, has_window: bool) -> tuple[Batch, list[str]]:
    """A forecast needs the rows in order. Without one they stay as they were sent."""
    times = batch.times
    if times is None or len(times) < 2 or (times[1:] >= times[:-1]).all() or times.min() == NO_TIME:
        return batch, []
    if has_forecast:
        return batch.select(np.argsort(times, kind="stable")), [
            "the times were out of order, so the rows were sorted"
        ]
    warning = "the times are out of order, and the window keeps the rows that came last; sort them"
    return batch, [warning] * has_window


def counted_once(batch: Batch, settings: Samples) -> Batch:
    """The rows of one batch that count under ``settings.repeats``."""
    batch, edit, _ = Timeline().admit(batch, settings)
    edits = Edits()
    edits.extend([edit] if edit else [])
    return edits.survivors(batch, 0, substitutes_in(batch, edits))


def substitutes_in(log: Batch, edits: Edits) -> Batch | None:
    rows = edits.substitutes
    return log.select(rows)._replace(numbers=rows) if len(rows) else None
