"""What a stock's certificate says in its notes."""

import numpy as np

from onda_core.arrays import Mask
from onda_core.intake.times import NO_TIME
from onda_core.inventory.ledger import Ledger
from onda_core.inventory.order_book import AMENDABLE
from onda_core.names import Names, some_named

HOW_TO_STATE = "with stock(), PUT /stock or --stock"
UNSTATED = f"no stock has been stated, so the shelves are taken as empty; state it {HOW_TO_STATE}"
UNCOUNTED = (
    "no stock has been stated, so the shelves are taken to have been empty before the first "
    f"recorded order; state it {HOW_TO_STATE}"
)
ROLLED = (
    "the stock was last stated {} ago, and has been rolled forward with no order assumed; "
    f"state it again {HOW_TO_STATE}"
)
OVERSOLD = (
    "{} of the items sold more than their stated stock, so it is not known whether they sold out; "
    "state each order among the arrivals"
)
OVERSOLD_WITH_ORDERS = (
    "more was sold of {} than the count and the orders allow, so the stock is wrong, and it is not "
    f"known what sold out; state it again {HOW_TO_STATE}"
)
LOOKS_LIKE_SALES = (
    "the samples keep equalling the stated stock and never exceed it, so they look like sales "
    "rather than demand; the orders will then sink. Set samples.sales = true"
)
COUNT_AHEAD = (
    "the stock was counted after the sample of {}, which has been withdrawn. Sales up to that time "
    "are not taken off again; send them, or count the stock anew"
)
AFTER_A_SLIP = (
    "the stock was counted after a sample with a far later time, which has been withdrawn, so the "
    "count is taken to be of {}. If it was made later than that, count the stock anew"
)
STRAGGLERS = (
    f"a sample came after more than {AMENDABLE} later ones, which is too late to tell what it was "
    "sold from, so the stock may be wrong; count it anew"
)
TRIAL = (
    "a trial order is included for {}, with no sale so far and no stock; the certificate knows "
    "nothing of that demand. To leave an item out, set its decision.upper to 0"
)
RATE_OUT_OF_REACH = (
    "the fill rate of {} cannot be met, as the goods do not keep until the next delivery. The "
    "order aims at that share of the demand that they can meet; to meet more, order more often"
)
RULED_OUT = (
    "no order to the supplier {!r:.80} was found that meets both its minimum and the rules, so it "
    "gets none; relax one of them"
)
NOT_WORTH_IT = (
    "nothing is ordered of {}, with none in stock or on its way: the least order would cost more "
    "in holding, waste and fees than the sales that it saves. Check those costs, or set a fill_rate"
)
UNREACHABLE = (
    "the minimum of the supplier {!r:.80} cannot be reached with its items' prices and upper "
    "bounds, so it gets no order"
)


def on_the_count(ledger: Ledger, age: int) -> list[str]:
    """Return the doubts about a count that is so many samples old; the age is -1 without one."""
    notes = [STRAGGLERS] if ledger.has_stragglers else []
    if age < 0:
        notes.append(UNCOUNTED if ledger.is_kept else UNSTATED)
    elif ledger.is_count_ahead:
        notes.append(COUNT_AHEAD.format(ledger.timetable.shown(ledger.counted_on)))
    elif ledger.follows_a_slip and ledger.counted_on != NO_TIME:
        notes.append(AFTER_A_SLIP.format(ledger.timetable.shown(ledger.counted_on)))
    elif age and not ledger.book.has_orders:
        notes.append(ROLLED.format("one sample" if age == 1 else f"{age} samples"))
    return notes


def on_oversold(ledger: Ledger, count: int, columns: Names) -> str:
    """Return the note on so many items that had sold more than there was at the last sample."""
    if ledger.book.has_orders and ledger.is_oversold.any():
        return OVERSOLD_WITH_ORDERS.format(named(ledger.is_oversold, columns))
    return OVERSOLD.format(count)


def on_trials(is_tried: Mask, columns: Names) -> str:
    """Return the note on the items that get a trial order."""
    return TRIAL.format(named(is_tried, columns))


def named(is_meant: Mask, columns: Names) -> str:
    """Return the names of the first few of these items."""
    return some_named(np.flatnonzero(is_meant).tolist(), columns)
