"""One item at a time, from its sorted column.

At the price λ the adversary moves a share of each atom to a wall, wherever the slope is steeper
than λ. Against h(x - ξ) it leaves the atom, in effect, at aξ + (1 - a)·floor with a = min(1, λ/h);
against s(ξ - x), at bξ + (1 - b)·ceiling. The two pieces then meet at a *kink* that rises with ξ,
so the best order is still a quantile.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.kernel import called, inline, kernel, summing_kernel
from onda_core.solvers.newsvendor.columns import BLOCK
from onda_core.solvers.newsvendor.prefetch import fetch_ahead

_FIELDS = (
    "holding",
    "shortage",
    "nudge",
    "lower",
    "upper",
    "step",  # of the order
    "floor",
    "ceiling",
    "unit",  # the support, and the transport's scale
    "holds_errors",  # of a forecast, rather than samples
    "mean",
    "scale",  # of that forecast
    "least",
    "most",  # that an atom may be, inside the support
    "kept_down",
    "kept_up",  # a and b
    "offset",
    "slope",  # of the kink, as a function of ξ
    "rank",  # of the last order
    "cell",
    "chord",  # the last step whose slope was worked out
)
ITEM = np.dtype([(name, float) for name in _FIELDS])
Items = Annotated[NDArray[Any], ITEM, 1]

COST, CUT, ROOM_DOWN, ROOM_UP = range(4)
"""The rows of an assessment. The first CUT atoms take the holding piece, and the rest the other."""


@kernel
def set_price(items: Items, price: float) -> None:
    for item in items:
        h, s = item.holding, item.shortage
        a = price / (h * item.unit) if price < h * item.unit else 1.0
        b = price / (s * item.unit) if price < s * item.unit else 1.0
        walls = (h * (1 - a) * item.floor if a < 1 else 0.0) + (
            s * (1 - b) * item.ceiling if b < 1 else 0.0
        )
        item.kept_down, item.kept_up, item.cell = a, b, np.nan
        item.offset, item.slope = walls / (h + s), (h * a + s * b) / (h + s)


@called
def _kink(item: Any, value: float) -> float:
    return item.offset + item.slope * min(
        max(item.mean + item.scale * value, item.least), item.most
    )


@called
def _below(item: Any, values: Matrix, i: int, n: int, x: float, or_at: bool) -> int:
    """How many kinks lie below x. It looks near the last order first, which is in the cache."""
    low, high, reach = 0, n, 1
    while low < high:
        middle = min(max((low + high) >> 1, int(item.rank) - reach), int(item.rank) + reach)
        middle, reach = min(max(middle, low), high - 1), 2 * reach
        kink = _kink(item, values[i, middle])
        if kink < x or (or_at and kink == x):
            low = middle + 1
        else:
            high = middle
    return low


@called
def _level(item: Any, price: float) -> float:
    """The share of atoms that should lie below the order, when a unit costs ``price`` more."""
    return (item.shortage - price - item.nudge) / (item.holding + item.shortage)


@called
def _chord(item: Any, values: Matrix, i: int, n: int, start: float, stop: float) -> float:
    """The mean slope of the cost between two orders."""
    first, passed = _below(item, values, i, n, start, True), float(n)
    if stop < np.inf:
        passed = float(first)
        for k in range(first, _below(item, values, i, n, stop, False)):
            passed += (stop - _kink(item, values[i, k])) / (stop - start)
    return (item.holding + item.shortage) * passed / n - item.shortage + item.nudge


@called
def _order(item: Any, values: Matrix, i: int, n: int, price: float) -> float:
    level = _level(item, price)
    if level <= 0 or level > 1 + 1e-9:
        return item.lower if level <= 0 else item.upper
    item.rank = rank = min(math.ceil(level * n), n) - 1
    x = _kink(item, values[i, rank])
    if item.step and item.lower < x < item.upper:
        cell = np.floor(x / item.step)
        if cell != item.cell:
            item.chord = _chord(item, values, i, n, cell * item.step, (cell + 1) * item.step)
            item.cell = cell
        x = (cell + (item.chord + price < 0)) * item.step
    return min(max(x, item.lower), item.upper)


@inline
def _fetch_rank(items: Items, values: Matrix, i: int, width: int) -> None:
    """The stretch of this width that holds an item's last order."""
    if i < len(items):
        start = int(items[i].rank) // width * width
        fetch_ahead(values, i, start, start + width)


@kernel
def orders(items: Items, values: Matrix, n: int, prices: Vector) -> Vector:
    x = np.empty(len(items))
    for i in range(len(items)):
        _fetch_rank(items, values, i + 8, 8)
        x[i] = _order(items[i], values, i, n, prices[i])
    return x


@kernel
def chords(
    items: Items, values: Matrix, n: int, owners: Indices, starts: Vector, stops: Vector
) -> Vector:
    slopes = np.empty(len(owners))
    for k, i in enumerate(owners):
        slopes[k] = _chord(items[i], values, i, n, starts[k], stops[k])
    return slopes


