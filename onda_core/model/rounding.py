"""Finding a decision that obeys the discrete rules, near one that does not."""

from typing import Any

import numpy as np
from scipy import sparse

from onda_core.arrays import Vector
from onda_core.model.feasible import FeasibleSet
from onda_core.model.programmes import minimise_in_integers


def allowed_near(feasible: FeasibleSet, x: Vector, seconds: float = 2.0) -> Vector | None:
    """By plain rounding if that will do; or else by an integer programme, for a limited time."""
    whole = feasible.whole
    if whole is None:
        return x
    size = len(whole.step)
    for rounding in (np.rint, np.trunc):
        guess = np.append(whole.on_grid(x[:size], rounding), x[size:])
        if (found := feasible.choosing(guess).point_near(guess)) is not None:
            return found
    if not seconds or (nearest := _by_integer_programme(feasible, x, seconds)) is None:
        return None
    return feasible.choosing(nearest).point_near(nearest)


def _by_integer_programme(feasible: FeasibleSet, x: Vector, seconds: float) -> Vector | None:
    """Columns: x in its units, any hidden variables, |change|, and whether long and short."""
    whole, limits = feasible.whole, feasible.linear.limits
    assert whole is not None
    d, width = len(whole.step), limits.rows.shape[1]
    units = np.full(width, max(feasible.reach(x), whole.least.max()))
    units[:d] = np.where(whole.stepped, whole.step, units[:d])
    scaled, _ = limits.in_units(units)
    target, least = x[:d] / units[:d], whole.least / units[:d]
    far = 1e3 * (np.abs(target) + least + 1)
    lower, upper = np.maximum(scaled.lower[:d], -far), np.minimum(scaled.upper[:d], far)
    own, one, diagonal = sparse.eye_array(d, width), sparse.eye_array(d), sparse.diags_array
    blocks: list[tuple[Any, ...]] = [
        ([scaled.rows, None, None, None], scaled.lower[width:], scaled.upper[width:]),
        ([own, one, None, None], target, np.inf),
        ([own, -one, None, None], -np.inf, target),
        ([own, None, diagonal(-np.maximum(upper, 0)), diagonal(least)], -np.inf, 0.0),
        ([own, None, diagonal(-least), diagonal(-np.minimum(lower, 0))], 0.0, np.inf),
        ([None, None, one, one], 0.0, 1.0),
        ([None, None, np.ones((1, d)), np.ones((1, d))], 0.0, whole.most_held),
    ]
    heights = [len(scaled.rows), d, d, d, d, d, 1]
    matrix = sparse.block_array(
        [[None if b is None else sparse.coo_array(b) for b in row] for row, _, _ in blocks]
    )
    sides = (
        np.concatenate(
            [np.broadcast_to(block[side], h) for block, h in zip(blocks, heights, strict=True)]
        )
        for side in (1, 2)
    )
    found = minimise_in_integers(
        np.concatenate([np.zeros(width), units[:d] / units.max(), np.zeros(2 * d)]),
        sparse.csr_array(matrix),
        np.concatenate([scaled.lower[:width], np.zeros(3 * d), next(sides)]),
        np.concatenate(
            [scaled.upper[:width], np.full(d, np.inf), upper > 0, lower < 0, next(sides)]
        ),
        np.flatnonzero(np.concatenate([whole.stepped, np.zeros(width), np.ones(2 * d)])),
        seconds,
    )
    if found is None:
        return None
    nearest = (found[:width] * units)[: len(x)]
    nearest[:d] *= found[-2 * d :].reshape(2, d).sum(axis=0) > 0.5
    return nearest
