"""What is on hand and on its way, and which sales emptied it."""

from typing import Any

import numpy as np

from onda_core.arrays import Flags, Mask, Matrix, State, nest, unnest
from onda_core.confidence.sales import SalesWatch
from onda_core.forecast.base import Forecaster
from onda_core.forecast.timed import TimedForecaster
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.zone import Zone, published
from onda_core.inventory.shelves import Shelves, available, padded
from onda_core.inventory.timetable import Timetable
from onda_core.kernel import kernel

_HOW = "with stock(), PUT /stock or --stock"
_UNSTATED = f"no stock has been stated, so the shelves are taken as empty; state it {_HOW}"
_ROLLED = (
    "the stock was last stated {} ago, and has been rolled forward with no order assumed; "
    f"state it again {_HOW}"
)
_OVERSOLD = (
    "{} of the items sold more than their stated stock, so it is not known whether they sold out; "
    "state each order among the arrivals"
)
_LOOKS_LIKE_SALES = (
    "the samples keep equalling the stated stock and never exceed it, so they look like sales "
    "rather than demand; the orders will then sink. Set samples.sales = true"
)


class StockStage:
    def __init__(
        self, shelves: Shelves, are_sales: bool, model: Forecaster | None, zone: Zone | None
    ) -> None:
        self.shelves, self.held = shelves, shelves.empty()
        self._are_sales, self._zone = are_sales, zone
        self._age = -1
        """The samples since the last statement; -1 before the first."""
        self._is_oversold = np.zeros(len(shelves.lead_times), bool)
        self._last_oversold = 0
        self._watch = SalesWatch()
        self._own_times = Timetable(zone)
        self._times = model if isinstance(model, TimedForecaster) else self._own_times

    def restate(self, stock: Matrix) -> None:
        """It may have been stated under another spec."""
        if stock.shape[1] == self.held.shape[1]:
            self.held, self._age = padded(stock, 1 + self.shelves.longest), 0
            self.held[0] = np.maximum(self.held[0], self.shelves.least)
            self._is_oversold[:] = False

    def add(self, samples: Batch) -> Batch:
        """The samples, with the sales that emptied the stock marked as sold out."""
        if self._times is self._own_times:
            self._own_times.add(samples)
        if self._age < 0:
            return samples
        flags = samples.fields.get(SOLD_OUT)
        if not (self._age or self._are_sales or self.shelves.least):
            if flags is None or not flags[0].any():
                self._watch.add(available(self.held), samples.rows[0])
            else:
                self._watch.reset()
        held, rows = padded(self.held, 2), np.require(samples.rows, float, ["C", "W"])
        emptied = _roll(held, rows, self.shelves.least, self.shelves.most, self._is_oversold)
        self.held = padded(np.vstack([held[:1], held[1 + len(rows) :]]), 1 + self.shelves.longest)
        self._age, self._last_oversold = self._age + len(rows), int(self._is_oversold.sum())
        if not self._are_sales:
            return samples
        return samples.with_fields({SOLD_OUT: emptied if flags is None else emptied | flags})

    def describe(self) -> dict[str, Any]:
        lead_times, times = self.shelves.lead_times.tolist(), {}
        for lead in set(lead_times):
            time = self._times.time_of(lead)
            times[lead] = None if time is None else published(time, self._zone)
        is_one = len(set(times.values())) == 1
        return {
            "on_hand": self.held[0].tolist(),
            "arriving": self.held[1:].tolist(),
            "serves": times[lead_times[0]] if is_one else [times[lead] for lead in lead_times],
        }

    def notes(self) -> list[str]:
        if self._age < 0:
            return [_UNSTATED]
        ago = "one sample" if self._age == 1 else f"{self._age} samples"
        notes = [_ROLLED.format(ago)] if self._age else []
        if self._are_sales and self._last_oversold:
            notes.append(_OVERSOLD.format(self._last_oversold))
        return notes + [_LOOKS_LIKE_SALES] * self._watch.is_plain

    def state(self) -> State:
        counts = np.array([self._age, self._last_oversold, self._watch.evidence])
        own: State = {"held": self.held, "counts": counts, "oversold": self._is_oversold}
        return nest("stock", own | nest("times", self._own_times.state()))

    def load(self, state: State) -> None:
        own = unnest("stock", state)
        self.held, self._is_oversold = own["held"], own["oversold"]
        self._age, self._last_oversold, self._watch.evidence = own["counts"].tolist()
        self._own_times.load(unnest("times", own))


@kernel
def _roll(stock: Matrix, rows: Matrix, least: float, most: float, is_oversold: Mask) -> Flags:
    """Takes the rows out of what is on hand, and returns where each emptied it.

    Once an item has sold more than there was, its stock says nothing until it is stated again.
    """
    emptied = np.zeros(rows.shape, np.bool_)
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            there = stock[0, i] + (stock[k + 1, i] if k + 1 < len(stock) else 0.0)
            left, rounding = there - rows[k, i], 1e-9 * abs(there)
            is_oversold[i] |= left < -rounding
            emptied[k, i] = left <= rounding and not is_oversold[i]
            stock[0, i] = min(max(left, least), most)
    return emptied