@kernel
def share_budget(
    items: Items, values: Matrix, n: int, uses: Vector, budget: float, wanted: Vector, guess: float
) -> tuple[float, Vector, Vector]:
    """The least price at which the orders fit, those orders, and others that use it all up."""
    low, high, more, fewer = 0.0, 0.0, wanted.copy(), wanted.copy()
    for i in np.flatnonzero(uses):
        high, fewer[i] = max(high, items[i].shortage / uses[i]), items[i].lower
    undecided, trial = np.flatnonzero(more != fewer), wanted.copy()
    count, spent = len(undecided), (uses * fewer).sum()
    for attempt in range(100):
        reach = 1e-3 * 2.0**attempt * guess  # the last price is seldom far off
        price, extra = min(max((low + high) / 2, guess - reach), guess + reach), 0.0
        price = price if low < price < high else (low + high) / 2
        if not low < price < high:
            break
        for i in undecided[:count]:
            trial[i] = _order(items[i], values, i, n, price * uses[i])
            extra += uses[i] * (trial[i] - fewer[i])
        fits, left = spent + extra <= budget, 0
        low, high, spent = (low, price, spent + extra) if fits else (price, high, spent)
        for i in undecided[:count]:
            fewer[i], more[i] = (trial[i], more[i]) if fits else (fewer[i], trial[i])
            if more[i] != fewer[i]:
                undecided[left], left = i, left + 1
        count = left
    filled, rest = fewer.copy(), budget - (uses * fewer).sum()
    for i in undecided[:count]:
        filled[i] = min(more[i], fewer[i] + max(rest, 0.0) / uses[i])
        rest -= uses[i] * (filled[i] - fewer[i])
    return high, fewer, filled


@summing_kernel
def _sum(values: Matrix, sums: Matrix, i: int, start: int, stop: int) -> float:
    first, total = min(-(-start // BLOCK) * BLOCK, stop), 0.0
    last = max(stop // BLOCK * BLOCK, first)
    for k in range(start, first):
        total += values[i, np.uint64(k)]
    for block in range(first // BLOCK, last // BLOCK):
        total += sums[i, np.uint64(block)]
    for k in range(last, stop):
        total += values[i, np.uint64(k)]
    return total


@called
def _excess(
    item: Any, values: Matrix, sums: Matrix, i: int, start: int, stop: int, x: float
) -> float:
    """Σ (ξ - x) over these atoms. A forecast may have cut off some at either end."""
    total, is_forecast = 0.0, item.holds_errors != 0
    while is_forecast and start < stop and item.mean + item.scale * values[i, start] < item.least:
        total, start = total + item.least - x, start + 1
    while is_forecast and start < stop and item.mean + item.scale * values[i, stop - 1] > item.most:
        total, stop = total + item.most - x, stop - 1
    return (
        total + (stop - start) * (item.mean - x) + item.scale * _sum(values, sums, i, start, stop)
    )


@called
def _cut(item: Any, values: Matrix, i: int, n: int, order: float, price: float) -> float:
    """How many atoms take the holding piece. Those exactly at the order are split by the level."""
    level = _level(item, price) if item.lower < item.upper else 1.0
    below, up_to = _below(item, values, i, n, order, False), _below(item, values, i, n, order, True)
    return min(max(level * n, below), up_to)


@kernel
def assess(
    items: Items, values: Matrix, sums: Matrix, n: int, chosen: Indices, x: Vector, prices: Vector
) -> Matrix:
    """For the ``chosen`` items: the priced cost, and how far each piece's mass can be moved.

    under = Σ (ξ - x) over the first ``cut`` atoms,  down = Σ (ξ - floor) over them
    over  = Σ (ξ - x) over the rest,                 up   = Σ (ceiling - ξ) over them
    n·cost = s·(over + (1 - b)·up) - h·(under - (1 - a)·down)
    """
    found = np.empty((4, len(chosen)))
    for at, i in enumerate(chosen):
        _fetch_rank(items, values, i + 3, BLOCK)
        fetch_ahead(values, i + 3, n // BLOCK * BLOCK, n)
        fetch_ahead(sums, i + 3, 0, n // BLOCK)
        item, order = items[i], x[i]
        cut = _cut(item, values, i, n, order, prices[i])
        split = min(int(cut), n - 1)  # the atom that the cut falls in
        share_below, share_above = cut - split, split + 1 - cut
        edge = _excess(item, values, sums, i, split, split + 1, order)
        under = _excess(item, values, sums, i, 0, split, order) + share_below * edge
        over = _excess(item, values, sums, i, split + 1, n, order) + share_above * edge

        down = under + cut * (order - item.floor) if item.floor > -np.inf else np.inf
        up = (n - cut) * (item.ceiling - order) - over if item.ceiling < np.inf else np.inf
        moved_down = (1 - item.kept_down) * down if item.kept_down < 1 else 0.0
        moved_up = (1 - item.kept_up) * up if item.kept_up < 1 else 0.0
        cost = item.shortage * (over + moved_up) - item.holding * (under - moved_down)

        found[COST, at], found[CUT, at] = cost / n, cut
        found[ROOM_DOWN, at], found[ROOM_UP, at] = max(down, 0.0) / n, max(up, 0.0) / n
    return found
