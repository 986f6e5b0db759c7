"""A stream's latest samples, with the cells that deserve a look."""

from typing import Any

import numpy as np

from app.runtime.view import View
from app.store.base import Store, StreamRecord
from onda_core.arrays import Flags
from onda_core.intake.announcements import Announcements
from onda_core.intake.batch import join
from onda_core.intake.returns import simple_returns
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME
from onda_core.intake.wild import MEMORY, wild_cells
from onda_core.intake.zone import published
from onda_core.log.edits import Extent
from onda_core.log.statements import with_stated_features
from onda_core.spec.schema import Spec


class Recent:
    """A reader of the latest samples. It reads further back than it shows, to learn the usual."""

    def __init__(self, store: Store, record: StreamRecord, spec: Spec) -> None:
        self._record, self._spec, self._view = record, spec, View(store, record)
        self.emptied: Flags | None = None
        """The cells of the latest samples whose sales emptied the stock, which the engine knows."""

    @property
    def has_stock(self) -> bool:
        """Whether the log that was loaded has samples, and a count or an order."""
        return bool(self._batches and self._view.edits.last_on_stock)

    async def load(self, count: int, extent: Extent) -> None:
        self._count, self._edits = count, await self._view.catch_up(extent)
        self._batches = [
            b async for b in self._view.last(max(count, MEMORY), extent.rows) if b.size
        ]
        self._end = extent.rows

    def describe(self) -> dict[str, Any]:
        if not self._batches:
            return {key: [] for key in ("rows", "times", "samples", "sold_out", "wild")}
        batch, spec, shown = join(self._batches), self._spec, slice(-self._count, None)
        numbers = batch.numbers
        numbers = np.arange(self._end - batch.size, self._end) if numbers is None else numbers
        sold_out = batch.fields.get(SOLD_OUT, np.zeros(batch.rows.shape, bool))
        if self.emptied is not None:
            known = min(len(self.emptied), batch.size)
            sold_out = sold_out.copy()
            sold_out[batch.size - known :] |= self.emptied[len(self.emptied) - known :]
        places = list(map(self._view.edits.place_of, numbers.tolist()))
        stated = with_stated_features(batch, places, self._edits, self._view.edits)
        announced = Announcements().add(stated)
        wild = np.zeros(batch.rows.shape, bool)
        judged = simple_returns(batch.rows) if spec.samples.prices else batch.rows
        wild[batch.size - len(judged) :] = wild_cells(
            judged, None if announced is None else announced[-len(judged) :]
        )
        times = np.full(batch.size, NO_TIME) if batch.times is None else batch.times
        return {
            "rows": numbers[shown] + 1,
            "times": [
                None if t == NO_TIME else published(t, spec.zone) for t in times[shown].tolist()
            ],
            "samples": np.ascontiguousarray(batch.rows[shown]),
            "sold_out": list(map(np.flatnonzero, sold_out[shown])),
            "wild": list(map(np.flatnonzero, wild[shown])),
        }
