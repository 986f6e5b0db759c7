"""A stream's latest samples, with the cells that deserve a look."""

from typing import Any

import numpy as np

from app.runtime.view import View
from app.store.base import Store, StreamRecord
from onda_core.arrays import Flags
from onda_core.intake.announcements import Announcements
from onda_core.intake.batch import Batch, join
from onda_core.intake.returns import simple_returns
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME
from onda_core.intake.wild import MEMORY, wild_cells
from onda_core.intake.zone import published
from onda_core.inventory.motion import StockMotion
from onda_core.log.edits import Edit, Edits, Extent
from onda_core.log.statements import STOCK, with_stated_features
from onda_core.spec.schema import Spec


class Recent:
    """A reader of the latest samples. It reads further back than it shows, to learn the usual."""

    def __init__(self, store: Store, record: StreamRecord, spec: Spec) -> None:
        self._record, self._spec, self._view = record, spec, View(store, record)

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
        if spec.samples.sales and spec.inventory:
            motion = spec.inventory.build(batch.rows.shape[1], self._record.columns)
            numbered = batch.with_fields({"numbers": numbers})
            sold_out = sold_out | _emptied(numbered, motion, self._edits, self._view.edits)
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


def _emptied(batch: Batch, motion: StockMotion, log: list[Edit], edits: Edits) -> Flags:
    """Return the sales that emptied the stock, as far as that was stated within these rows."""
    places = list(map(edits.place_of, batch.fields["numbers"].tolist()))
    stated = [edit for edit in log if STOCK.kind in edit and edit["at"] >= places[0]]
    starts = np.searchsorted(places, [edit["at"] for edit in stated]).tolist()
    flags = np.zeros(batch.rows.shape, bool)
    for edit, start, stop in zip(stated, starts, [*starts[1:], batch.size], strict=False):
        stock, width = STOCK.in_force(edit, edits, edit["at"]), batch.rows.shape[1]
        if start < stop and stock.shape[1] == width:
            sales, is_oversold = batch.rows[start:stop], np.zeros(width, bool)
            _, flags[start:stop] = motion.sold_from(motion.as_stated(stock), sales, is_oversold)
    return flags
