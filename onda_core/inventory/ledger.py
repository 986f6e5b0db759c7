"""What is on hand: the last count, plus the deliveries since, less the sales since.

Where the samples have times, all of this goes by date. A sale that a count has seen is then not
taken off again, a day without a sample delays no delivery, and a sample that is sent late takes
its place among the others. Otherwise it goes by samples.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Flags, Indices, Mask, Matrix, State, Vector, nest, unnest
from onda_core.intake.batch import Batch
from onda_core.intake.times import NO_TIME
from onda_core.intake.zone import Zone
from onda_core.inventory.motion import QUANTITY, StockMotion, padded
from onda_core.inventory.order_book import AMENDABLE, OPEN, OrderBook
from onda_core.inventory.timetable import Due, Timetable

_REACH = 128
"""A delivery that is due so many samples after the longest lead time bears on no order yet."""
_ROUNDING = 1e-9
_START = ("on_hand", "expiries", "oversold")


class Supplied(NamedTuple):
    """What the stock had for each cell of some samples."""

    supply: Matrix
    """The units that could be sold; NaN where that is unknown."""
    is_oversold: Flags
    """Whether the item had by then sold more than there was, since the last count."""


class Ledger:
    """A stream's stock. It is empty, and does not move, until there is a count or an order."""

    _times: Indices
    """The times of the latest samples since the count, in order."""
    _arrivals: Matrix
    """What came before each of those samples."""
    _sales: Matrix
    """What was sold in each of those samples."""

    def __init__(self, motion: StockMotion, zone: Zone | None) -> None:
        items = len(motion.lead_times)
        self._motion = motion
        self.timetable = Timetable(zone)
        self.book = OrderBook(items, self.timetable)
        self.on_hand, self.expiries = np.zeros(items), np.zeros((motion.ages, items))
        self.is_oversold = np.zeros(items, bool)
        """The items that have sold more than there was, since the last count."""
        self.is_kept = False
        """Whether there has been a count or an order."""
        self.counted_on = NO_TIME
        """The time of the last sample before the count, if the count goes by date."""
        self.follows_a_slip = False
        """Whether the count followed a sample with a far later time, which has been withdrawn."""
        self.has_stragglers = False
        """Whether a sample since the count came too late to be put in its place."""
        self._stated_until = 0
        """The sample after the last one for which the count had a row of arrivals."""
        self._forget_the_past()

    @property
    def is_count_ahead(self) -> bool:
        """Whether the count is of a later time than the newest sample, as after a withdrawal."""
        return self.counted_on > self.timetable.newest

    def stock(self, most: int | None = None) -> Matrix:
        """Return what is on hand, and then what is due before at ``most`` so many samples."""
        longest = self._motion.longest
        stock = np.vstack([self.on_hand, self.book.arriving(most or longest + _REACH)])
        return padded(stock, 1 + max(longest, self._stated_until - self.book.samples))

    def postponed(self) -> Matrix:
        """Return the deliveries in ``stock`` that have been put off."""
        return self.book.postponed(self._motion.longest + _REACH)

    def replace(self, stock: Matrix, expiries: Matrix, postponed: Matrix) -> None:
        """Take a whole state in place of the count, as a replay has it. It goes by samples."""
        items, waits, late_by = postponed[:, :QUANTITY].T.astype(np.int64)
        others = stock.copy()
        np.subtract.at(others, (waits + 1, items), postponed[:, QUANTITY])
        self.count(others, None)
        self.book.add("", items, postponed[:, QUANTITY], Due.by_samples(waits), late_by)
        self.expiries = expiries

    def count(self, stock: Matrix, as_of: int | None, may_be_slip: bool = False) -> None:
        """Take a count, with the arrivals that it states. Placed orders stay as they are.

        ``as_of`` is the local time of the newest sample when it was made, or ``NO_TIME`` if there
        was none. If it is None, the count goes by samples alone. A time that ``may_be_slip`` holds
        only while its sample does, or a wrong year would freeze the stock.
        """
        self.follows_a_slip = may_be_slip and as_of is not None and as_of > self.timetable.newest
        self.has_stragglers = False
        as_of = NO_TIME if self.follows_a_slip else as_of
        on_hand = np.maximum(stock[0], self._motion.least)
        self.expiries = self._motion.counted(on_hand, self.on_hand, self.expiries)
        self.on_hand, self.is_kept = on_hand, True
        self.is_oversold = np.zeros(len(on_hand), bool)
        self.counted_on = NO_TIME if as_of is None else max(as_of, self.timetable.newest)
        self._stated_until = self.book.samples + len(stock) - 1

        rows, items = np.nonzero(stock[1:])
        if as_of is None:
            due = Due.by_samples(rows)
        else:
            due = self.timetable.after_samples(rows, self.counted_on)
        self.book.forget_stated()
        self.book.take_as_counted(self.counted_on)
        self.book.add("", items, stock[1:][rows, items], due)
        self._forget_the_past()

    def place(self, order: str, items: Indices, quantities: Vector, due: Due) -> None:
        """Record the lines of an order, unless its reference is known already."""
        if len(items) and not self.book.has(order):
            self.book.add(order, items, quantities, due)
            self.is_kept = True

    def amend(self, name: str, quantity: float | None, due: Due | None) -> None:
        """Change a line, or an order. If it was taken to have come, work the stock out anew."""
        places = self.book.find(name)
        before = self.book.lines[places]
        if quantity is not None:
            self.book.lines["quantity"][places] = quantity
        if due is not None:
            self.book.postpone(places, due)

        rows = before["arrived"] - (self.book.samples - len(self._sales))
        has_come = (before["arrived"] != OPEN) & (rows >= 0)  # since the count
        if has_come.any():
            received = self.book.lines["quantity"][places] * (due is None)
            cells = rows[has_come], before["item"][has_come]
            np.add.at(self._arrivals, cells, (received - before["quantity"])[has_come])
            self._work_out_again()

    def sell(self, samples: Batch) -> Supplied:
        """Take samples out of the stock, and return what there was for them."""
        newest, rows = self.timetable.newest, samples.rows
        times = self.timetable.add(samples)
        supply, is_oversold = np.full(rows.shape, np.nan), np.zeros(rows.shape, bool)
        if not self.is_kept:
            return Supplied(supply, is_oversold)
        newest_before = np.maximum.accumulate(np.append(newest, times[:-1]))
        new = np.flatnonzero(~self._are_counted(times, newest_before))
        is_late = (times[new] != NO_TIME) & (times[new] < newest_before[new])

        # Each late sample is a run of its own, between the runs of those that came in order.
        late = np.flatnonzero(is_late).tolist()
        for start, stop in pairwise(sorted({0, len(new), *late, *(k + 1 for k in late)})):
            run, was_oversold = new[start:stop], self.is_oversold
            if is_late[start] and self._goes_by_dates and not self.book.goes_by_samples:
                supply[run] = self._sell_late(rows[run[0]], int(times[run[0]]))
            else:
                supply[run] = self._sell_next(rows[run], times[run])
            is_now_oversold = np.logical_or.accumulate(exceed(rows[run], supply[run]))
            is_oversold[run] = was_oversold | is_now_oversold
        return Supplied(supply, is_oversold)

    @property
    def _goes_by_dates(self) -> bool:
        return self.counted_on != NO_TIME or self.book.has_orders

    def _sell_next(self, sales: Matrix, times: Indices) -> Matrix:
        arrivals = self.book.deliver(times)
        sold = self._motion.sell(self.on_hand, self.expiries, arrivals, sales)
        self.on_hand, self.expiries = sold.on_hand, sold.expiries
        self.is_oversold = self.is_oversold | exceed(sales, sold.supply).any(axis=0)
        if self._goes_by_dates:
            self._arrivals = np.vstack([self._arrivals, padded(arrivals, len(sales))])
            self._sales, self._times = (
                np.vstack([self._sales, sales]),
                np.append(self._times, times),
            )
            self._forget_the_oldest()
        else:
            self._forget_the_past()
        return sold.supply

    def _sell_late(self, sales: Vector, time: int) -> Vector:
        """Put a sample before those of later times, and work the stock out anew."""
        place = int(np.searchsorted(np.maximum.accumulate(self._times), time, "right"))
        is_too_late = time < self._forgotten_until
        self.has_stragglers |= is_too_late
        arrives = self.book.slip_in(len(self._times) - place, time)
        self._arrivals = np.insert(self._arrivals, place, arrives, axis=0)
        self._arrivals[place + 1 : place + 2] -= arrives
        self._sales = np.insert(self._sales, place, sales, axis=0)
        self._times = np.insert(self._times, place, time)
        supply: Vector = self._work_out_again()[place]
        self._forget_the_oldest()
        return np.full(len(sales), np.nan) if is_too_late else supply

    def _are_counted(self, times: Indices, newest_before: Indices) -> Mask:
        """Tell for each new sample whether the count has seen its sales.

        One with the count's own time has been seen only if it stands in for a withdrawn one.
        """
        if self.counted_on == NO_TIME:
            return np.zeros(len(times), bool)
        is_sent_again = (times == self.counted_on) & (newest_before < self.counted_on)
        return ((times < self.counted_on) & (times != NO_TIME)) | is_sent_again

    # The latest deliveries and sales, which a late sample or an amendment goes back to

    def _forget_the_past(self) -> None:
        self._start = self.on_hand, self.expiries, self.is_oversold
        """What was on hand before those samples, its expiries, and what was oversold."""
        self._arrivals = self._sales = np.zeros((0, len(self.on_hand)))
        self._times, self._forgotten_until = np.zeros(0, np.int64), NO_TIME

    def _forget_the_oldest(self) -> None:
        old = len(self._sales) - AMENDABLE
        if old > 0:
            on_hand, expiries, is_oversold = self._start
            arrivals, sales = self._arrivals[:old], self._sales[:old]
            sold = self._motion.sell(on_hand, expiries, arrivals, sales)
            is_oversold = is_oversold | exceed(sales, sold.supply).any(axis=0)
            self._start = sold.on_hand, sold.expiries, is_oversold
            self._arrivals, self._sales = self._arrivals[old:], self._sales[old:]
            self._forgotten_until = int(self._times[:old].max(initial=self._forgotten_until))
            self._times = self._times[old:]

    def _work_out_again(self) -> Matrix:
        """Run through the latest samples again, and return what there was for each."""
        on_hand, expiries, was_oversold = self._start
        sold = self._motion.sell(on_hand, expiries, self._arrivals, self._sales)
        self.is_oversold = was_oversold | exceed(self._sales, sold.supply).any(axis=0)
        self.on_hand, self.expiries = sold.on_hand, sold.expiries
        return sold.supply

    def state(self) -> State:
        own: State = {
            "on_hand": self.on_hand,
            "expiries": self.expiries,
            "oversold": self.is_oversold,
            "flags": np.array([self.is_kept, self.follows_a_slip, self.has_stragglers]),
            "counts": np.array([self.counted_on, self._stated_until, self._forgotten_until]),
            "sale_times": self._times,
            "arrivals": self._arrivals,
            "sales": self._sales,
        }
        own |= nest("start", dict(zip(_START, self._start, strict=True)))
        return own | nest("book", self.book.state()) | nest("times", self.timetable.state())

    def load(self, state: State) -> None:
        self.on_hand, self.expiries = state["on_hand"], state["expiries"]
        self.is_oversold = state["oversold"]
        self.is_kept, self.follows_a_slip, self.has_stragglers = state["flags"].tolist()
        self.counted_on, self._stated_until, self._forgotten_until = state["counts"].tolist()
        self._arrivals, self._sales = state["arrivals"], state["sales"]
        self._times = state["sale_times"]
        on_hand, expiries, is_oversold = (state[f"start.{part}"] for part in _START)
        self._start = on_hand, expiries, is_oversold
        self.book.load(unnest("book", state))
        self.timetable.load(unnest("times", state))


def exceed(sales: Matrix, supply: Matrix) -> Flags:
    """Return the cells that sold more than there was, by more than rounding."""
    return sales > supply + _ROUNDING * np.abs(supply)


def use_up(sales: Matrix, supply: Matrix) -> Flags:
    """Return the cells that sold all that there was, or more."""
    return sales >= supply - _ROUNDING * np.abs(supply)
