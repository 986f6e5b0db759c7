"""Finding a decision that obeys the discrete rules, near one that does not."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from onda_core.arrays import Indices, Mask, Vector
from onda_core.model.blocks import Blocks
from onda_core.model.feasible import FeasibleSet
from onda_core.model.programmes import minimise_in_integers
from onda_core.model.whole import Whole


class Effort(NamedTuple):
    """The size of an integer programme. It is counted, so that the machine's load cannot matter."""

    entries: int
    nodes: int


THOROUGH = (Effort(40, 500), Effort(300, 5000))
BRIEF = (Effort(40, 20),)


def allowed_near(
    feasible: FeasibleSet, x: Vector, efforts: Sequence[Effort] = THOROUGH
) -> Vector | None:
    """By plain rounding if that will do; or else by an integer programme over a few entries."""
    whole = feasible.whole
    if whole is None:
        return x
    own, rest = np.split(x, [len(whole.step)])
    for rounding in (np.rint, np.trunc):
        guess = np.append(whole.on_grid(own, rounding), rest)
        if (found := _completed(feasible, guess)) is not None:
            return found
    if not efforts:
        return None
    guess = np.append(_carrying_the_remainder(feasible, whole, own), rest)
    for entries, nodes in efforts:
        free = _most_useful(whole, own, guess[: len(own)], entries)
        nearest = _by_integer_programme(feasible, x, guess, free, nodes)
        if nearest is not None and (found := _completed(feasible, nearest)) is not None:
            return found
    return _completed(feasible, guess)


def _completed(feasible: FeasibleSet, guess: Vector) -> Vector | None:
    """The guess's discrete choices, with whatever continuous entries suit them."""
    return feasible.choosing(guess).point_near(guess)


def _carrying_the_remainder(feasible: FeasibleSet, whole: Whole, x: Vector) -> Vector:
    """Each entry makes up for the rounding of those before it, so that Σx barely changes."""
    rounded, remainder = x.copy(), 0.0
    for i in np.flatnonzero(whole.discrete).tolist():
        wanted, step, least = x[i] + remainder, whole.step[i], whole.least[i]
        value = round(wanted / step) * step if step else wanted
        if abs(value) < least:
            value = np.sign(wanted) * least if abs(wanted) > least / 2 else 0.0
        rounded[i] = min(max(value, feasible.lower[i]), feasible.upper[i])
        remainder = wanted - rounded[i]
    return rounded


def _most_useful(whole: Whole, x: Vector, guess: Vector, count: int) -> Mask:
    """The entries to leave free: some of each step, the held and the most rounded first."""
    held = np.argsort(-np.abs(guess), kind="stable").argsort() < whole.most_held
    order = np.lexsort((-np.abs(x - guess), ~held, whole.step))
    steps = whole.step[order]
    rank_within_step = np.arange(len(x)) - np.searchsorted(steps, steps)
    free = ~whole.discrete
    free[order[np.argsort(rank_within_step, kind="stable")[:count]]] = True
    return free


def _by_integer_programme(
    feasible: FeasibleSet, target: Vector, guess: Vector, free: Mask, nodes: int
) -> Vector | None:
    """Over the ``free`` entries, with the others as in the guess:

    minimise  Σ change
    where     x meets the limits, and is a whole number of its steps
              change ≥ |x - target|
              least·long + lower·short ≤ x ≤ upper·long - least·short
              long + short ≤ 1, both 0 or 1, and Σ (long + short) ≤ the holdings left
    """
    whole, d, fixed = cast(Whole, feasible.whole), len(free), feasible.choosing(guess)
    limits = feasible.within(
        np.where(free, feasible.lower[:d], fixed.lower[:d]),
        np.where(free, feasible.upper[:d], fixed.upper[:d]),
    ).linear.limits
    width, chosen = limits.rows.shape[1], np.flatnonzero(free & whole.discrete)
    units = np.full(width, max(feasible.reach(target), whole.least.max()))
    units[:d] = np.where(whole.stepped, whole.step, units[:d])
    scaled, _ = limits.in_units(units)
    aim, least = target[chosen] / units[chosen], whole.least[chosen] / units[chosen]
    far = 1e3 * (np.abs(aim) + least + 1)  # stands in for an open bound
    lower = np.clip(scaled.lower[chosen], -far, 0.0)
    upper = np.clip(scaled.upper[chosen], 0.0, far)
    held_elsewhere = np.count_nonzero(~free & ((fixed.lower[:d] != 0) | (fixed.upper[:d] != 0)))

    model = Blocks()
    x, (change, long, short) = model.columns(width), model.columns(3, len(chosen))
    within, holdings = model.rows(len(scaled.rows)), model.rows()
    rise, fall, floor, ceiling, one_side = model.rows(5, len(chosen))
    model.put_matrix(within, x, scaled.rows)
    constraints: list[tuple[Indices, list[tuple[Indices, Any]]]] = [
        (rise, [(chosen, 1.0), (change, -1.0)]),  # ≤ aim
        (fall, [(chosen, -1.0), (change, -1.0)]),  # ≤ -aim
        (floor, [(chosen, -1.0), (long, least), (short, lower)]),  # ≤ 0
        (ceiling, [(chosen, 1.0), (long, -upper), (short, least)]),  # ≤ 0
        (one_side, [(long, 1.0), (short, 1.0)]),  # ≤ 1
        (holdings, [(long, 1.0), (short, 1.0)]),  # ≤ the holdings left
    ]
    for rows, terms in constraints:
        for columns, factors in terms:
            model.put(rows, columns, factors)

    row_lower, row_upper = np.full(model.height, -np.inf), np.zeros(model.height)
    row_lower[within], row_upper[within] = scaled.lower[width:], scaled.upper[width:]
    row_upper[rise], row_upper[fall], row_upper[one_side] = aim, -aim, 1.0
    row_upper[holdings] = whole.most_held - held_elsewhere
    column_lower, column_upper, cost = np.zeros((3, model.width))
    column_lower[x], column_upper[x] = scaled.lower[:width], scaled.upper[:width]
    column_upper[change], column_upper[long], column_upper[short] = np.inf, upper > 0, lower < 0
    cost[change] = units[chosen] / units.max()

    found = minimise_in_integers(
        cost,
        model.matrix(),
        np.append(column_lower, row_lower),
        np.append(column_upper, row_upper),
        np.concatenate([chosen[whole.stepped[chosen]], long, short]),
        nodes,
    )
    if found is None:
        return None
    nearest = (found[x] * units)[: len(target)]
    nearest[chosen] *= found[long] + found[short] > 0.5
    return nearest
