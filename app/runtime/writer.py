"""What is written to a stream's log, where that depends on what the log already holds."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from app.errors import UnavailableError, WrongValueError
from app.runtime.statements import expected_after
from app.runtime.view import View
from app.store.base import Append, Extent, Key, Receipt, Store, StreamRecord, scan
from onda_core.errors import SampleError
from onda_core.intake.arrivals import Arrivals
from onda_core.intake.batch import NO_ROWS, Batch
from onda_core.intake.edits import Edit
from onda_core.intake.forecasts import NOT_GIVEN, forecast_kind, with_forecasts
from onda_core.intake.settings import Samples
from onda_core.intake.timeline import Admission, Timeline, in_time_order
from onda_core.intake.times import iso
from onda_core.intake.wild import MEMORY, describe

_MAX_TRIES = 20


class Written(NamedTuple):
    receipt: Receipt
    batch: Batch
    edits: int
    """How many the log is known to hold."""
    notes: list[str]
    withdrawn: int = 0
    """How many rows a withdrawal named, whether or not they had been withdrawn before."""


class Writer:
    """For one revision of a spec. It reads the log only once a request needs it.

    A write that rests on the log is made on condition that no other node has added to it.
    """

    def __init__(self, store: Store, record: StreamRecord) -> None:
        self.settings = Samples(**record.spec.get("samples", {}))
        self._store, self._record = store, record
        forecast = forecast_kind(record.spec)
        self._has_forecast, self._takes_forecasts = forecast != "none", forecast == "given"
        self._view, self._timeline = View(store, record), Timeline()
        self._timeline.edits = self._view.edits
        self._arrivals: Arrivals | None = None
        self._watched = Extent()
        self._turn = asyncio.Lock()

    async def append(self, batch: Batch, key: Key | None, known: Extent) -> Written:
        if (
            self._arrivals is None
            or self._watched.edits != known.edits
            or self._is_far_behind(known)
        ):
            await self._seed_watch(known)
        if batch.forecasts is not None and not self._takes_forecasts:
            raise SampleError(NOT_GIVEN)
        batch, order = in_time_order(batch, self._has_forecast, "window" in self._record.spec)
        by_time = batch.times is not None and (
            self.settings.prices or self.settings.repeats != "keep"
        )
        if by_time or (self._takes_forecasts and batch.forecasts is None):
            written = await self._on_top(partial(self._admit, batch), key, batch.times is not None)
        else:
            note = None
            if batch.times is not None:
                note = (await self.timeline(known)).admit(batch, self.settings).note
            receipt = await self._store.append(self._record, Append(batch, key))
            assert receipt is not None
            written = Written(receipt, batch, known.edits, [note] if note else [])
        accepted = written.receipt.accepted
        start = written.receipt.n_received - accepted
        if start < known.rows or accepted != written.batch.size:
            return written._replace(batch=NO_ROWS, notes=[])  # a repeat under its key
        if not accepted:
            return written
        if start == self._timeline.n and not self._turn.locked():
            self._timeline.add(written.batch)
        written.notes.extend(order + self._wild_notes(written.batch, start))
        return written

    async def withdraw(self, rows: range | None, time: int | None) -> Written:
        named = 0

        def plan(extent: Extent) -> Admission:
            nonlocal named
            if rows is not None and rows.stop > extent.rows:
                raise WrongValueError(f"there is no row {rows.stop}: the stream has {extent.rows}")
            ranges = [[rows.start, rows.stop]] if rows else self._rows_at(time or 0)
            named = sum(stop - start for start, stop in ranges)
            if all(self._view.edits.covers(*found) for found in ranges):
                return Admission(NO_ROWS)
            return Admission(NO_ROWS, {"at": extent.rows, "withdraw": ranges})

        written = await self._on_top(plan, None, needs_times=rows is None)
        return written._replace(withdrawn=named)

    async def edit(self, edit: Edit) -> Written:
        return await self._on_top(
            lambda extent: Admission(NO_ROWS, {"at": extent.rows} | edit), None
        )

    async def timeline(self, extent: Extent) -> Timeline:
        if extent.rows > self._timeline.n or extent.edits > len(self._view.edits):
            async with self._turn:
                await self._catch_up(extent, needs_times=True)
        return self._timeline

    def _admit(self, batch: Batch, extent: Extent) -> Admission:
        admission = self._timeline.admit(batch, self.settings)
        if not self._takes_forecasts:
            return admission
        edits = self._view.edits
        expected = (
            None
            if admission.edit
            else expected_after(extent.rows, edits, self._record, edits.items)
        )
        is_first_price = self.settings.prices and not extent.rows
        return admission._replace(batch=with_forecasts(admission.batch, expected, is_first_price))

    def _rows_at(self, time: int) -> list[list[int]]:
        rows = self._timeline.rows_at(time)
        if not len(rows):
            raise WrongValueError(f"no sample has the time {iso(time)}")
        return np.column_stack([rows, rows + 1]).tolist()

    async def _on_top(
        self, plan: Callable[[Extent], Admission], key: Key | None, needs_times: bool = False
    ) -> Written:
        async with self._turn:
            for _ in range(_MAX_TRIES):
                extent = await self._store.extent(self._record)
                await self._catch_up(extent, needs_times)
                try:
                    batch, edit, note = plan(extent)
                except SampleError:
                    # What was right when it was first sent, under this key, may look wrong now.
                    receipt = await self._store.append(self._record, Append(NO_ROWS, key))
                    if not (receipt and receipt.accepted):
                        raise
                    return Written(receipt, NO_ROWS, extent.edits, [])
                # A withdrawal holds whatever else is appended, and a flood must not starve it.
                after = extent if batch.size else None
                if receipt := await self._store.append(
                    self._record, Append(batch, key, edit, after)
                ):
                    edits = (await self._store.extent(self._record)).edits if edit else extent.edits
                    return Written(receipt, batch, edits, [note] if note else [])
        raise UnavailableError("other requests kept writing to this stream first")

    async def _catch_up(self, extent: Extent, needs_times: bool) -> None:
        await self._view.catch_up(extent)
        if needs_times:
            async for batch in scan(self._store, self._record, self._timeline.n, extent.rows):
                self._timeline.add(batch)

    def _is_far_behind(self, known: Extent) -> bool:
        return known.rows - self._watched.rows > (0 if self.settings.prices else MEMORY)

    async def _seed_watch(self, known: Extent) -> None:
        """The certificate's notes come from the whole log. For an answer, its end will do."""
        arrivals = Arrivals(self._record.width or 1, self.settings.prices, None)
        async with self._turn:
            await self._view.catch_up(known)
            async for batch in self._view.last(MEMORY, known.rows):
                arrivals.take(batch, batch.size)
        self._arrivals, self._watched = arrivals, known

    def _wild_notes(self, batch: Batch, start: int) -> list[str]:
        arrivals = self._arrivals
        assert arrivals is not None
        size, arrivals.watch.runs = len(batch.rows), []
        if self.settings.prices:
            arrivals.n = start
            arrivals.take(Batch(batch.rows), size)
        else:
            arrivals.watch.add(batch.rows, range(start, start + size))
        if start + size > self._watched.rows:
            self._watched = Extent(start + size, self._watched.edits)
        if not arrivals.watch.runs:
            return []
        runs = [run for run in arrivals.watch.runs if run.last >= start]
        return [describe(run, self._record.columns) for run in runs[:3]]
