"""The deliveries that are expected, and those that have lately been taken to arrive."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Indices, Matrix, State, Vector
from onda_core.intake.times import NO_TIME
from onda_core.inventory.timetable import Due, Timetable

LINE = np.dtype(
    [
        ("order", "S16"),  # the order's reference; empty for what a count says is arriving
        ("number", np.int64),  # of the line in its order, from 1
        ("item", np.int64),
        ("quantity", float),
        ("time", np.int64),
        ("earliest", np.int64),  # these two are as in ``Due``
        ("sample", np.int64),  # without a time: the sample that it comes before, from 0
        ("late_by", np.int64),  # the samples by which it has been put off
        ("arrived", np.int64),  # the sample that it came before, or ``OPEN``
    ]
)
Lines = NDArray[Any]
OPEN = np.iinfo(np.int64).max
_FURTHEST = 1000
AMENDABLE = 30
"""A line can be amended for so many samples after it was taken to arrive."""


class OrderBook:
    """Lines of an item, a quantity and a due date. It counts the samples that pass."""

    def __init__(self, items: int, timetable: Timetable) -> None:
        self.lines: Lines = np.zeros(0, LINE)
        self.samples = 0
        self._items, self._timetable = items, timetable

    @property
    def has_orders(self) -> bool:
        """Whether some line is of an order that was placed."""
        return bool(self.lines["number"].any())

    @property
    def goes_by_samples(self) -> bool:
        """Whether some open line has no date."""
        return bool(((self.lines["time"] == NO_TIME) & (self.lines["arrived"] == OPEN)).any())

    def has(self, order: str) -> bool:
        """Tell whether the order with this reference has been recorded."""
        return bool((self.lines["order"] == order.encode()).any())

    def add(
        self, order: str, items: Indices, quantities: Vector, due: Due, late_by: Any = 0
    ) -> None:
        """Record lines. An item below 0 has been dropped, but its line keeps its number."""
        new = np.zeros(len(items), LINE)
        new["order"], new["item"], new["quantity"] = order.encode(), items, quantities
        new["number"] = np.arange(1, len(items) + 1) if order else 0
        new["late_by"] = late_by
        self._date(new, due)
        self.lines = np.append(self.lines, new[(items >= 0) & (items < self._items)])

    def postpone(self, places: Indices, due: Due) -> None:
        """Give lines another due date. They are open again, even if they were taken to have
        come."""
        lines = self.lines[places]
        has_come = lines["arrived"] != OPEN
        before = np.where(has_come, lines["arrived"] - self.samples, self._waits(lines, _FURTHEST))
        self._date(lines, due)
        lines["late_by"] = (lines["late_by"] + self._waits(lines, _FURTHEST) - before).clip(0)
        self.lines[places] = lines

    def _date(self, lines: Lines, due: Due) -> None:
        lines["time"], lines["earliest"] = due.times, due.earliest
        lines["sample"], lines["arrived"] = self.samples + due.samples, OPEN

    def forget_stated(self) -> None:
        """Drop what a count said was arriving."""
        self.lines = self.lines[self.lines["number"] > 0]

    def take_as_counted(self, until: int) -> None:
        """Mark the lines that were due by this time as arrived. A count has them already."""
        lines = self.lines
        is_due = (lines["time"] != NO_TIME) & (lines["earliest"] <= until)
        lines["arrived"][is_due & (lines["arrived"] == OPEN)] = self.samples - 1

    def find(self, name: str) -> Indices:
        """Return the place of the line with this id, or those of the order with this reference."""
        order, dash, number = name.partition("-")
        if not (order and order.isascii() and (not dash or re.fullmatch("[0-9]{1,9}", number))):
            return np.zeros(0, np.int64)
        is_named = self.lines["order"] == order.encode()
        return np.flatnonzero(
            is_named & (self.lines["number"] == int(number)) if dash else is_named
        )

    def deliver(self, times: Indices) -> Matrix:
        """Let samples with these times pass, and return what arrives before each of them.

        The result ends with the last row that has an arrival.
        """
        lines, start = self.lines, self.samples
        self.samples += len(times)
        if not len(lines):
            return np.zeros((0, self._items))
        by_time = np.searchsorted(np.maximum.accumulate(times), lines["earliest"])
        rows = np.where(lines["time"] == NO_TIME, lines["sample"] - start, by_time)
        comes = (lines["arrived"] == OPEN) & (rows < len(times))
        lines["arrived"][comes] = start + rows[comes]
        arrivals = self._as_rows(lines[comes], rows[comes])

        self._forget_old_lines()
        return arrivals

    def slip_in(self, back: int, time: int) -> Vector:
        """Put a sample of this time before so many of the latest, and return what arrives for it.

        That is the part of the following sample's deliveries which was due by then.
        """
        lines, place = self.lines, self.samples - back
        is_due = (lines["time"] != NO_TIME) & (lines["earliest"] <= time)
        comes = is_due & (lines["arrived"] == place)
        lines["arrived"][(lines["arrived"] != OPEN) & (lines["arrived"] >= place) & ~comes] += 1
        self.samples += 1
        self._forget_old_lines()
        return self._totals(lines[comes])

    def _forget_old_lines(self) -> None:
        self.lines = self.lines[self.lines["arrived"] >= self.samples - AMENDABLE]

    def due_after(self, waits: Indices) -> Vector:
        """Return how much has been ordered of each item to come after its entry of ``waits``.

        A line that has been put off is left out, as it was ordered for another day.
        """
        lines = self.lines
        lines = lines[(lines["arrived"] == OPEN) & (lines["number"] > 0) & (lines["late_by"] == 0)]
        return self._totals(lines[self._waits(lines, int(waits.max()) + 1) == waits[lines["item"]]])

    def arriving(self, most: int, only_stated: bool = False) -> Matrix:
        """Return what is due before each coming sample, for at most so many samples."""
        lines = self.lines
        lines = lines[(lines["arrived"] == OPEN) & (lines["quantity"] > 0)]
        lines = lines[lines["number"] == 0] if only_stated else lines
        rows = self._waits(lines, most)
        return self._as_rows(lines[rows < most], rows[rows < most])

    def postponed(self, most: int) -> Matrix:
        """Return those of the same deliveries that have been put off, as ``motion`` describes."""
        lines = self.lines
        lines = lines[(lines["arrived"] == OPEN) & (lines["quantity"] > 0) & (lines["late_by"] > 0)]
        rows = self._waits(lines, most)
        return np.column_stack([lines["item"], rows, lines["late_by"], lines["quantity"]])[
            rows < most
        ]

    def _waits(self, lines: Lines, most: int) -> Indices:
        """Return the samples that pass before each open line is due, up to ``most``."""
        waits, is_dated = lines["sample"] - self.samples, lines["time"] != NO_TIME
        if is_dated.any() and self._timetable.has_times:
            waits[is_dated] = self._timetable.samples_before(lines["earliest"][is_dated], most)
        elif is_dated.any():  # every sample with a time has been withdrawn
            waits[is_dated] = most
        return waits

    def _totals(self, lines: Lines) -> Vector:
        return np.bincount(lines["item"], lines["quantity"], self._items).astype(float)

    def _as_rows(self, lines: Lines, rows: Indices) -> Matrix:
        count = int(rows.max(initial=-1)) + 1
        cells = rows * self._items + lines["item"]
        totals = np.bincount(cells, lines["quantity"], count * self._items).astype(float)
        return totals.reshape(count, self._items)

    def state(self) -> State:
        return {"lines": self.lines, "samples": np.array(self.samples)}

    def load(self, state: State) -> None:
        self.lines, self.samples = state["lines"].view(LINE), int(state["samples"])


def id_of(order: str, number: int) -> str:
    """Return the id by which a user knows a line."""
    return f"{order}-{number}"
