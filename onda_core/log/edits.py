"""What a log records besides rows. It keeps every row; an edit says which of them still count.

An edit is a JSON object. ``at`` is the number of rows in the log when it took effect, and one
further key gives its kind:

- ``withdraw``: ranges [start, stop) of rows;
- ``replace``: pairs of an old row, which is withdrawn, and the new one that takes its place. With
  ``by_hand``, the user corrected a cell;
- any other is one of the user's ``statements``.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices, Mask
from onda_core.intake.batch import Batch, join

Edit = dict[str, Any]


class Extent(NamedTuple):
    """How much a log holds."""

    rows: int = 0
    edits: int = 0


def rewrites_the_past(edit: Edit) -> bool:
    return "withdraw" in edit or "replace" in edit


class Edits:
    def __init__(self) -> None:
        self.count = 0
        self.rewrites: dict[int, Edit] = {}
        """The withdrawals and replacements, by their place among the edits."""
        self.latest: dict[str, Edit] = {}
        """The last edit of each kind."""
        self.mends: list[list[int]] = []
        """The pairs of those replacements that were made by hand."""
        self.orders: dict[str, str] = {}
        """The references of the orders that were placed, each with a digest of its request."""
        self.last_on_stock = 0
        """The number of edits up to and with the last count, order or amendment."""
        self._edges = np.zeros(0, np.int64)  # of the withdrawn ranges: start, stop, start, ...
        self._places: dict[int, int] = {}  # of the rows that replaced others

    def extend(self, edits: Iterable[Edit]) -> None:
        ranges = []
        for edit in edits:
            self.latest.update(dict.fromkeys(edit, edit))
            if rewrites_the_past(edit):
                self.rewrites[self.count] = edit
            self.count += 1
            if edit.keys() & {"restock", "place", "amend"}:
                self.last_on_stock = self.count
            if "place" in edit:
                self.orders[edit["place"]["id"]] = edit["place"].get("request", "")
            ranges += edit.get("withdraw", [])
            self.mends += edit["replace"] if edit.get("by_hand") else ()
            for old, new in edit.get("replace", ()):
                ranges.append([old, old + 1])
                self._places[new] = self._places.get(old, old)
        if ranges:
            self._withdraw(ranges)

    def _withdraw(self, ranges: list[list[int]]) -> None:
        merged: list[int] = []
        for start, stop in sorted(ranges + self._edges.reshape(-1, 2).tolist()):
            if merged and start <= merged[-1]:
                merged[-1] = max(merged[-1], stop)
            else:
                merged += [start, stop]
        self._edges = np.array(merged, np.int64)

    @property
    def withdrawn(self) -> int:
        return int(self._edges[1::2].sum() - self._edges[::2].sum())

    def place_of(self, row: int) -> int:
        """The first row that it stands in for, or else itself."""
        return self._places.get(row, row)

    def is_withdrawn(self, rows: Indices) -> Mask:
        return np.searchsorted(self._edges, rows, "right") % 2 == 1

    def covers(self, start: int, stop: int) -> bool:
        """Whether all of these rows are withdrawn."""
        at = int(np.searchsorted(self._edges, start, "right"))
        return at % 2 == 1 and bool(self._edges[at] >= stop)

    def adds_no_sample(self, start: int, stop: int) -> bool:
        """Whether each of these rows is withdrawn, or stands in an earlier one's place."""
        if start == stop or self.covers(start, stop):
            return True
        rows = (
            np.arange(start, stop) if stop - start <= self.withdrawn + len(self._places) else None
        )
        return rows is not None and all(
            self.place_of(row) < start for row in rows[~self.is_withdrawn(rows)].tolist()
        )

    def samples_added(self, start: int, stop: int) -> int:
        """Count the rows among these that are neither withdrawn nor in an earlier one's place."""
        rows = np.arange(start, stop)
        places = np.array([self._places[row] for row in self.substitutes.tolist()], np.int64)
        is_earlier = (places < start) & (self.substitutes >= start) & (self.substitutes < stop)
        return int(np.count_nonzero(~self.is_withdrawn(rows)) - is_earlier.sum())

    def first_change(self, known: int) -> float:
        """The first place in the log that the edits after the ``known`` ones have changed."""
        first = np.inf
        for edit in (edit for place, edit in self.rewrites.items() if place >= known):
            for start, stop in edit.get("withdraw", ()):
                moved = (place for row, place in self._places.items() if start <= row < stop)
                first = min(first, start, *moved)
            first = min([first, *(self._places[new] for _, new in edit.get("replace", ()))])
        return first

    @property
    def substitutes(self) -> Indices:
        """The rows that count in an earlier row's place, in ascending order."""
        rows = np.array(sorted(self._places), np.int64)
        return rows[~self.is_withdrawn(rows)]

    def substitutes_for(self, ranges: list[list[int]]) -> list[int]:
        """Return the rows outside these ranges that count in the place of a row inside them."""

        def is_named(row: int) -> bool:
            return any(start <= row < stop for start, stop in ranges)

        places = {place for row, place in self._places.items() if is_named(row) or is_named(place)}
        others = (row for row in self.substitutes.tolist() if not is_named(row))
        return [row for row in others if self._places[row] in places]

    def substitutes_in(self, log: Batch) -> Batch | None:
        rows = self.substitutes
        return log.select(rows).with_fields({"numbers": rows}) if len(rows) else None

    def survivors(self, batch: Batch, start: int, substitutes: Batch | None) -> Batch:
        """What counts in the place of these rows of the log. ``substitutes`` has those rows."""
        if not len(self._edges):
            return batch
        numbers = np.arange(start, start + batch.size)
        batch, gone = batch.with_fields({"numbers": numbers}), self.is_withdrawn(numbers)
        if substitutes is None or substitutes.numbers is None:
            return batch.select(~gone)
        stay = ~gone & ~np.isin(numbers, substitutes.numbers)
        places = np.array([self._places[row] for row in substitutes.numbers.tolist()])
        come = (places >= start) & (places < start + batch.size)
        both = join([batch.select(stay), substitutes.select(come)])
        return both.select(np.argsort(np.append(numbers[stay], places[come])))
