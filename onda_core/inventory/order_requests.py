"""Checking what a user asks of the open orders, and the statements that come of it.

A statement is plain JSON. It holds a due date as the three numbers of a ``Due``, so that it means
the same whatever becomes of the samples before it.
"""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from onda_core.arrays import Indices, Vector
from onda_core.errors import DecisionError, SampleError, SpecError, UnknownLineError
from onda_core.intake.times import NO_TIME, read_times
from onda_core.inventory.ledger import Ledger
from onda_core.inventory.motion import padded
from onda_core.inventory.order_book import AMENDABLE, OPEN, Lines, id_of
from onda_core.inventory.timetable import Due
from onda_core.model.position import read_position
from onda_core.names import REST, Names, Places
from onda_core.table import labelled

MOST_LINES = 200_000
"""The most lines that may be open at once."""
_FURTHEST = 20_000
"""The most samples that a due date may be given in."""
_LINE_KEYS = {"item", "quantity", "due"}


class OrderDesk:
    """Answers for a ledger's orders. It reads the ledger, and changes nothing in it."""

    def __init__(self, ledger: Ledger, names: Names, usual_waits: Callable[[], Indices]) -> None:
        """``usual_waits`` gives the samples that pass before each item's next possible delivery."""
        self._book, self._timetable, self._ledger = ledger.book, ledger.timetable, ledger
        self._names, self._items, self._usual_waits = names, len(ledger.on_hand), usual_waits

    def lines(self, arrived: bool = False) -> list[dict[str, Any]]:
        """Return the open lines; or those that were taken to arrive, and can still be amended."""
        lines = self._book.lines
        lines = lines[(lines["number"] > 0) & (lines["quantity"] > 0)]
        return self._described(lines[(lines["arrived"] != OPEN) == arrived])

    def lines_of(self, order: str) -> list[dict[str, Any]]:
        """Return the lines of one order."""
        return self._described(self._book.lines[self._book.lines["order"] == order.encode()])

    def placing(self, order: Any, due: Any) -> list[list[Any]]:
        """Return the lines for an order, which is a list or a table by name."""
        given = [order] if self._items == 1 and np.isscalar(order) else order
        try:
            quantities = read_position(given, self._items, self._names, "order")
        except DecisionError as error:
            raise SampleError(str(error)) from None
        if (quantities < 0).any():
            item = int(quantities.argmin())
            raise SampleError(f"order: {self._name(item)} is negative ({quantities[item]:g})")
        items = np.flatnonzero(quantities)
        dues = self._for_each_item(due)
        return self._as_json(items, quantities[items], [dues[i] for i in items.tolist()], "due")

    def placing_lines(self, lines: Any) -> tuple[list[list[Any]], list[str]]:
        """Return the lines of a list that are not recorded yet, and notes on the others.

        A list of open orders is sent again and again, so a line that is there already is no new
        one.
        """
        if not isinstance(lines, list) or not all(map(_is_line, lines)):
            raise SampleError(
                'each line must have an "item" and a "quantity", and may have a "due"'
            )
        items, quantities = self._places_of(lines), np.zeros(len(lines))
        for k, line in enumerate(lines):
            quantities[k] = _read_quantity(line["quantity"], f"{self._name(items[k])}: ")
        dues = [line.get("due") for line in lines]
        when = self._resolved(items, dues, "due")
        is_new = (quantities > 0) & ~self._are_recorded(items, quantities, when)
        new = np.flatnonzero(is_new)
        found = self._as_json(items[new], quantities[new], [dues[k] for k in new.tolist()], "due")
        known = int(((quantities > 0) & ~is_new).sum())
        notes = [f"{known} of the lines were recorded already"] if known else []
        if (others := len(self.lines()) - known) > 0:
            notes.append(f"the list lacks {others} of the open lines, which stay open")
        return found, notes

    def stated_arrivals(self, lead_time: int) -> list[list[float]]:
        """Return what the last count said is arriving, as a count for this lead time would say
        it."""
        rows = self._book.arriving(lead_time + 1, only_stated=True)
        return list(padded(rows, lead_time).tolist())

    def amending(self, line_id: Any, quantity: Any, due: Any) -> dict[str, Any]:
        """Return the statement that changes a line, or all lines of an order."""
        places = self._book.find(line_id) if isinstance(line_id, str) else np.zeros(0, int)
        if not len(places):
            raise UnknownLineError(
                f"there is no line {line_id!r:.80} among the open orders, or among those that were "
                f"due in the last {AMENDABLE} samples"
            )
        if quantity is None and due is None:
            raise SampleError("give the line's new quantity, or its new due date")
        items = self._book.lines["item"][places[:1]]
        amount = None if quantity is None else _read_quantity(quantity, "")
        if amount and len(places) > 1:
            raise SampleError(
                "a whole order can be moved or cancelled; give a line's id for a quantity"
            )
        when = None if due is None else self._as_json(items, np.ones(1), [due], "due")[0][2:]
        return {"id": line_id, "quantity": amount, "due": when}

    def _described(self, lines: Lines) -> list[dict[str, Any]]:
        times = set(lines["time"].tolist()) - {NO_TIME}
        shown = {time: self._timetable.shown(time) for time in times}
        return [
            {
                "id": id_of(order.decode(), number),
                "item": self._names[item] if self._names else item,
                "quantity": quantity,
                "due": shown.get(time, sample - self._book.samples),
            }
            for order, number, item, quantity, time, _, sample, *_ in lines.tolist()
        ]

    def _as_json(
        self, items: Indices, quantities: Vector, dues: Sequence[Any], key: str
    ) -> list[list[Any]]:
        """Return a row for each line: its item, its quantity, and when it is due."""
        if len(items) + np.count_nonzero(self._book.lines["arrived"] == OPEN) > MOST_LINES:
            raise SampleError(f"at most {MOST_LINES:,} lines may be open at once")
        when = self._resolved(items, dues, key)
        last = max(self._timetable.newest, self._ledger.counted_on)
        last = int(self._timetable.whole_days(np.array(last))) if last != NO_TIME else last
        if len(past := np.flatnonzero((when.times != NO_TIME) & (when.times <= last))):
            shown, k = self._timetable.shown, past[0]
            raise SampleError(
                f"{key}: {self._name(items[k])} would be due on {shown(int(when.times[k]))}, which "
                f"is in the past, as the last sample is of {shown(last)}. Give a later date; or, "
                "if the goods have come, count the stock, and cancel any open line for them"
            )
        columns = (items, quantities, *when)
        return list(map(list, zip(*(column.tolist() for column in columns), strict=True)))

    def _resolved(self, items: Indices, dues: Sequence[Any], key: str) -> Due:
        """Return when each line is due. Each of ``dues`` is a time, a count of samples or None."""
        waits, times = np.zeros(len(items), np.int64), np.full(len(items), NO_TIME)
        usual = self._usual_waits() if any(due is None for due in dues) else waits
        known: dict[str, int] = {}
        for k, due in enumerate(dues):
            if due is None:
                waits[k] = usual[items[k]]
            elif isinstance(due, Integral | float):
                waits[k] = _read_count(due, key)
            else:
                if (text := str(due)) not in known:
                    known[text] = self._read_time(due, key)
                times[k] = known[text]
        by_count = self._timetable.after_samples(waits, self._ledger.counted_on)
        pairs = zip(by_count, self._timetable.at_times(times), strict=True)
        return Due(*(np.where(times == NO_TIME, own, dated) for own, dated in pairs))

    def _read_time(self, due: Any, key: str) -> int:
        """Return a due date by the local clock. One that names no zone is local already."""
        timetable = self._timetable
        try:
            found = read_times([due], 1, timetable.zone)
        except SampleError:
            found = {"times": np.array([NO_TIME])}
        time = int(found["times"][0])
        if time == NO_TIME:
            raise SampleError(
                f"{key}: {due!r:.40} is neither a time, such as 2025-03-04, nor a count of samples"
            )
        if not timetable.has_times:
            raise SampleError(
                f"{key}: the samples have no times to compare {due!r:.40} with; give the number of "
                "samples that pass before the delivery"
            )
        is_instant = "offsets" in found or str(due).upper().endswith(("Z", "UTC"))
        return timetable.clock.local(time) if is_instant else time

    def _are_recorded(self, items: Indices, quantities: Vector, when: Due) -> np.ndarray:
        """Tell for each line whether the book has one like it, which no earlier line has
        matched."""
        book = self._book.lines[self._book.lines["number"] > 0]
        waits = np.where(book["time"] == NO_TIME, book["sample"] - self._book.samples, 0)
        left: dict[tuple[Any, ...], int] = {}
        for line in _rows(book["item"], book["quantity"], book["time"], waits):
            left[line] = left.get(line, 0) + 1
        found = []
        for line in _rows(items, quantities, when.times, when.samples):
            found.append(left.get(line, 0) > 0)
            left[line] = left.get(line, 0) - 1
        return np.array(found, bool)

    def _for_each_item(self, due: Any) -> list[Any]:
        """Return each item's due date, from one for all, a list, or a table by name."""
        table = labelled(due)
        if table is None and isinstance(due, list | tuple | np.ndarray):
            if len(due) != self._items:
                raise SampleError(f"due has {len(due)} entries, expected {self._items}")
            return list(due)
        if table is None:
            return [due] * self._items
        dues = [table.get(REST)] * self._items
        named = [{"item": name} for name in table if name != REST]
        for line, item in zip(named, self._places_of(named, "due").tolist(), strict=True):
            dues[item] = table[line["item"]]
        return dues

    def _places_of(self, lines: Sequence[Mapping[str, Any]], key: str = "order") -> Indices:
        """Return each line's item. It is a name, or else a place from 0."""
        given = [line["item"] for line in lines]
        if not self._names and all(type(item) is int and 0 <= item < self._items for item in given):
            return np.array(given, np.int64)
        try:
            places = Places(key, self._names)
            return np.array([places.of(str(item)) for item in given], np.int64)
        except SpecError as error:
            raise SampleError(str(error)) from None

    def _name(self, item: int) -> str:
        return f"{self._names[item]!r:.80}" if self._names else f"item {item + 1}"


