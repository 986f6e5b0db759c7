"""What is on hand: the last count, plus the deliveries since, less the sales since.

Where the samples have times, all of this goes by date. A sale that a count has seen is then not
taken off again, and a day without a sample delays no delivery. Otherwise it goes by samples.
"""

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


class Ledger:
    """A stream's stock. It is empty, and does not move, until there is a count or an order."""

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

    def count(self, stock: Matrix, as_of: int | None) -> None:
        """Take a count, with the arrivals that it states. Placed orders stay as they are.

        ``as_of`` is the local time of the newest sample when it was made, or ``NO_TIME`` for
        whichever is the newest now. If it is None, the count goes by samples alone.
        """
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

    def sell(self, samples: Batch) -> Matrix:
        """Take samples out of the stock. Returns what there was for each; NaN if that is
        unknown."""
        newest = self.timetable.newest
        times = self.timetable.add(samples)
        supply = np.full(samples.rows.shape, np.nan)
        if not self.is_kept:
            return supply
        is_new = ~self._are_counted(times, newest)
        sales, arrivals = samples.rows[is_new], self.book.deliver(times[is_new])
        sold = self._motion.sell(self.on_hand, self.expiries, arrivals, sales)
        self.on_hand, self.expiries, supply[is_new] = sold.on_hand, sold.expiries, sold.supply
        self.is_oversold = self.is_oversold | exceed(sales, sold.supply).any(axis=0)
        if self.book.has_orders:
            self._remember(arrivals, sales)
        else:
            self._forget_the_past()
        return supply

    def _are_counted(self, times: Indices, newest: int) -> Mask:
        """Tell for each new sample whether the count has seen its sales.

        One with the count's own time has been seen only if it stands in for a withdrawn one.
        """
        if self.counted_on == NO_TIME:
            return np.zeros(len(times), bool)
        newest_before = np.maximum.accumulate(np.append(newest, times[:-1]))
        is_sent_again = (times == self.counted_on) & (newest_before < self.counted_on)
        return ((times < self.counted_on) & (times != NO_TIME)) | is_sent_again

    # The latest deliveries and sales, which an amendment of a line that has come goes back to

    def _forget_the_past(self) -> None:
        self._start = self.on_hand, self.expiries, self.is_oversold
        """What was on hand before those samples, its expiries, and what was oversold."""
        self._arrivals = self._sales = np.zeros((0, len(self.on_hand)))

    def _remember(self, arrivals: Matrix, sales: Matrix) -> None:
        self._arrivals = np.vstack([self._arrivals, padded(arrivals, len(sales))])
        self._sales = np.vstack([self._sales, sales])
        old = len(self._sales) - AMENDABLE
        if old > 0:
            on_hand, expiries, is_oversold = self._start
            arrivals, sales = self._arrivals[:old], self._sales[:old]
            sold = self._motion.sell(on_hand, expiries, arrivals, sales)
            is_oversold = is_oversold | exceed(sales, sold.supply).any(axis=0)
            self._start = sold.on_hand, sold.expiries, is_oversold
            self._arrivals, self._sales = self._arrivals[old:], self._sales[old:]

    def _work_out_again(self) -> None:
        on_hand, expiries, was_oversold = self._start
        sold = self._motion.sell(on_hand, expiries, self._arrivals, self._sales)
        self.is_oversold = was_oversold | exceed(self._sales, sold.supply).any(axis=0)
        self.on_hand, self.expiries = sold.on_hand, sold.expiries

    def state(self) -> State:
        own: State = {
            "on_hand": self.on_hand,
            "expiries": self.expiries,
            "oversold": self.is_oversold,
            "counts": np.array([self.is_kept, self.counted_on, self._stated_until], np.int64),
            "arrivals": self._arrivals,
            "sales": self._sales,
        }
        own |= nest("start", dict(zip(_START, self._start, strict=True)))
        return own | nest("book", self.book.state()) | nest("times", self.timetable.state())

    def load(self, state: State) -> None:
        self.on_hand, self.expiries = state["on_hand"], state["expiries"]
        self.is_oversold = state["oversold"]
        is_kept, self.counted_on, self._stated_until = state["counts"].tolist()
        self.is_kept = bool(is_kept)
        self._arrivals, self._sales = state["arrivals"], state["sales"]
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
