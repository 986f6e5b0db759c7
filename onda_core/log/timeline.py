"""The times of a log's rows, and what becomes of rows that repeat them."""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, with_room
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.settings import Samples
from onda_core.intake.times import NO_TIME, iso
from onda_core.log.edits import Edits

_LOOKED_BACK = 100
_LEAP = 4.5
"""A time that is so many usual steps after the one before may have been mistyped."""


class Repeats(NamedTuple):
    batch: Batch
    """The rows to append."""
    replacements: list[list[int]] | None = None
    note: str | None = None


class Timeline:
    def __init__(self, edits: Edits) -> None:
        self.n, self.edits = 0, edits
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

    def last_time(self, batch: Batch) -> tuple[int, bool]:
        """Return the newest time that counts, with the batch's, and whether it may be a slip."""
        recent = self._timed[max(0, self._size - _LOOKED_BACK) : self._size]
        times = recent[~self.edits.is_withdrawn(recent[:, 1]), 0]
        times = np.unique(times if batch.times is None else np.append(times, batch.times))
        times = times[times != NO_TIME]
        gaps = np.diff(times)
        is_leap = len(gaps) > 1 and gaps[-1] > _LEAP * np.median(gaps[:-1])
        return int(times.max(initial=NO_TIME)), bool(is_leap)

    def rows_at(self, time: int) -> Indices:
        times, rows = self._timed[: self._size].T
        return rows[times == time]

    def rows_among(self, times: Indices) -> Indices:
        known, rows = self._timed[: self._size].T
        return rows[np.isin(known, times)]

    def untimed_rows(self) -> Indices:
        return np.delete(np.arange(self.n), self._timed[: self._size, 1])

    def settle_repeats(self, batch: Batch, settings: Samples) -> Repeats:
        """What becomes of rows whose time is there already. This changes nothing."""
        if batch.times is None or self._are_new(batch.times):
            return Repeats(batch)
        earlier = self._earlier_rows(batch.times, withdrawn_too=settings.repeats == "replace")
        repeats = earlier >= 0
        if settings.prices:
            self._check_order(batch.times if settings.repeats == "keep" else batch.times[~repeats])
        if not repeats.any():
            return Repeats(batch)
        count, first = int(repeats.sum()), iso(int(batch.times[repeats][0]))
        which = f"{count} of {batch.size} rows with a time that was already there, such as {first}"
        if settings.repeats == "skip":
            return Repeats(batch.select(~repeats), note=f"skipped {which}")
        if settings.repeats == "replace":
            pairs = np.column_stack([earlier[repeats], self.n + np.flatnonzero(repeats)])
            return Repeats(batch, pairs.tolist(), f"replaced earlier samples by {which}")
        advice = 'set samples.repeats = "skip" or "replace" if they should count once'
        return Repeats(batch, note=f"kept {which}; {advice}")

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
                'sent again, set samples.repeats = "skip" or "replace"'
            )