def lines_in(rows: list[list[Any]]) -> tuple[Indices, Vector, Due]:
    """Return the items, the quantities and the due dates of a stored order's lines."""
    items, quantities, *when = zip(*rows, strict=True) if rows else [()] * 5
    due = Due(*(np.array(part, np.int64) for part in when))
    return np.array(items, np.int64), np.array(quantities, float), due


def _rows(*columns: np.ndarray) -> list[tuple[Any, ...]]:
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _is_line(line: Any) -> bool:
    return isinstance(line, Mapping) and {"item", "quantity"} <= line.keys() <= _LINE_KEYS


def _read_quantity(quantity: Any, whose: str) -> float:
    try:
        amount = float(read_position([quantity], 1, None)[0])
    except DecisionError:
        amount = -1.0
    if amount < 0:
        raise SampleError(f"{whose}the quantity must be a number from 0 up, not {quantity!r:.40}")
    return amount


def _read_count(due: Any, key: str) -> int:
    if isinstance(due, bool) or not (abs(due) <= _FURTHEST and due == int(due)):
        raise SampleError(
            f"{key}: a count of samples is a whole number up to {_FURTHEST:,}, not {due!r:.40}; "
            "write a time like 2025-03-04"
        )
    if due < 0:
        raise SampleError(f"{key}: {due} samples is in the past; 0 is before the next sample")
    return int(due)
